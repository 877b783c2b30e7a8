"""The batched Kalman filter and any estimator as a batch of one go through the same loop, and agree."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import restarting_at
from fixtures import plants
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay, in_process
from tiersense.orchestrator.studies.simulation import simulate

ROD = """
plant:
  defaults: {initial: 20, initial_std: 2, disturbance: 5}
  vertices:
    a: {capacitance: 100}
    b: {capacitance: 200, EXTRA}
    c: {capacitance: 100}
    d: {capacitance: 300}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: load * (1 + 0.004 * x(a))}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 10, name: heat}
    - {type: conduction, from: b, to: c, conductance: 8}
    - {type: conduction, from: c, to: d, conductance: 10}
    - {type: conduction, from: d, to: air, conductance: fan}
sensors:
  Ta: {measures: a, std: 0.1}
  Td: {measures: d, std: 0.1}
  flux: {measures: heat, std: 5}
scenario: {inputs: {load: {between: [0, 200], hold: 10}, fan: 5}}
observers:
  top:
    period: 4
    children:
      left: {period: 1, vertices: [a, b], overlap: 1, estimator: KIND}
      right: {period: 1, vertices: [c, d], overlap: 1, estimator: KIND}
"""
ALONE = "{type: extended, iterations: 2}"
"""On a linear plant this is the Kalman filter, but its option keeps it out of the batch."""


def rod(estimator, extra="unknown_load: {std: 5, time: 50}"):
    return loads(ROD.replace("KIND", estimator).replace("EXTRA", extra))


def rows_of(launch, duration=120):
    return [(step.t, step.channels) for step in simulate(launch, launch.period, duration=duration, seed=1)]


def replayed(launch, rows, engine=in_process):
    replay = Replay(lay_out(design(launch), in_process=True), engine)
    ticks = list(replay.run(rows))
    return np.array([one.mean for one in ticks]), np.array([one.std for one in ticks]), sorted(replay.notes())


def sensor_step(rows):
    return [(t, values | {"Ta": values["Ta"] + 3 * (t >= 50)}) for t, values in rows]


def spikes(rows):
    return [(t, values | {"Td": values["Td"] + 40 * (t in (30, 31, 70))}) for t, values in rows]


def silent_sensor(rows):
    return [
        (t, {name: value for name, value in values.items() if name != "Ta" or not 40 < t < 80})
        for t, values in rows
    ]


def impossible_input(rows):
    return [(t, values | {"fan": -1} if 40 < t < 50 else values) for t, values in rows]


def late_data(rows):
    rows = [(t, dict(values)) for t, values in rows]
    for at in (90, 60, 30):
        rows.insert(at + 5, (rows[at][0] - 0.4, {"Ta": rows[at][1].pop("Ta")}))
    return rows


def with_gap(plan, frames):
    return in_process(plan, (frame for frame in frames if not 40 < frame.tick < 70))


@pytest.mark.parametrize("estimator", [ALONE, "unscented"])
@pytest.mark.parametrize(
    ("harm", "note"),
    [
        (sensor_step, "misfit"),
        (spikes, "spike"),
        (silent_sensor, "missing-sensor"),
        (impossible_input, "bad-input"),
        (late_data, ""),
    ],
)
def test_estimators_agree_on_a_linear_plant_through_faults_and_late_data(estimator, harm, note):
    rows = harm(rows_of(rod("kalman")))
    (means, stds, notes), expected = replayed(rod(estimator), rows), replayed(rod("kalman"), rows)
    assert_allclose(means, expected[0], atol=1e-5)
    assert_allclose(stds, expected[1], rtol=1e-5)
    assert notes == expected[2]
    assert note in " ".join(notes)


@pytest.mark.parametrize("estimator", ["extended", ALONE])
def test_estimators_agree_after_a_sensor_step_on_a_rod_of_plain_conductances(estimator):
    plain = ROD.replace(", EXTRA", "").replace(", name: heat", "").replace(" * (1 + 0.004 * x(a))", "")
    plain = plain.replace("  flux: {measures: heat, std: 5}\n", "")
    kalman, other = (loads(plain.replace("KIND", kind)) for kind in ("kalman", estimator))
    rows = sensor_step(rows_of(kalman))
    assert_allclose(replayed(other, rows)[:2], replayed(kalman, rows)[:2], atol=1e-5)


@pytest.mark.parametrize("estimator", ["extended", ALONE])
def test_estimators_agree_across_missed_frames(estimator):
    def estimates(kind):
        plan = lay_out(design(rod(kind)), in_process=True)
        replay, found = Replay(plan), {}
        frames = (frame for t, values in rows_of(rod(kind)) for frame in replay.synchronizer.feed(t, values))
        for one in with_gap(plan, frames):
            names = plan.network.routes[one.origin].states
            found |= {(one.tick, name): pair for name, *pair in zip(names, one.mean, one.std, strict=True)}
        return found

    ours, batched = estimates(estimator), estimates("kalman")
    assert batched[70, "c"][1] > 2 * batched[40, "c"][1]
    # The two take the derivatives by the inputs at different points of the long step.
    assert_allclose([ours[key] for key in batched], list(batched.values()), rtol=0.01, atol=1e-3)


def test_a_bound_holds_in_the_batch_as_it_does_alone():
    rows = rows_of(rod("kalman", "min: -1000"))
    (means, *_), (expected, *_) = (replayed(rod(kind, "max: 24"), rows) for kind in ("kalman", "unscented"))
    assert means[:, 1].max() == 24
    assert_allclose(means, expected, atol=0.05)


@pytest.mark.parametrize("extra", ["unknown_load: {std: 5, time: 50}", "max: 24"])
@pytest.mark.parametrize("diagnosis", ["true", "false"])
def test_a_plant_that_is_linear_in_its_states_is_one_batch_whatever_is_switched_on(extra, diagnosis):
    launch = loads(f"diagnosis: {diagnosis}" + ROD.replace("KIND", "extended").replace("EXTRA", extra))
    _, leaves = lay_out(design(launch), in_process=True).batches
    assert (len(leaves.filters), leaves.estimator) == (2, None)


@pytest.mark.parametrize(
    "estimator", ["kalman", "steady-state", "unscented", "central-difference", "moving-horizon"]
)
@pytest.mark.parametrize(("std", "initial_std"), [(1e-3, 100), (1e-6, 1000)])
def test_two_precise_sensors_on_one_vertex_halve_its_variance(estimator, std, initial_std):
    launch = loads(f"""
plant: {{vertices: {{a: {{capacitance: 100, initial_std: {initial_std}, disturbance: 1000}}}}}}
sensors: {{one: {{measures: a, std: {std:.1e}}}, other: {{measures: a, std: {std:.1e}}}}}
observers: {{only: {{period: 1, vertices: [a], estimator: {estimator}}}}}
""")
    means, stds, notes = replayed(launch, [(t, {"one": 20 + std, "other": 20 - std}) for t in range(5)])
    assert_allclose(stds, std / np.sqrt(2), rtol=1e-3)
    assert_allclose(means, 20, atol=0.01 * std)
    assert notes == []


def noisy_flows(launch, ticks):
    random = np.random.default_rng(0)
    steps = list(simulate(launch, 2.0, duration=2.0 * ticks, seed=2))
    noisy = [
        {name: value * random.normal(1, 0.005 * ("flow" in name)) for name, value in step.channels.items()}
        for step in steps
    ]
    return [(step.t, values) for step, values in zip(steps, noisy, strict=True)]


def test_with_noisy_flow_meters_the_estimates_are_those_of_discretising_at_every_tick(monkeypatch):
    launch = plants.example("rig")
    rows = noisy_flows(launch, 300)
    means, stds, _ = replayed(launch, rows)
    monkeypatch.setattr("tiersense.graphs.dynamics.discrete.TOLERANCE", 0.0)
    exact_means, exact_stds, _ = replayed(launch, rows)
    assert 0 < np.abs((means - exact_means) / exact_stds).max() < 0.1
    assert_allclose(stds, exact_stds, rtol=0.02)


def test_with_noisy_flow_meters_neither_a_restart_nor_a_rewind_changes_the_numbers():
    launch = plants.example("rig")
    rows = noisy_flows(launch, 80)
    assert_allclose(replayed(launch, rows, restarting_at(61))[0], replayed(launch, rows)[0], rtol=1e-12)
    centralized = replace(launch, scheme="centralized")
    late = [(t, dict(values)) for t, values in rows]
    late.insert(75, (late[70][0], {"flow1": late[70][1].pop("flow1")}))
    assert_allclose(replayed(centralized, late)[0][-1], replayed(centralized, rows)[0][-1], rtol=1e-12)


COILS = """
plant:
  defaults: {capacitance: 100, initial: 20, initial_std: 2, disturbance: 5}
  vertices: {a: {}, b: {}, c: {}, far: {}}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: amps^2 * 0.02 * (1 + 0.0039 * (x(a) - 20))}]
  edges:
    - {type: conduction, from: a, to: b, conductance: g, name: q}
    - {type: conduction, from: b, to: c, conductance: 5}
    - {type: conduction, from: c, to: air, conductance: 5}
    - {type: conduction, from: far, to: air, conductance: 5}
sensors: {Ta: {measures: a, std: 0.1}, Tb: {measures: b, std: 0.1}, Tc: {measures: c, std: 0.1}}
scenario: {inputs: {amps: 50, g: 5}}
observers:
  top:
    period: 4
    children:
      one: {period: 1, vertices: [a], overlap: 1}
      two: {period: 1, vertices: [b, c], overlap: 0}
      three: {period: 1, vertices: [far]}
"""


def test_an_input_that_overflows_one_filter_is_replaced_by_the_last_that_worked():
    launch = loads(COILS)
    rows = rows_of(launch, 40)
    means, stds, notes = replayed(
        launch, [(t, values | {"amps": 98765} if t == 20 else values) for t, values in rows]
    )
    expected = replayed(launch, rows)
    assert_allclose([means, stds], expected[:2], atol=0.02)  # the boundary of that step is the last one too
    assert notes[0].startswith("1 estimates had the status bad-input")


def test_a_filter_that_overflows_from_the_start_spoils_no_other_in_its_batch():
    launch = loads(COILS)
    rows = rows_of(launch, 40)
    means, stds, notes = replayed(
        launch, [(t, values | {"amps": 98765} if t < 5 else values) for t, values in rows]
    )
    expected_means, expected_stds, _ = replayed(launch, rows)
    far = list(launch.names).index("far")
    assert_allclose([means[:, far], stds[:, far]], [expected_means[:, far], expected_stds[:, far]], rtol=1e-9)
    assert np.isfinite([means, stds]).all()
    assert (np.abs(means[-1] - expected_means[-1]) < expected_stds[-1]).all()
    assert "the estimate had to be repaired in one" in notes


def test_a_named_edge_follows_its_formula_while_its_conductance_is_impossible():
    launch = loads(COILS)
    rows = [(t, values | {"g": -1} if t >= 20 else values) for t, values in rows_of(launch, 30)]
    last = dict(zip(launch.names, replayed(launch, rows)[0][-1], strict=True))
    assert last["q"] == pytest.approx(last["b"] - last["a"], abs=0.2)
