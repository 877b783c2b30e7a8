"""What is written or read in place must be what msgpack itself would give."""

import math
import random

import msgpack
import numpy as np
import pytest

from tiersense.nodes.bus import wire
from tiersense.nodes.bus.sample_reader import PackedReadings, SampleReader
from tiersense.nodes.bus.templates import COUNT, FLOAT, Packed, Template
from tiersense.nodes.intake.drop_counters import DropCounters
from tiersense.nodes.intake.settings import Channel
from tiersense.nodes.intake.validator import SampleValidator

NAMES = [f"T_ÿ{at}" for at in range(100)]


def values(seed):
    return dict(zip(NAMES, np.random.default_rng(seed).normal(size=len(NAMES)).tolist(), strict=True))


def taught():
    reader = SampleReader()
    for seed in range(2):
        reader.unpack(b"a", msgpack.packb({"values": values(seed)}))
    return reader


def test_numbers_are_written_into_their_places():
    template = Template(msgpack.packb({"ÿ" * 203: FLOAT, "b": [COUNT, 1.5, {"c": FLOAT}]}))
    template.write(template.floats, np.array([-2.25, math.inf]))
    template.write_counts(np.array([2**40]))
    whole = wire.pack({"one": Packed(template.buffer), "two": 2})
    assert msgpack.unpackb(whole) == {"one": {"ÿ" * 203: -2.25, "b": [2**40, 1.5, {"c": math.inf}]}, "two": 2}


def test_a_repeated_layout_is_read_in_place_wherever_it_stands_and_can_be_sent_on():
    reader = taught()
    for body in ({"values": values(2), "t": 1.5}, {"seq": 70_000, "values": values(3), "boot": "x"}):
        read = reader.unpack(b"a", msgpack.packb(body))
        assert isinstance(read["values"], PackedReadings)
        assert read | {"values": dict(read["values"])} == body
        assert msgpack.unpackb(wire.pack(read | {"values": wire.plain_values(read["values"])})) == body


@pytest.mark.parametrize(
    "body",
    [
        {"values": values(2) | {NAMES[50]: 3}},
        {"values": values(2) | {NAMES[-1]: "12345678"}},
        {"values": {name.replace("99", "x9"): value for name, value in values(2).items()}},
        {"other": {"values": values(2)}, "values": {"a": 1.0}},
    ],
    ids=["whole number", "text", "another name", "nested"],
)
def test_what_only_resembles_a_known_layout_is_unpacked_as_usual(body):
    assert taught().unpack(b"a", msgpack.packb(body)) == body


def test_a_damaged_sample_gives_what_msgpack_gives():
    def outcome(unpack, payload):
        try:
            body = unpack(payload)
        except (ValueError, TypeError):
            return "refused"
        return repr({key: dict(one) if key == "values" else one for key, one in body.items()})

    reader, rng, whole = taught(), random.Random(1), msgpack.packb({"t": 2.0, "values": values(2), "seq": 4})
    for _ in range(1000):
        at = rng.randrange(20, len(whole))
        payload = whole[:at] + bytes([rng.randrange(256)]) + whole[at + rng.choice([1, 1, 1, 2, 9999]) :]
        assert outcome(lambda one: reader.unpack(b"a", one), payload) == outcome(msgpack.unpackb, payload)


def test_values_read_in_place_are_checked_like_any_others():
    channels = {name: Channel("sensor", scale=2.0, max=100.0) for name in NAMES[1:]}
    sent = values(2) | {NAMES[5]: math.nan, NAMES[6]: 51.0}
    read = taught().unpack(b"a", msgpack.packb({"values": sent}))["values"]
    counters = DropCounters(list(channels))
    kept, numbers, _ = SampleValidator(channels, counters).check(read)
    assert isinstance(read, PackedReadings)
    assert {NAMES[at + 1]: number for at, number in zip(kept, numbers, strict=True)} == {
        name: 2 * sent[name] for name in NAMES[1:5] + NAMES[7:]
    }
    assert counters.drops_by_channel() == {
        NAMES[0]: {"unknown-channel": 1},
        NAMES[5]: {"not-finite": 1},
        NAMES[6]: {"out-of-range": 1},
    }
