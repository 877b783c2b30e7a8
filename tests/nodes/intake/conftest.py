"""A live synchronizer behind its decoder, on a clock that the test advances."""

import msgpack
import pytest

from tiersense.nodes.hub.decoder import SampleDecoder
from tiersense.nodes.intake.live import LiveSynchronizer
from tiersense.nodes.intake.settings import Channel, Timing
from tiersense.nodes.intake.synchronizer import Synchronizer

CHANNELS = {"u": Channel("input"), **{name: Channel("sensor", name, 0.1) for name in "abc"}}


class LiveIntake:
    """By default: an input `u`, sensors `a`, `b` and `c`, ticks of 1 s, a wait of 1 s, a window of 10."""

    def __init__(self, channels=CHANNELS, needed=("u",), period=1.0, lateness=10, **timing):
        self.settings = channels, needed, period, lateness
        self.synchronizer = LiveSynchronizer(*self.settings, Timing(**timing))
        self.synchronizer.unix_offset = 1.8e9
        self.decoder = SampleDecoder(self.synchronizer)
        self.names = list(channels)
        self.now, self.frames, self.closed_at = 0.0, [], {}

    @staticmethod
    def stream(stamps, names="uabc", source="good", start=0.0, every=0.02):
        """Events of (arrival, source, stamp, values). Each value is its row's number."""
        return [(start + k * every, source, t, dict.fromkeys(names, float(k))) for k, t in enumerate(stamps)]

    def play(self, events, linger=0.0, poll=0.025):
        """Like the hub, it looks for frames after each message, and every so often between them."""
        for arrival, source, t, values in sorted(events, key=lambda event: event[0]):
            self.until(arrival, poll)
            self.send(source, t, values)
            self.collect()
        self.until(self.now + linger, poll)
        return self

    def send(self, source, t, values):
        body = {"values": values} if t is None else {"t": t, "values": values}
        self.decoder.admit([f"samples/{source}/".encode(), msgpack.packb(body)], self.now)

    def until(self, time, poll=0.025):
        while self.now + poll < time:
            self.now += poll
            self.collect()
        self.now = max(self.now, time)

    def collect(self):
        while frame := self.synchronizer.close(self.now):
            assert not self.frames or (frame.run, frame.tick) > (self.frames[-1].run, self.frames[-1].tick)
            self.frames.append(frame)
            self.closed_at[frame.run, frame.tick] = self.now

    def ticks(self, run=None):
        return [frame.tick for frame in self.frames if run in (None, frame.run)]

    def used(self, run=None):
        """Each value in the frames, as (stamp in ticks, channel, value)."""
        return sorted(
            (frame.tick + offset, self.names[channel], value)
            for frame in self.frames
            if run in (None, frame.run)
            for offset, channels, values, _ in frame.measurements
            for channel, value in zip(channels.tolist(), values.tolist(), strict=True)
        )

    def drops(self):
        totals = {reason: int(counts.sum()) for reason, counts in self.synchronizer.counters.dropped.items()}
        return {reason: total for reason, total in totals.items() if total}

    def replayed(self, rows):
        """The frames that the replay's synchronizer makes."""
        synchronizer = Synchronizer(*self.settings)
        return [
            *(frame for t, values in rows for frame in synchronizer.feed(t, values)),
            *synchronizer.finish(),
        ]


@pytest.fixture(scope="session")
def intake():
    return LiveIntake
