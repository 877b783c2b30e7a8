"""The publishers' port takes anything, and says why it dropped what it did."""

import random
from functools import cache

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixtures import plants
from tiersense.nodes.hub.decoder import SampleDecoder
from tiersense.nodes.hub.publisher import EstimatePublisher
from tiersense.nodes.hub.router import Router
from tiersense.nodes.intake.live import LiveSynchronizer
from tiersense.orchestrator.planning import design, lay_out

TOPIC = b"samples/bench/"
ROW = {"T_h1": 25.0, "T_h2": 35.0, "u1": 0.05, "u2": 0.05}
GOOD = msgpack.packb({"t": 0, "values": ROW})


@cache
def plan():
    return lay_out(design(plants.example("two-state")), in_process=True)


class SamplePort:
    def __init__(self):
        network = plan().network
        self.synchronizer = LiveSynchronizer(
            network.channels, network.needed, network.period, network.lateness, network.timing
        )
        self.publisher = EstimatePublisher(
            network, plan().hosts, self.synchronizer, Router(network, "epoch", lambda *_: True)
        )
        self.decoder = SampleDecoder(self.synchronizer)

    def admit(self, frames, now=0.0):
        self.decoder.admit(frames, now)
        return list(iter(lambda: self.synchronizer.close(now), None))

    def send(self, topic=TOPIC, now=0.0, **body):
        return self.admit([topic, msgpack.packb({"values": ROW} | body)], now)

    def status(self):
        return msgpack.unpackb(self.publisher.status(100.0))


@pytest.mark.parametrize(
    ("reason", "frames"),
    [
        ("bad-frames", [TOPIC]),
        ("bad-frames", [TOPIC, GOOD, b""]),
        ("wrong-topic", [b"estimates/top/", GOOD]),
        ("not-msgpack", [TOPIC, b""]),
        ("not-msgpack", [TOPIC, GOOD[:-1]]),
        ("not-msgpack", [TOPIC, b'{"values": {}}']),
        ("not-msgpack", [TOPIC, b"\x91" * 5000]),
        ("no-values", [TOPIC, msgpack.packb([1, 2])]),
        ("no-values", [TOPIC, msgpack.packb({"values": [1]})]),
        ("oversize", [TOPIC, msgpack.packb({"values": ROW, "note": "x" * 1_000_000})]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_counted_and_the_next_one_works(reason, frames):
    port = SamplePort()
    assert not port.admit(frames)
    assert port.status()["dropped"] == {reason: 1}
    assert [frame.tick for frame in port.admit([TOPIC, GOOD])] == [0]


def test_a_deeply_nested_field_is_harmless():
    port = SamplePort()
    body = msgpack.packb({"t": 0, "values": ROW, "seq": 1, "boot": None})
    assert port.admit([TOPIC, body[:-1] + b"\x91" * 1020 + b"\xc0"])


def test_gaps_in_the_sequence_are_losses_but_overtaking_and_restarts_are_not():
    port = SamplePort()
    for t, (boot, seq) in enumerate([(1, 0), (1, 1), (1, 5), (1, 3), (2, 70), (2, 71)]):
        port.send(t=t, boot=boot, seq=seq)
    assert port.status()["sources"]["bench"]["lost"] == 2


def test_skew_is_how_far_a_source_is_from_the_network():
    port = SamplePort()
    for t in range(5):
        port.send(now=t, t=t)
        port.send(b"samples/fast/", now=t, t=t + 300, values={"T_h1": 25})
    port.publisher.published[0] = (0, 4)
    status = port.status()
    assert {name: one["skew"] for name, one in status["sources"].items()} == {"bench": 0, "fast": 300}
    assert status["channels"]["T_h1"]["dropped"] == {"future": 5}


def test_sources_and_unknown_names_are_limited_and_silent_sources_make_room():
    port = SamplePort()
    for number in range(1050):
        port.send(b"samples/%d/" % number, t=0, values={f"x{number}": 1})
    status = port.status()
    assert (len(status["sources"]), len(status["channels"])) == (1000, 4 + 200)
    assert status["dropped"] == {"too-many-sources": 50, "unknown-channel": 800}
    port.send(now=61, t=0)
    assert len(port.status()["sources"]) == 1000 and "bench" in port.status()["sources"]


def test_random_and_damaged_bytes_raise_nothing():
    port, rng = SamplePort(), random.Random(0)
    for count in range(4000):
        payload = bytearray(GOOD if count % 2 else rng.randbytes(rng.randrange(1, 40)))
        for _ in range(rng.randrange(1, 4)):
            payload[rng.randrange(len(payload))] = rng.randrange(256)
        port.admit([b"samples/" + rng.randbytes(1), bytes(payload)], count / 100)
    status = port.status()
    assert sum(one["received"] for one in status["sources"].values()) > 500
    assert all(name.isprintable() for name in (*status["sources"], *status["channels"]))


NAMES = st.sampled_from(list(ROW)) | st.text(max_size=4) | st.binary(max_size=4)
NUMBERS = st.floats() | st.integers(-(2**63), 2**64 - 1) | st.integers(0, 50)
ODD = st.sampled_from([None, True, msgpack.ExtType(1, b"x"), msgpack.Timestamp(1)])
ANYTHING = st.recursive(
    NUMBERS | NAMES | ODD, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner), max_leaves=3
)
BODIES = st.fixed_dictionaries(
    {"values": st.just(ROW) | st.dictionaries(NAMES, ANYTHING, max_size=4)},
    optional=dict.fromkeys(["t", "seq", "boot"], NUMBERS | ANYTHING),
)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(BODIES | ANYTHING, max_size=6))
def test_any_structure_is_received_or_dropped_and_the_status_still_packs(bodies):
    port = SamplePort()
    for now, body in enumerate(bodies):
        port.admit([TOPIC, msgpack.packb(body)], float(now))
    status = port.status()
    received = sum(one["received"] for one in status["sources"].values())
    assert received + sum(status["dropped"].values()) == len(bodies)
