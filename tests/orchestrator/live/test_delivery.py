"""What a publisher has been told of its samples is true, whatever happens to the bus and the link."""

import signal
from functools import partial

import pytest

from fixtures.proxy import Proxy
from fixtures.running import Running
from support import tiersense, until
from tiersense.nodes import SensorPublisher

POT = """
plant:
  vertices:
    pot: {capacitance: 1000, initial: 20, initial_std: 0.1, disturbance: 0.1}
    lid: {capacitance: 1000, initial: 20, initial_std: 0.1, disturbance: 0.1}
  sources: [{into: pot, power: heater}]
sensors: {T: {measures: lid, std: 0.1}}
observers: {only: {period: 1, vertices: [pot, lid]}}
"""


@pytest.fixture
def pot(tmp_path):
    """No sensor sees the pot, so only the heater's samples tell how warm it is: 1 K a second at 1000 W."""
    (tmp_path / "pot.yaml").write_text(POT)
    return tmp_path / "pot.yaml"


def test_publish_over_a_slow_link_ends_only_when_the_bus_has_every_sample(pot, tmp_path):
    (tmp_path / "log.csv").write_text("time,T,heater\n" + "".join(f"{t},20,0\n" for t in range(1000)))
    with Running(pot) as network, Proxy(network.bus, rate=100_000) as link:
        done = tiersense("publish", tmp_path / "log.csv", "--bus", link.bus, "--speed", 0)
        source = network.status()["sources"]["log"]
    assert "sent 1000 samples" in done.stderr
    assert (source["received"], source["lost"]) == (1000, 0)


def test_an_input_sent_once_while_the_bus_hangs_is_used_from_its_stamp(pot):
    with (
        Running(pot) as network,
        SensorPublisher("meter", network.bus) as meter,
        SensorPublisher("switch", network.bus) as switch,
    ):
        switch.publish({"heater": 0}, 0)
        for t in range(20):
            meter.publish({"T": 20}, t)
        until(lambda: network.status()["observers"]["only"]["t"] == 19)
        bus = network.children()["the bus"]
        bus.send_signal(signal.SIGSTOP)
        switch.publish({"heater": 1000}, 25)
        for t in range(20, 100):
            meter.publish({"T": 20}, t)
        bus.kill()
        until(partial(network.has_replaced, "the bus", bus))
        collector = network.collect()
        for t in range(100, 110):
            meter.publish({"T": 20}, t)
        collector.reach(109, ["only"])
        status = network.status()
    estimate = collector.estimates["only"][-1]
    assert (estimate.mean["pot"], estimate.status) == (pytest.approx(20 + 109 - 25, abs=0.01), "ok")
    assert [one["lost"] for one in status["sources"].values()] == [0, 0]
