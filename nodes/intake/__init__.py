"""From raw samples to closed ticks: checking, counting and keeping time.

Start with `synchronizer`. It has `validator` check each `sample` against the channels' `settings`, and adds
it to the `tick_buffer` under a tick of the `grid`. `timeouts` finds the channels that are silent. Drops go to
`drop_counters`, `events` wait for the user, and validation readings go to `scores`.

`live` is the synchronizer of a live network. There `sources` follows the publishers' clocks, `completion`
decides when a tick is complete, `outliers` keeps samples with implausible stamps, and `clock_jumps` decides
when those show a real jump in time. `skew` finds the clocks that are off.
"""
