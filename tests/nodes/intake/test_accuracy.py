"""What the rig's observers publish when readings are late, lost or wrong. `pytest -s` shows the ratios."""

import random
from functools import cache

import numpy as np
import pytest

from fixtures import plants
from tiersense.nodes.core.status import Status
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import in_process
from tiersense.orchestrator.studies.simulation import simulate

TICKS, SETTLED = 200, 20


@cache
def rig(scheme="hierarchy"):
    launch = plants.example("rig")
    return launch, lay_out(design(launch, scheme), in_process=True)


@cache
def steps():
    return list(simulate(rig()[0], 2.0, duration=2.0 * TICKS, seed=5))


def live_rig(intake):
    network = rig()[1].network
    return intake(network.channels, network.needed, network.period, network.lateness)


def published(frames, scheme="hierarchy"):
    """Errors and stds by tick and vertex, and each tick's statuses."""
    launch, plan = rig(scheme)
    vertices = list(launch.plant.vertices)
    error, std = np.full((2, TICKS, len(vertices)), np.nan)
    statuses = [b""] * TICKS
    for one in in_process(plan, iter(frames)):
        route = plan.network.routes[one.origin]
        if route.primary:
            at = [vertices.index(state) for states in route.members.values() for state in states]
            error[one.tick, at], std[one.tick, at] = one.mean - steps()[one.tick].truth[at], one.std
            statuses[one.tick] += one.statuses
    return error, std, statuses


def rmse(frames, scheme="hierarchy"):
    return np.sqrt(np.mean(published(frames, scheme)[0][SETTLED:] ** 2))


@cache
def ordered(intake):
    return rmse(live_rig(intake).replayed((step.t, step.channels) for step in steps()))


def sensors():
    return [name for name, channel in rig()[1].network.channels.items() if channel.role == "sensor"]


@pytest.mark.parametrize(("most", "every"), [(3, 0.04), (5, 2e-4), (9, 0.04)])
@pytest.mark.parametrize("kind", ["rows", "readings", "publisher"])
def test_shuffling_inside_the_window_costs_under_five_percent(intake, kind, most, every):
    rng, events, behind = random.Random(most), [], sensors()[::2]
    for k, (t, values, _) in enumerate(steps()):
        if kind == "rows":
            parts = [(rng.uniform(0, most), "one", values)]
        elif kind == "readings":
            parts = [(rng.uniform(0, most), "one", {name: value}) for name, value in values.items()]
        else:
            parts = [
                (most, "two", {name: values[name] for name in behind}),
                (0, "one", {name: values[name] for name in values if name not in behind}),
            ]
        events += [((k + delay) * every, source, t, part) for delay, source, part in parts]
    live = live_rig(intake).play(events, linger=2)
    ratio = rmse(live.frames) / ordered(intake)
    print(f"{kind}, up to {most} ticks, a row every {every} s: {ratio:.4f}", live.drops())
    assert ratio < 1.05


@pytest.mark.parametrize("split", [False, True], ids=["rows", "a message each"])
def test_losing_a_fifth_of_the_readings_costs_no_more_than_it_costs_one_big_filter(intake, split):
    rng, lossy = random.Random(2), sensors()
    rows = [
        (t, {name: value for name, value in values.items() if name not in lossy or rng.random() > 0.2})
        for t, values, _ in steps()
    ]
    events = [
        (t / 50, "one", t, part)
        for t, values in rows
        for part in ([{name: value} for name, value in values.items()] if split else [values])
    ]
    live = live_rig(intake).play(events, linger=2)
    ratio = rmse(live.frames) / rmse(live.replayed(rows), "centralized")
    print(f"a fifth lost, split {split}: {ratio:.4f}")
    assert ratio < 1.1


def test_silence_widens_the_bars_and_is_flagged_until_the_sensors_return(intake):
    events = [(t / 50, "one", t, values) for t, values, _ in steps() if not 200 <= t < 360]
    error, std, statuses = published(live_rig(intake).play(events).frames)
    assert np.isfinite(error).all() and np.isfinite(std).all()
    assert std[99].mean() < std[110].mean() < std[179].mean() > std[-1].mean()
    assert set(b"".join(statuses[104:180])) == {Status.PREDICTING}
    assert set(statuses[99] + statuses[-1]) == {Status.OK}


def test_absurd_values_leave_the_estimates_alone(intake):
    absurd = {50: 1e300, 80: float("nan"), 110: -1e12, 140: 9999.0}
    events = [
        (t / 50, "one", t, values | ({"T_tank1": absurd[k]} if k in absurd else {}))
        for k, (t, values, _) in enumerate(steps())
    ]
    live = live_rig(intake).play(events)
    assert rmse(live.frames) < 1.01 * ordered(intake)
    assert live.synchronizer.counters.drops_by_channel() == {"T_tank1": {"out-of-range": 1, "not-finite": 1}}
