"""Uncertain parameters and noisy inputs: what they add to the bands, and what is learnt of them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import restarting_at
from fixtures import plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from tiersense.nodes.bus import link
from tiersense.nodes.core.host import Host
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning.transfer import Source, Transfer, layout_of, record_of
from tiersense.orchestrator.studies.replay import Replay, hosted

TANK = """
plant:
  learn: LEARN
  vertices: {tank: {capacitance: 100, initial: 0, initial_std: 0, disturbance: NOISE}}
  sinks: {air: {value: 0}}
  sources: [{into: tank, power: heater}]
  edges: [{type: conduction, from: tank, to: air, conductance: LOSS, name: loss}]
inputs: {heater: {HEATER}}
sensors: {T: {measures: tank, std: 0.1}}
observers: {only: {period: 1, vertices: [tank], estimator: ESTIMATOR}}
scenario: {inputs: {heater: {between: [0, 100], hold: 30}}}
"""
ALONE = "{type: extended, iterations: 2}"
each_filter = pytest.mark.parametrize("estimator", ["kalman", ALONE])


def tank(**parts):
    text = TANK
    for key, value in (
        {"LEARN": "true", "NOISE": "0", "LOSS": "5", "HEATER": "", "ESTIMATOR": "kalman"} | parts
    ).items():
        text = text.replace(key, value)
    return loads(text)


def settled(launch):
    """The last mean and std of the tank and of its loss, with 50 W and no reading."""
    run = estimated(plan_of(launch), [(t, {"heater": 50}) for t in range(300)])
    return run.mean[-1], run.std[-1]


@each_filter
def test_with_no_reading_a_tolerance_is_the_relative_std_of_the_steady_rise(estimator):
    spread = math.sqrt(math.log(1.01))
    mean, std = settled(tank(LOSS="5 +- 10%", ESTIMATOR=estimator))
    assert_allclose([mean, std], [[10, 50], [10 * spread, 0]], atol=0.01)  # all that goes in is lost
    _, std = settled(tank(HEATER="tolerance: 0.1", ESTIMATOR=estimator))
    assert_allclose(std, [10 * spread, 50 * spread], rtol=1e-3)


@each_filter
def test_an_inputs_noise_gives_the_variance_of_a_first_order_lag(estimator):
    decay = math.exp(-1 / 20)
    _, std = settled(tank(HEATER="std: 4", ESTIMATOR=estimator))
    assert std[0] == pytest.approx(4 / 5 * (1 - decay) / math.sqrt(1 - decay**2), rel=1e-3)


@pytest.mark.parametrize("estimator", ["kalman", "unscented"])
def test_a_conductance_is_learnt(estimator):
    rows, truth = simulated(tank(LOSS="6.5", NOISE="1"), 400)
    run = estimated(plan_of(tank(LOSS="5 +- 20%", NOISE="1", ESTIMATOR=estimator)), rows)
    mean, std = run.learnt["loss.conductance"]
    assert abs(mean - 6.5) < 3 * std < 0.1
    assert run.scores(truth)[1] > 0.88
    assert set(run.status["only"]) == {"ok"}


@pytest.mark.parametrize("parts", [{"LEARN": "false"}, {"ESTIMATOR": "steady-state"}])
def test_without_learning_the_means_are_the_plain_filters_and_the_bands_hold(parts):
    rows, truth = simulated(tank(LOSS="5.4", NOISE="1"), 300)
    plain, stated = (
        estimated(plan_of(tank(LOSS=loss, NOISE="1", **parts)), rows) for loss in ("5", "5 +- 10%")
    )
    assert stated.learnt["loss.conductance"] == pytest.approx([5, 0.5], rel=0.01)
    assert_allclose(stated.mean[:10], plain.mean[:10], atol=1e-9)
    assert stated.scores(truth)[1] > 0.95
    assert "misfit" in plain.status["only"]
    assert set(stated.status["only"]) == {"ok"}


def test_a_value_that_changes_after_a_long_time_is_followed():
    before, after = (simulated(tank(LOSS=loss, NOISE="1"), 800)[0] for loss in ("5", "4"))
    rows = before + [(t + 800, values) for t, values in after]
    mean, std = estimated(plan_of(tank(LOSS="5 +- 20%", NOISE="1")), rows).learnt["loss.conductance"]
    assert abs(mean - 4) < max(3 * std, 0.02)


def test_a_named_models_parameter_and_its_inputs_gain_are_learnt(tmp_path):
    (tmp_path / "lag.py").write_text("""
from tiersense.nodes import Model
class Lag(Model):
    states, inputs, drift, initial_std = ["x"], ["push"], {"x": 0.01}, {"x": 0.1}
    def __init__(self, rates): self.rate = rates["own"][1]
    def step(self, x, u, dt): return x + dt * (u - self.rate * x)
""")
    text = """
models: {lag: {type: lag.py:Lag, parameters: {rates: {own: [0, RATE]}}, inputs: {push: GAIN * push}}}
sensors: {X: {measures: x, std: 0.05}}
observers: {auto: {periods: [1]}}
scenario: {inputs: {push: {between: [-1, 1], hold: 20}}}
"""
    true, stated = (
        loads(text.replace("RATE", rate).replace("GAIN", gain), str(tmp_path / "lag.yaml"))
        for rate, gain in (("0.12", "0.9"), ("0.1 +- 20%", "1 +- 10%"))
    )
    rows, truth = simulated(true, 400)
    run = estimated(plan_of(stated), rows)
    for name, value in {"lag.rates.own.2": 0.12, "lag.inputs.push": 0.9}.items():
        assert abs(run.learnt[name][0] - value) < 3 * run.learnt[name][1] < 0.03 * value
    assert run.scores(truth)[1] > 0.88


@pytest.fixture(scope="module")
def rig():
    launch = plants.example("rig")
    return stating(launch, tolerance=0.2), *simulated(launch, 350, parameter_error=0.2)


def test_the_rigs_bands_hold_with_a_fifth_of_error_and_its_estimates_beat_those_that_trust_the_file(rig):
    launch, rows, truth = rig
    squares, inside, std = estimated(plan_of(launch), rows).scores(truth)
    assert 0.92 < inside < 0.995
    assert std < 1.6 * squares**0.5
    assert squares < 0.75**2 * estimated(plan_of(plants.example("rig")), rows).scores(truth)[0]


def test_stated_noise_on_flows_and_loads_keeps_the_bands_honest():
    launch = plants.example("rig")
    stds = {name: 0.1 * one.nominal for name, one in launch.channels.items() if name[:4] in ("flow", "load")}
    launch = stating(launch, {name: {"std": std} for name, std in stds.items() if "_" not in name})
    rows, truth = simulated(launch, 200)
    assert np.std(np.diff([values["load1"] for _, values in rows])[:20]) > 20
    assert 0.92 < estimated(plan_of(launch), rows).scores(truth)[1] < 0.98


def test_learning_goes_on_after_a_restart_as_if_never_stopped(rig):
    launch, rows, _ = rig
    plan = plan_of(launch)
    whole, broken = (
        [(one.mean, one.std) for one in Replay(plan, *engine).run(rows[:90])]
        for engine in ((), (restarting_at(62),))
    )
    assert_allclose(broken, whole, atol=1e-6)


@pytest.mark.parametrize("change", ["nothing", "scheme", "tolerance"])
def test_what_was_learnt_is_carried_over_to_another_plan_by_name(rig, change):
    launch, rows, _ = rig
    plan = plan_of(launch)
    host = Host(plan.common, plan.batches)
    list(Replay(plan, lambda plan, frames: hosted(host, frames)).run(rows[:151]))
    stored = [
        (layout_of(one.batch, plan.common), link.unpack(link.pack(one.snapshot())))
        for one in host.residents.values()
    ]
    other = plan_of(
        stating(launch, tolerance=0.3) if change == "tolerance" else launch,
        "centralized" if change == "scheme" else None,
    )
    resumed, transfer = Host(other.common, other.batches), Transfer([Source(record_of(plan), stored)], other)
    for runner in resumed.residents.values():
        runner.restore(link.unpack(link.pack(transfer.snapshot(runner.batch))))
    replay = Replay(other)
    frames = [frame for t, values in rows[:160] for frame in replay.synchronizer.feed(t, values)]
    *_, last = (one for one in hosted(resumed, iter(frames[151:])) if one.parameters is not None)
    names = [name for some in other.network.routes[last.origin].parameters.values() for name in some]
    expected, (mean, std) = (
        estimated(plan, rows[:159]).learnt["cp1_wall.capacitance"],
        last.parameters[:, names.index("cp1_wall.capacitance")],
    )
    assert expected[1] < 0.1 * expected[0]
    assert abs(mean - expected[0]) < expected[1]
    assert std < 1.1 * expected[1]
