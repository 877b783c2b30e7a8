"""Common variables on a network whose processes and messages come and go."""

from functools import cache

import numpy as np
import pytest

from bench import Bench, restarting_at, rms
from fixtures import packs
from fixtures.imperfect import plan_of
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

TICKS = 160


@cache
def run_of(name):
    launch = packs.packs(2, 30) if name == "nested" else packs.in_tens(packs.plenum_sketch(60))
    return launch, list(simulate(launch, 2.0, duration=2.0 * TICKS, seed=2))


@cache
def replayed(name, scheme=None):
    launch, steps = run_of(name)
    return arrays(Replay(plan_of(launch, scheme)), steps)


def arrays(replay, steps):
    ticks = list(replay.run((step.t, step.channels) for step in steps))
    return np.array([(tick.mean, tick.std) for tick in ticks]).swapaxes(0, 1)


def published(bench, name):
    """The errors and the stds by tick and state, and the leaves' statuses at each tick."""
    launch, steps = run_of(name)
    index = {state: at for at, state in enumerate(launch.names)}
    mean, std = np.full((2, TICKS, len(index)), np.nan)
    statuses = [set() for _ in steps]
    for leaf in bench.plan.design.leaves:
        for one in bench.published[leaf.name]:
            at = round(one["t"] / 2), [index[state] for state in one["mean"]]
            mean[at], std[at] = list(one["mean"].values()), list(one["std"].values())
            statuses[at[0]].add(one["status"])
    return (mean - [step.truth for step in steps[:TICKS]])[:-1], std[:-1], statuses[: TICKS - 1]


@pytest.mark.parametrize(("name", "processes"), [("flat", None), ("nested", 3)])
def test_the_numbers_depend_neither_on_batching_nor_on_the_order_of_arrival(name, processes):
    launch, steps = run_of(name)
    bench = Bench(launch, processes=processes)
    bench.feed(steps[:41], settle=False)
    bench.settle()
    error, std, statuses = published(bench, name)
    mean, expected = replayed(name)[:, :40]
    np.testing.assert_allclose(error[:40], mean - [step.truth for step in steps[:40]], atol=1e-6)
    np.testing.assert_allclose(std[:40], expected, atol=1e-6)
    assert set.union(*statuses) == {"ok"}


@pytest.mark.parametrize(("name", "victim"), [("flat", "pack"), ("nested", "pack1"), ("nested", "site")])
def test_without_a_parent_the_bands_widen_and_hold_and_nothing_counts_twice_on_its_return(name, victim):
    launch, steps = run_of(name)
    bench = Bench(launch)
    process = bench.process_of(victim)
    bench.feed(steps[:50])
    bench.kill(process)
    bench.feed(steps[50:100])
    bench.start(process)
    bench.settle()
    bench.feed(steps[100:TICKS])

    error, std, statuses = published(bench, name)
    hub, least = list(launch.names).index("plenum" if name == "flat" else "p1_plenum"), replayed(name)[1]
    assert np.abs(error[50:]).max() < 3 * std[0].max()
    assert std[50:].max() < 2 * std[0].max()
    assert all("isolated" in some for some in statuses[51:99])
    assert set.union(*statuses[125:]) == {"ok"}
    assert std[60:99, hub].min() > 1.1 * least[60:99, hub].max()
    assert np.mean(np.abs(error[50:125]) <= 1.96 * std[50:125]) > 0.9
    assert np.abs(error[50:, hub] / std[50:, hub]).max() < 3.5
    # Evidence that counted twice would give a band narrower than that of a network that lost nothing.
    assert (std[99:] / least[99 : TICKS - 1]).min() > 0.97
    assert std[-1, hub] < 1.05 * least[TICKS - 2, hub]


def test_a_stand_in_takes_an_absent_leafs_part():
    launch, steps = run_of("flat")
    bench = Bench(launch)
    process = bench.process_of("pack_0")
    bench.feed(steps[:50])
    saved = bench.checkpoint(process)
    bench.feed(steps[50:58])
    bench.kill(process)
    bench.feed(steps[58:100])
    bench.start(process, saved)
    bench.settle()
    bench.feed(steps[100:TICKS])

    error, std, statuses = published(bench, "flat")
    undisturbed = replayed("flat")[0, : TICKS - 1] - [step.truth for step in steps[: TICKS - 1]]
    assert set.union(*statuses[70:98]) == {"ok", "covered"}
    assert set.union(*statuses[125:]) == {"ok"}
    assert rms(error[50:]) < 1.1 * rms(undisturbed[50:])
    assert np.mean(np.abs(error[50:]) <= 1.96 * std[50:]) > 0.92


def test_lost_messages_stall_nobody_for_good():
    launch, steps = run_of("nested")
    bench = Bench(launch, processes=4, seed=5)
    bench.feed(steps[:30])
    bench.loss = 0.02
    for step in steps[30:70]:
        bench.feed([step])
        bench.pass_time(2.0)
    bench.loss = 0.0
    for step in steps[70:120]:
        bench.feed([step])
        bench.pass_time(2.0)

    error, std, statuses = published(bench, "nested")
    heard = np.isfinite(error)
    assert heard[100:118].all()
    assert set.union(*statuses[100:118]) == {"ok"}
    assert np.mean(np.abs(error[heard]) <= 1.96 * std[heard]) > 0.92


def test_a_restart_from_checkpoints_costs_little_and_narrows_no_band():
    launch, steps = run_of("nested")
    mean, std = arrays(Replay(plan_of(launch), restarting_at(60)), steps)
    expected, least = replayed("nested")
    assert np.abs((mean - expected) / std).max() < 1.0
    assert 0.95 < (std / least).min() < (std / least)[-1].max() < 1.02
