"""Observers that share one model. It is linear here, so FilterPy's one big filter is the exact answer."""

import random

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from bench import Bench
from tiersense.orchestrator import InputError, System
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.simulation import SimulatedTick

F, B, Q = np.array([[1, 1], [0, 0.9]]), np.array([[0], [0.5]]), np.diag([0.01, 0.04])
H, STD = np.array([[1, 0], [0, 1], [1, 1], [1, 0]]), np.array([1, 0.5, 2, 0.7])
PLANT = f"""
models:
  cart:
    type: linear
    parameters:
      {{states: [x, v], inputs: [push], outputs: [ya, yb, yc, yd], period: 1,
       A: {F.tolist()}, B: {B.tolist()}, C: {H.tolist()}, Q: {Q.tolist()}}}
    initial_std: {{x: 10, v: 2}}
sensors:
  a: {{measures: ya, std: 1}}
  b: {{measures: yb, std: 0.5}}
  c: {{measures: yc, std: 2}}
  d: {{measures: yd, std: 0.7}}
"""
FLAT = """
observers:
  top:
    period: 1
    model: cart
    children:
      one: {period: 1, sensors: [a, b]}
      two: {period: 1, sensors: [c]}
      three: {period: 1, sensors: [d]}
"""
DEEP = """
observers:
  top:
    period: 4
    model: cart
    children:
      middle:
        period: 2
        children:
          one: {period: 1, sensors: [a, b]}
          two: {period: 2, sensors: [c]}
      three: {period: 4, sensors: [d]}
"""
WATCHED = "diagnosis: {detectors: [{type: signatures, settle: 5}]}"
TICKS = 120


@pytest.fixture(scope="module")
def steps():
    chance, x, steps = np.random.default_rng(1), np.array([5.0, -1.0]), []
    for t in range(TICKS + 1):
        push, readings = chance.normal(), H @ x + chance.normal(0, STD)
        steps.append(SimulatedTick(float(t), dict(zip("abcd", readings, strict=True)) | {"push": push}, x))
        x = F @ x + B[:, 0] * push + chance.normal(0, np.sqrt(Q.diagonal()))
    return steps


def one_filter(steps, variance=(100.0, 4.0)):
    """The mean and std of x at each tick."""
    reference, results = KalmanFilter(2, 1, 1), []
    reference.F, reference.B, reference.Q, reference.P = F, B, Q, np.diag(variance)
    for step in steps:
        for name, row, std in zip("abcd", H, STD, strict=True):
            if name in step.channels:
                reference.update(step.channels[name], std**2, row[None])
        results.append((reference.x[0, 0], reference.P[0, 0] ** 0.5))
        reference.predict(np.array([[step.channels["push"]]]))
    return np.array(results)


def track(bench):
    """The top's ticks, and its mean and std of x."""
    rows = [(one["t"], one["mean"]["x"], one["std"]["x"]) for one in bench.published["top"]]
    return np.array(rows)[:, 0].astype(int), np.array(rows)[:, 1:]


def estimate(text, steps, tmp_path, **options):
    (tmp_path / "cart.yaml").write_text(text)
    channels = {name: [step.channels.get(name, np.nan) for step in steps] for name in steps[0].channels}
    return System.load(tmp_path / "cart.yaml").estimate([step.t for step in steps], channels, **options)


@pytest.mark.parametrize(("tree", "processes"), [(FLAT, None), (DEEP, None), (DEEP, 2)])
def test_the_fused_estimate_is_that_of_one_filter_on_all_sensors(steps, tree, processes):
    bench = Bench(loads(PLANT + tree), processes=processes)
    bench.feed(steps, settle=False)
    bench.settle()
    ticks, found = track(bench)
    assert len(ticks) == TICKS // ticks[1]
    assert found == pytest.approx(one_filter(steps)[ticks], abs=1e-9)
    assert {one["status"] for each in bench.published.values() for one in each} == {"ok"}


@pytest.mark.parametrize("estimator", ["unscented", "central-difference"])
def test_a_state_that_starts_exactly_known_is_fused_too(steps, estimator, tmp_path):
    text = PLANT.replace("x: 10", "x: 0") + FLAT.replace("model:", f"estimator: {estimator}\n    model:")
    result = estimate(text, steps[:20], tmp_path)
    assert np.c_[result.mean["x"], result.std["x"]] == pytest.approx(
        one_filter(steps[:20], (0, 4.0)), abs=1e-8
    )


@pytest.mark.parametrize("tree", [FLAT, DEEP, DEEP + WATCHED])
def test_a_late_reading_is_fused_at_its_own_time_and_only_once(steps, tree):
    bench, late = Bench(loads(PLANT + tree)), {tick: "abcd"[tick % 4] for tick in range(10, 100, 3)}
    for tick, step in enumerate(steps):
        bench.feed([step._replace(channels={k: v for k, v in step.channels.items() if k != late.get(tick)})])
        if name := late.get(tick - 7):
            bench.feed([steps[tick - 7]._replace(channels={name: steps[tick - 7].channels[name]})])
    ticks, found = track(bench)
    exact = one_filter(steps)[ticks]
    assert found[ticks > 105] == pytest.approx(exact[ticks > 105], abs=1e-9)
    assert abs(found - exact).max() > 0.05


def test_the_parent_stands_in_for_a_killed_child_and_loses_nothing(steps):
    bench = Bench(loads(PLANT + FLAT))
    bench.feed(steps[:40])
    bench.kill(bench.process_of("one"))
    bench.feed(steps[40:80])
    bench.start(bench.process_of("one"))
    bench.feed(steps[80:])
    ticks, found = track(bench)
    assert len(ticks) == TICKS
    assert found == pytest.approx(one_filter(steps)[ticks], abs=1e-9)
    assert [bench.published["top"][tick]["status"] for tick in (30, 60, 110)] == ["ok", "covering", "ok"]


def test_a_child_whose_sensors_fall_silent_leaves_the_filter_of_the_others(steps):
    silent = [
        step._replace(channels={k: v for k, v in step.channels.items() if step.t < 40 or k not in "ab"})
        for step in steps
    ]
    bench = Bench(loads(PLANT + FLAT))
    bench.feed(silent)
    ticks, found = track(bench)
    assert found == pytest.approx(one_filter(silent)[ticks], abs=1e-9)
    assert [bench.published[name][-1]["status"] for name in ("top", "one")] == ["partial", "predicting"]


@pytest.mark.parametrize("from_checkpoint", [False, True])
def test_children_go_on_without_their_parent_which_then_takes_over_the_best_of_them(steps, from_checkpoint):
    bench = Bench(loads(PLANT + FLAT))
    top = bench.process_of("top")
    bench.feed(steps[:30])
    checkpoint = bench.checkpoint(top)
    bench.feed(steps[30:40])
    bench.kill(top)
    bench.feed(steps[40:80])
    alone = bench.published["one"][-1]
    assert (alone["t"], alone["status"]) == (78, "isolated")
    assert abs(alone["mean"]["one.x"] - steps[78].truth[0]) < 3 * alone["std"]["one.x"] < 2
    bench.start(top, checkpoint if from_checkpoint else None)
    bench.settle()
    bench.feed(steps[80:])
    ticks, found = track(bench)
    exact = one_filter(steps)[ticks]
    best = min(bench.published[name][78]["std"][f"{name}.x"] for name in ("one", "two", "three"))
    assert found[ticks == 79, 1] < best
    assert found[-1] == pytest.approx(exact[-1], abs=1e-6)
    assert {each[-1]["status"] for each in bench.published.values()} == {"ok"}


@pytest.mark.parametrize("tree", [FLAT, DEEP])
@pytest.mark.parametrize("seed", range(2))
def test_no_run_of_crashes_and_lost_messages_makes_the_bands_narrower_than_one_filters(steps, tree, seed):
    bench, chance = Bench(loads(PLANT + tree), seed=seed), random.Random(seed)
    bench.feed(steps[:6])
    saved, dead = {}, set()
    for step in steps[6:80]:
        bench.loss = 0.03 * (seed % 2)
        bench.feed([step], settle=False)
        process = chance.randrange(len(bench.plan.hosts))
        if process in dead:
            dead.remove(process)
            bench.start(process, saved.get(process) if chance.random() < 0.7 else None)
        elif (draw := chance.random()) < 0.25:
            dead.add(process)
            bench.kill(process)
        elif draw < 0.7 and bench.has_estimated(process):
            saved[process] = bench.checkpoint(process)
    bench.loss = 0.0
    for process in dead:
        bench.start(process)
    for _ in range(3):
        bench.pass_time(1.5)
    bench.feed(steps[80:])
    ticks, found = track(bench)
    exact = one_filter(steps)[ticks]
    assert (found[:, 1] > exact[:, 1] - 1e-9).all()
    assert (abs(found[:, 0] - [steps[tick].truth[0] for tick in ticks]) < 4 * found[:, 1]).all()
    assert ticks[-1] >= TICKS - 4
    assert found[-1] == pytest.approx(exact[-1], abs=1e-4)


@pytest.mark.parametrize("trouble", ["a leap that the gate locks out", "a bound", "a long gap"])
def test_the_tree_equals_one_observer_through(steps, trouble, tmp_path):
    text = PLANT + FLAT
    if trouble == "a bound":
        text = text.replace("period: 1,\n", "period: 1, bounds: {v: [-0.5, 0.5]},\n") + "gate: 0"
    elif trouble == "a long gap":
        steps = [step._replace(t=step.t + 500_000 * (step.t > 60)) for step in steps]
    else:
        leap = {"a": 500, "c": 500, "d": 500}
        steps = [
            step._replace(channels={k: v + leap.get(k, 0) * (step.t > 60) for k, v in step.channels.items()})
            for step in steps
        ]
    fused, one = (estimate(text, steps, tmp_path, scheme=scheme) for scheme in (None, "centralized"))
    assert fused.mean["x"] == pytest.approx(one.mean["x"], abs=0.01)
    if trouble == "a bound":
        assert abs(fused.mean["v"]).max() == 0.5
    elif trouble == "a long gap":
        assert fused.mean["x"][75] == pytest.approx(steps[75].truth[0], abs=2)
    else:
        assert fused.mean["x"][75] == pytest.approx(steps[75].truth[0] + 500, abs=2)


@pytest.mark.parametrize("tree", [FLAT, DEEP])
def test_the_parent_finds_a_fault_that_its_leaf_could_not_and_keeps_it_out(steps, tree, tmp_path):
    """Leaf three has no other sensor to hold `d` against."""
    faulty = [
        step._replace(channels=step.channels | {"d": step.channels["d"] + 8 * (40 < step.t < 80)})
        for step in steps
    ]
    fused, one = (
        estimate(PLANT + tree + WATCHED, faulty, tmp_path, scheme=scheme) for scheme in (None, "centralized")
    )
    told, expected = (
        [(each["t"], each["state"], *each["suspects"]) for each in run.alarms] for run in (fused, one)
    )
    assert told == expected
    assert told[0] == (44, "raised", "d")
    assert fused.alarms[0]["size"] == pytest.approx(8, rel=0.2)
    during = fused.t < 80
    assert fused.mean["x"][during] == pytest.approx(one.mean["x"][during], abs=1e-6)
    assert (abs(fused.mean["x"] - [steps[int(t)].truth[0] for t in fused.t]) < 4 * fused.std["x"]).all()
    assert any("dropped as faulty: d" in note for note in fused.notes)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[c]", "[c, a]", "'a' is read by both 'one' .* and 'two', so its readings would count twice"),
        ("[a, b]", "[a]", "no leaf below 'top' reads 'b'"),
        ("[c]", "[e]", "there is no sensor 'e'"),
        ("[c]", "[c, push]", "'push' is no sensor of the model 'cart'"),
        ("yc, std: 2", "yc, std: 2, fuse: false", "'c' is a validation sensor"),
        (", sensors: [c]", "", "'two' has neither `children` nor `sensors`"),
        ("[c]", "[c], estimator: unscented", "takes no `estimator`"),
        ("model: cart", "model: cart\n    estimator: moving-horizon", "cannot be fused"),
        ("model: cart", "model: cart\n    estimator: {type: kalman, bounds: publish}", "cannot be fused"),
        ("    model: cart\n", "", "'one' is a leaf, so it takes no `sensors`"),
    ],
)
def test_a_tree_that_cannot_be_fused_is_refused_with_the_cause(old, new, said):
    with pytest.raises(InputError, match=said):
        loads((PLANT + FLAT).replace(old, new))
