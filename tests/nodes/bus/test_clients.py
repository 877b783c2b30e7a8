"""The publisher and the subscriber, as a user's program meets them."""

import asyncio
import itertools
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from fixtures.proxy import Proxy
from support import until
from tiersense.nodes import BusError, Estimate, SensorPublisher, Subscriber
from tiersense.nodes.bus import sender


def test_every_sample_from_the_first_arrives_in_order(bus):
    with SensorPublisher("bench", bus.inlet) as bench:
        assert all(bench.publish({"T": k / 2}, t=k) for k in range(200))
    for k in range(200):
        topic, body = bus.sample()
        assert (topic, body["t"], body["seq"], body["values"]) == (b"samples/bench/", k, k, {"T": k / 2})


def test_a_script_that_neither_waits_nor_closes_loses_nothing(bus):
    code = f"from tiersense.nodes import *; p = SensorPublisher('s', '{bus.inlet}'); p.publish({{'T': 1}})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    body = bus.sample()[1]
    assert body["values"] == {"T": 1}
    assert "t" not in body


def test_numpy_scalars_go_as_plain_numbers(bus):
    with SensorPublisher("bench", bus.inlet) as bench:
        values = {"a": np.float32(1.5), "b": np.int64(2), "c": np.array([3.5]), np.str_("d"): np.True_}
        bench.publish(values, t=np.float32(4))
    body = bus.sample()[1]
    assert (body["t"], body["values"]) == (4, {"a": 1.5, "b": 2, "c": 3.5, "d": 1})


def test_a_value_that_cannot_be_sent_raises_and_leaves_no_gap(bus):
    with SensorPublisher("bench", bus.inlet) as bench:
        with pytest.raises(TypeError, match="send a number"):
            bench.publish({"T": object()})
        bench.publish({"T": 1})
    assert bus.sample()[1]["seq"] == 0


@pytest.mark.parametrize("block", [False, True])
def test_a_full_queue_drops_counts_and_warns_once(start, block):
    bus = start()

    def connected():
        """The timeout that keeps the waits below short also limits the time to connect."""
        with suppress(BusError):
            return SensorPublisher("bench", bus.inlet, timeout=0.5, queue=5).__enter__()

    with until(connected) as bench:
        bus.close()
        with pytest.warns(UserWarning, match="takes no samples") as warned:
            refused = (k for k in range(100_000) if not bench.publish({"T": k}, block=block))
            assert len(list(itertools.islice(refused, 2))) == 2
            # Until the closing is noticed the queue may drain again, so fill it until it stays full.
            assert not all(bench.publish({"T": k}, block=True) for k in range(100_000))
        with pytest.warns(UserWarning, match="did not take the last"):
            assert not bench.close()
    assert (bench.dropped, len(warned)) == (3, 1)


def test_an_older_bus_gets_only_samples_and_close_does_not_claim_delivery(start):
    bus = start(acknowledges=False)
    with (
        pytest.warns(UserWarning, match="older release"),
        SensorPublisher("bench", bus.inlet, queue=5) as bench,
    ):
        assert all(bench.publish({"T": k}, block=True) for k in range(20))
        assert not bench.close()
    assert [bus.sample()[1]["values"]["T"] for _ in range(20)] == list(range(20))
    assert bus.samples.empty()


def test_without_the_second_port_samples_still_flow_and_close_does_not_claim_delivery(bus, monkeypatch):
    monkeypatch.setattr(sender, "_BLOCKED", 0.3)
    with (
        Proxy(bus.inlet, ports=[0]) as link,
        pytest.warns(UserWarning, match="which is out of reach"),
        SensorPublisher("bench", link.bus, queue=5) as bench,
    ):
        assert all(bench.publish({"T": k}, block=True) for k in range(20))
        assert [bus.sample()[1]["values"]["T"] for _ in range(20)] == list(range(20))
        assert not bench.close()


def test_a_sample_is_resent_while_its_program_sleeps(bus):
    with Proxy(bus.inlet) as link, SensorPublisher("bench", link.bus) as bench:
        link.held = {0}
        bench.publish({"flow": 0.01})
        until(lambda: link.waiting)
        link.reset()
        assert bench.pending == 1
        link.held = set()
        until(lambda: not bench.pending)
        assert bench.close()
    assert bus.sample()[1]["values"] == {"flow": 0.01}
    with pytest.raises(ValueError, match="has been closed"):
        bench.publish({"flow": 0.02})


def test_no_network_is_an_error_that_names_the_address(dead_port):
    for client, port in ((SensorPublisher, dead_port), (Subscriber, dead_port - 1)):
        address = f"tcp://127.0.0.1:{port}"
        with pytest.raises(BusError, match=f"No network answers at {address}"):
            client(bus=address, timeout=0.1).__enter__()


async def test_waiting_for_a_network_leaves_the_event_loop_running(dead_port):
    for client, port in ((SensorPublisher, dead_port), (Subscriber, dead_port - 1)):
        ran = asyncio.Event()
        asyncio.get_running_loop().call_soon(ran.set)
        with pytest.raises(BusError, match="No network answers"):
            await client(bus=str(port), timeout=0.1).__aenter__()
        assert ran.is_set()


def test_the_first_estimate_after_connecting_arrives_whole(bus):
    with Subscriber(bus.outlet) as estimates:
        assert estimates.receive(0) is None
        bus.estimate("loop1", 4)
        assert next(iter(estimates)) == Estimate(
            observer="loop1", t=8.0, mean={"x": 21.5}, std={"x": 0.25}, status="ok", run=3
        )


def test_an_observer_is_chosen_by_its_whole_name(bus):
    with Subscriber(bus.outlet, "loop1") as estimates:
        bus.estimate("loop10", 0)
        bus.estimate("loop1", 0)
        assert estimates.receive(10).observer == "loop1"


def test_an_unknown_observer_is_refused_with_the_nearest_name(bus):
    with pytest.raises(ValueError, match="Did you mean 'loop1'"), Subscriber(bus.outlet, ["lop1"]):
        pass


def test_gaps_are_counted_but_a_restart_is_not_one(bus):
    with Subscriber(bus.outlet) as estimates:
        for observer, seq in (("loop1", 5), ("loop10", 40), ("loop1", 8), ("loop1", 0), ("loop1", 1)):
            bus.estimate(observer, seq)
            assert estimates.receive(10)
        assert estimates.missed == 2


async def test_asyncio_programs_publish_and_read(bus):
    async with SensorPublisher("bench", bus.inlet) as bench, Subscriber(bus.outlet) as estimates:
        bench.publish({"T": 1.5})
        for seq in range(3):
            bus.estimate("loop1", seq)
        stream = aiter(estimates)
        assert [(await asyncio.wait_for(anext(stream), 10)).t for _ in range(3)] == [0, 2, 4]
    assert bus.sample()[1]["values"] == {"T": 1.5}


async def test_a_cancelled_wait_loses_no_estimate(bus):
    async with Subscriber(bus.outlet) as estimates:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(aiter(estimates)), 0.02)
        bus.estimate("loop1", 7)
        assert (await asyncio.wait_for(anext(aiter(estimates)), 10)).t == 14
