"""What a publisher has been told of its samples is true, whatever happens to the bus and the link."""

import math
import signal
from contextlib import suppress
from functools import partial

import pytest

from fixtures.proxy import Proxy
from fixtures.running import Running
from support import tiersense, until
from tiersense.nodes import BusError, SensorPublisher, Subscriber
from tiersense.orchestrator.live import feeder

POT = """
plant:
  vertices:
    pot: {capacitance: 1000, initial: 20, initial_std: 0.1, disturbance: 0.1}
    lid: {capacitance: 1000, initial: 20, initial_std: 0.1, disturbance: 0.1}
  sources: [{into: pot, power: heater}]
sensors: {T: {measures: lid, std: 0.1}, T2: {measures: lid, std: 1}}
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
        status = network.status()
    assert "sent 1000 samples" in done.stderr
    assert (status["sources"]["log"]["received"], status["sources"]["log"]["lost"]) == (1000, 0)
    assert not status["dropped"]


def test_an_input_sent_once_while_the_bus_hangs_is_used_from_its_stamp(pot):
    with (
        Running(pot) as network,
        SensorPublisher("meter", network.bus) as meter,
        SensorPublisher("switch", network.bus) as switch,
    ):
        switch.publish({"heater": 0}, 0)
        for t in range(20):
            meter.publish({"T": 20, "T2": 20}, t)
        until(lambda: network.status()["observers"]["only"]["t"] == 19)
        bus = network.children()["the bus"]
        bus.send_signal(signal.SIGSTOP)
        switch.publish({"heater": 1000}, 25)
        for t in range(20, 100):
            meter.publish({"T": 20, "T2": 20}, t)
        bus.kill()
        until(partial(network.has_replaced, "the bus", bus))
        collector = network.collect()
        for t in range(100, 110):
            meter.publish({"T": 20, "T2": 20}, t)
        collector.reach(109, ["only"])
        assert switch.close()
        for t in range(110, 120):
            meter.publish({"T": 20, "T2": 20}, t)
        collector.reach(119, ["only"])
        status = network.status()
    estimate = collector.estimates["only"][-1]
    assert (estimate.mean["pot"], estimate.status) == (pytest.approx(20 + 119 - 25, abs=0.01), "ok")
    assert [one["lost"] for one in status["sources"].values()] == [0, 0]


def test_a_log_that_the_bus_has_not_acknowledged_is_an_error_with_the_count(pot, monkeypatch):
    monkeypatch.setattr(feeder, "_DELIVERY_TIMEOUT", 0.5)
    with Running(pot) as network, Proxy(network.bus) as link:
        log = until(lambda: connected(feeder.Feeder("log", link.bus)))
        list(log.send([(t, {"T": 20, "heater": 0}) for t in range(10)], math.inf))
        until(lambda: log.acknowledged == 10)
        link.held = {0}
        list(log.send([(t, {"T": 20, "heater": 0}) for t in range(10, 15)], math.inf))
        with pytest.raises(BusError, match="has acknowledged 10 of the 15 samples"):
            log.__exit__(None)


def connected(log):
    """The short timeout also limits the time to connect."""
    with suppress(BusError):
        return log.__enter__()


def test_an_alarm_reaches_a_subscriber_that_was_cut_off_while_the_bus_and_its_observer_died(pot):
    pot.write_text(POT + "diagnosis: true\n")
    heard = []
    with (
        Running(pot) as network,
        Proxy(network.bus) as link,
        Subscriber(link.bus, on_alarm=heard.append) as subscriber,
        SensorPublisher("meter", network.bus) as meter,
    ):
        link.held = {1}
        for t in range(100):
            meter.publish({"T": 20 + 3 * (30 <= t < 45) + 0.05 * (-1) ** t, "heater": 0}, t)
        until(lambda: network.status()["cleared"] and not meter.pending)
        victims = network.children()
        for victim in victims.values():
            victim.kill()
        link.reset()
        until(partial(network.has_replaced, "only", victims["only"]))
        link.held = set()
        until(lambda: subscriber.receive(0.1) is None and heard and heard[-1]["state"] == "cleared")
    assert [one["seq"] for one in heard] == list(range(len(heard)))
    assert (heard[0]["state"], heard[0]["suspects"][0]) == ("raised", "T")
    assert 30 <= heard[0]["t"] < 45 <= heard[-1]["t"]
