"""Leaves that run through the model and estimator interfaces."""

import numpy as np
import pytest

from bench import Bench
from fixtures import plants
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

ROD = """
plant:
  defaults: {initial: 20, initial_std: 2, disturbance: 5}
  vertices: {a: {capacitance: 100}, b: {capacitance: 200}, c: {capacitance: 100}, d: {capacitance: 300}}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: load}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 10}
    - {type: conduction, from: b, to: c, conductance: 8}
    - {type: conduction, from: c, to: d, conductance: 10}
    - {type: conduction, from: d, to: air, conductance: 5}
sensors:
  Ta: {measures: a, std: 0.1}
  Td: {measures: d, std: 0.1}
scenario: {inputs: {load: {between: [0, 200], hold: 10}}}
observers:
  top:
    period: 4
    children:
      left: {period: 1, vertices: [a, b], overlap: 1 LEFT}
      right: {period: 1, vertices: [c, d], overlap: 1}
"""
OWN = """
import numpy as np
from tiersense.nodes import Model

class Sum(Model):
    states, inputs, linear = ["total"], ["rate"], True
    initial_std = {"total": 0.0}
    def step(self, x, u, dt):
        return x + dt * u

class Fragile(Model):
    states, inputs, drift = ["level"], ["knob"], {"level": 0.1}
    def step(self, x, u, dt):
        if u[0] < 0 or x[0] > 55:
            raise RuntimeError("out of range")
        return x + dt * u

class Compass(Model):
    states, angles, drift, initial = ["heading"], ["heading"], {"heading": 0.01}, {"heading": 3.1}
    def step(self, x, u, dt):
        return x
"""


def rod(left=""):
    return loads(ROD.replace(" LEFT", f", {left}" * bool(left)))


def run(launch, rows, scheme=None):
    replay = Replay(lay_out(design(launch, scheme), in_process=True))
    ticks = list(replay.run(rows))
    means, stds = (
        dict(zip(launch.names, np.array(part).T, strict=True)) for part in list(zip(*ticks, strict=True))[1:3]
    )
    return means, stds, replay


def rows_of(launch, duration):
    return [(step.t, step.channels) for step in simulate(launch, launch.period, duration=duration, seed=1)]


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return lambda text: loads(text, str(tmp_path / "launch.yaml"))


@pytest.mark.parametrize("estimator", ["extended", "unscented", "central-difference", "moving-horizon"])
def test_in_a_linear_tree_any_estimator_gives_the_batched_filters_means_and_bands(estimator):
    rows = rows_of(rod(), 30)
    rows[7][1].pop("Ta")
    for ours, batched in zip(
        run(rod(f"estimator: {estimator}"), rows)[:2], run(rod(), rows)[:2], strict=True
    ):
        for name in "abcd":
            np.testing.assert_allclose(ours[name], batched[name], rtol=1e-6)


def test_a_late_reading_ends_where_a_timely_one_would_and_a_spike_is_counted_once():
    launch = loads(ROD.replace("overlap: 1 LEFT", "estimator: unscented").replace(", overlap: 1", ""))
    rows = rows_of(launch, 30)
    rows[22][1]["Ta"] += 50
    late = [(t, dict(values)) for t, values in rows]
    late.insert(25, (20.0, {"Ta": late[20][1].pop("Ta")}))
    (timely, *_), (means, _, replay) = run(launch, rows), run(launch, late)
    assert means["a"][21] != timely["a"][21]
    assert means["a"][-1] == pytest.approx(timely["a"][-1], abs=1e-10)
    assert replay.synchronizer.counters.drops_by_channel() == {"Ta": {"spike": 1}}


def test_a_filter_that_locked_its_sensor_out_takes_it_back():
    launch = rod("estimator: extended")
    rows = [(t, values | {"Ta": values["Ta"] + 8 * (t >= 60)}) for t, values in rows_of(launch, 80)]
    means, _, replay = run(launch, rows)
    assert means["a"][-1] == pytest.approx(rows[-1][1]["Ta"], abs=1)
    assert any("misfit" in note for note in replay.notes())


def test_an_estimated_input_is_the_mean_of_a_faster_observers_estimates(own):
    launch = own("""
models:
  fast: {type: own.py:Sum, prefix: fast_, initial_std: {total: 0.5}}
  slow: {type: own.py:Sum, prefix: slow_, inputs: {rate: seen}}
inputs: {seen: {estimate: fast_total, default: 0}}
observers: {top: {period: 4, children: {fast: {period: 1, model: fast}, slow: {period: 4, model: slow}}}}
""")
    for scheme in ("hierarchy", "centralized", "decentralized"):
        means, stds, _ = run(launch, [(t, {"rate": 1.0}) for t in range(9)], scheme)
        assert means["slow_total"][[4, 8]].tolist() == [0 + 1 + 2 + 3, sum(range(8))]
        assert stds["slow_total"][8] == pytest.approx(8 * 0.5)


def test_an_estimate_from_a_slower_observer_gains_variance_by_how_far_it_moves(own):
    launch = own("""
models:
  slow: {type: own.py:Sum, prefix: slow_}
  fast: {type: own.py:Sum, prefix: fast_, inputs: {rate: seen}}
inputs: {seen: {estimate: slow_total, default: 0}}
observers: {top: {period: 5, children: {slow: {period: 5, model: slow}, fast: {period: 1, model: fast}}}}
""")
    means, stds, _ = run(launch, [(t, {"rate": 1.0}) for t in range(41)])
    error = abs(means["fast_total"][40] - sum(range(40)))
    assert error / 2 < stds["fast_total"][40] < 3 * error


def test_a_bound_that_the_readings_contradict_is_named():
    launch = loads(
        ROD.replace(" LEFT", "").replace("a: {capacitance: 100}", "a: {capacitance: 100, max: 21}")
    )
    *_, replay = run(launch, rows_of(rod(), 60))
    assert "left holds 'a' at its bound" in "\n".join(replay.notes())


def test_a_model_waits_for_an_estimate_that_has_no_default(own):
    launch = own("""
models:
  first: {type: own.py:Sum, prefix: first_}
  second: {type: own.py:Fragile, inputs: {knob: seen}}
inputs: {seen: {estimate: first_total}}
sensors: {gauge: {measures: level, std: 1}}
observers: {auto: {periods: [1]}}
""")
    means, _, replay = run(launch, [(t, {"rate": 1.0, "gauge": 0.0}) for t in range(3)])
    assert np.isnan(means["level"]).tolist() == [True, False, False]
    assert replay.synchronizer.counters.drops_by_channel() == {"gauge": {"before-inputs": 1}}


def test_an_averaging_leaf_integrates_its_input_and_takes_the_mean_of_its_readings(own):
    launch = own("""
models: {sum: {type: own.py:Sum, initial_std: {total: 1e3}}}
sensors: {gauge: {measures: total, std: 2}}
observers: {slow: {period: 4, model: sum, average: true}}
""")
    rows = [(0, {"rate": 0}), *((t, {"rate": 0, "gauge": t}) for t in range(1, 5))]
    means, stds, _ = run(launch, [*rows, (5, {"rate": 3}), (7, {"rate": 1}), (8, {"rate": 9})])
    np.testing.assert_allclose(means["total"], [0, 2.5, 2.5 + 2 * 3 + 1], rtol=1e-5)
    assert stds["total"][1] == pytest.approx(2 / 4**0.5, rel=1e-5)


def test_a_model_that_raises_is_named_and_the_observer_goes_on(own):
    launch = own("models: {m: {type: own.py:Fragile}}\nobservers: {only: {period: 1, model: m}}")
    means, stds, replay = run(launch, [(t, {"knob": -1 if t == 3 else 10}) for t in range(19)])
    assert means["level"][:8].tolist() == [0, 10, 20, 30, 40, 50, 60, 60]
    assert stds["level"][16] > stds["level"][7]
    assert means["level"][17:].tolist() == [0, 10]
    notes = "\n".join(replay.notes())
    assert notes.count("RuntimeError: out of range, at own.py:15") == 1
    assert "1 estimates had the status bad-input" in notes


def test_a_reading_across_the_half_turn_is_neither_a_spike_nor_a_leap(own):
    launch = own("""
models: {m: {type: own.py:Compass, initial_std: {heading: 0.05}}}
sensors: {needle: {measures: heading, std: 0.05}}
observers: {only: {period: 1, model: m}}
""")
    means, _, replay = run(launch, [(t, {"needle": -3.12}) for t in range(40)])
    assert means["heading"][-1] == pytest.approx(2 * np.pi - 3.12, abs=1e-3)
    assert not replay.notes()


@pytest.fixture(scope="module")
def hydraulic():
    launch = plants.example("hydraulic")
    steps = list(simulate(launch, 0.5, duration=100, seed=2))
    return launch, steps, run(launch, [(step.t, step.channels) for step in steps])


def test_flows_and_temperatures_are_found_without_a_flow_meter(hydraulic):
    launch, steps, (means, stds, replay) = hydraulic
    truth = dict(zip(launch.names, np.array([step.truth for step in steps]).T, strict=True))
    errors = {name: (means[name] - truth[name])[40::4] for name in launch.names}
    assert not replay.notes()
    assert np.abs([errors["line1"], errors["line2"]]).max() < 0.01 * truth["line1"].mean()
    assert np.abs([errors["wall1"], errors["wall2"]]).max() < 0.5
    assert np.mean([abs(errors[name]) <= 1.96 * stds[name][40::4] + 1e-9 for name in launch.names]) > 0.88


def test_shuffled_messages_and_a_restart_from_a_checkpoint_change_no_number(hydraulic):
    launch, steps, (means, *_) = hydraulic
    bench = Bench(launch)
    bench.feed(steps[:20], settle=False)
    bench.settle()
    saved = bench.checkpoint(process := bench.process_of("hydraulics"))
    bench.kill(process)
    bench.start(process, saved)
    bench.feed(steps[20:42])
    assert bench.published["hydraulics"][40]["mean"]["line1"] == pytest.approx(means["line1"][40], rel=1e-9)
    assert bench.published["plates"][10]["mean"]["wall1"] == pytest.approx(means["wall1"][40], rel=1e-9)
    top = bench.published["system"][-1]["mean"]
    assert 2000 < max(top.values()) < 50000


def test_a_parent_stands_in_for_a_dead_nonlinear_leaf(hydraulic):
    launch, steps, (means, *_) = hydraulic
    bench = Bench(launch)
    bench.feed(steps[:22])
    bench.kill(bench.process_of("hydraulics"))
    bench.feed(steps[22:42])
    last = bench.published["hydraulics"][-1]
    assert (last["t"], last["status"]) == (20, "covered")
    assert bench.published["plates"][-1]["mean"]["wall1"] == pytest.approx(means["wall1"][40], abs=1e-3)
