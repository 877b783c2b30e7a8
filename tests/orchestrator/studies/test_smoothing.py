"""A smoothed replay, against an independent Rauch-Tung-Striebel smoother and against the truth."""

import inspect
import json
import math
import tempfile
from functools import cache

import numpy as np
import pytest
import yaml
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from numpy.testing import assert_allclose

from fixtures import plants
from fixtures.imperfect import estimated, plan_of, simulated
from fixtures.smoothing import rauch_tung_striebel, reference, smoothed, smoothing_plan, without
from support import retained_bytes
from tiersense.graphs.errors import InputError
from tiersense.nodes import Model
from tiersense.orchestrator import System
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.smoothing import SmoothedReplay

TANK = """
plant:
  vertices: {tank: {capacitance: 100, initial: 0, initial_std: 1, disturbance: 3}}
  sinks: {air: {value: 0}}
  sources: [{into: tank, power: heater}]
  edges: [{type: conduction, from: tank, to: air, conductance: 5, name: loss}]
sensors: {T: {measures: tank, std: 0.1}}
observers: {only: {period: 1, vertices: [tank], estimator: kalman}}
scenario: {inputs: {heater: {between: [0, 100], hold: 30}}}
"""


def tank(old="", new=""):
    return loads(TANK.replace(old, new))


def tank_reference(rows):
    """At the rows' own times, however they are spaced."""

    def steps():
        for (before, held), (t, row) in zip([rows[0], *rows], rows, strict=False):
            decay, z = math.exp((before - t) / 20), np.array([row["T"]] if "T" in row else [])
            forcing, Q = (1 - decay) * held["heater"] / 5, 0.03**2 * 10 * (1 - decay**2)
            yield np.array([[decay]]), forcing, Q * np.eye(1), np.ones((len(z), 1)), z, np.full(len(z), 0.01)

    return rauch_tung_striebel(np.zeros(1), np.eye(1), steps())


@cache
def rig_run():
    launch = plants.example("rig")
    return launch, *simulated(launch, 200)


def assert_same(run, expected, ticks=slice(None), atol=1e-7):
    assert_allclose(run.mean[:, :1], expected.mean[ticks], atol=atol)
    assert_allclose(run.std[:, :1], expected.std[ticks], atol=atol)


def test_one_filter_gives_the_numbers_of_rauch_tung_and_striebel_with_valves_that_shut_and_lost_readings():
    launch, random = plants.valves(2), np.random.default_rng(0)
    rows = [
        (t, {name: value for name, value in row.items() if name[:2] != "T_" or random.random() < 0.7})
        for t, row in simulated(launch, 200)[0]
    ]
    ours, theirs = smoothed(launch, rows, "centralized"), reference(launch, rows)
    assert_allclose(ours.mean, theirs.mean, atol=1e-6)
    assert_allclose(ours.std, theirs.std, atol=1e-6)


def test_the_leaves_are_within_5_percent_of_one_smoother_and_their_bands_are_honest():
    rows, truth = simulated(launch := plants.rigs(2, auto=False), 150)
    plan = smoothing_plan(launch)
    assert sum(len(batch.filters) for batch in plan.batches if not batch.children) > 1
    (squares, inside, std), best = (
        estimated(plan, rows, SmoothedReplay).scores(truth),
        reference(launch, rows),
    )
    assert math.sqrt(squares / best.scores(truth)[0]) < 1.05
    assert inside > 0.93
    assert std == pytest.approx(best.scores(truth)[2], rel=0.05)


def test_an_outage_of_all_sensors_is_bridged_from_both_ends():
    launch, rows, _ = rig_run()
    rows = without(rows, launch, "sensor", 60, 140)
    ours, best = smoothed(launch, rows), reference(launch, rows)
    assert np.sqrt(np.mean(((ours.mean - best.mean) / best.std)[60:140] ** 2)) < 0.2
    assert_allclose(ours.std[60:140], best.std[60:140], rtol=0.15)
    assert ours.status["loop1"][100] == "predicting"


def test_an_outage_of_the_logger_has_less_error_than_when_filtered_and_honest_bands():
    launch, rows, truth = rig_run()
    rows = without(rows, launch, "input sensor", 60, 140)
    ours, filtered = smoothed(launch, rows), estimated(plan_of(launch), rows)
    error, filter_error = (np.abs(one.mean - truth)[60:140] for one in (ours, filtered))
    assert np.mean(error**2) < 0.8 * np.mean(filter_error**2)
    assert np.mean(error <= 1.96 * ours.std[60:140]) > 0.9
    errors, ok = ours.worst(truth)
    assert errors[ok].max() < 6


@pytest.mark.parametrize(
    "estimator", ["kalman", "{type: extended, iterations: 2}", "unscented", "central-difference"]
)
def test_each_kind_of_filter_is_smoothed_exactly_on_a_linear_plant(estimator):
    rows, _ = simulated(tank(), 80)
    assert_same(smoothed(tank("kalman", estimator), rows), tank_reference(rows))


class Pendulum(Model):
    states, outputs, drift = ("angle", "rate"), ("sideways",), {"angle": 0.02, "rate": 0.2}
    initial, initial_std = {"angle": 1.0}, {"angle": 0.1, "rate": 0.3}

    def step(self, x, u, dt):
        rate = x[1] - dt * 9.81 * np.sin(x[0])
        return np.array([x[0] + dt * rate, rate])

    def measure(self, x, u):
        return np.sin(x[:1])


@pytest.mark.parametrize(("estimator", "stds"), [("extended", 0.15), ("unscented", 1e-8)])
def test_a_pendulum_is_smoothed_as_by_filterpys_unscented_smoother(estimator, stds):
    system = System(
        models={"arm": {"type": Pendulum}},
        sensors={"camera": {"measures": "sideways", "std": 0.05}},
        observers={"arm": {"period": 0.1, "model": "arm", "estimator": estimator}},
    )
    run, model = system.simulate(8, seed=1), Pendulum()
    ours = system.estimate(run.t, {"camera": np.r_[np.nan, run.channels["camera"][1:]]}, smooth=True)
    points = MerweScaledSigmaPoints(2, alpha=1, beta=2, kappa=0)
    theirs = UnscentedKalmanFilter(
        2, 1, 0.1, lambda x: np.sin(x[:1]), lambda x, dt: model.step(x, (), dt), points
    )
    theirs.x, theirs.P = np.array([1.0, 0.0]), np.diag([0.01, 0.09])
    theirs.Q, theirs.R, means, covariances = 0.1 * np.diag([0.02**2, 0.2**2]), 0.05**2, [], []
    for reading in run.channels["camera"][1:]:
        theirs.predict()
        theirs.sigmas_f = points.sigma_points(
            theirs.x, theirs.P
        )  # or its update would leave out the step's Q
        theirs.update(reading)
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    mean, covariance, _ = theirs.rts_smoother(np.array(means), np.array(covariances))
    for at, name in enumerate(model.states):
        std = covariance[:, at, at] ** 0.5
        assert np.abs((ours.mean[name][1:] - mean[:, at]) / std).max() < stds
        assert_allclose(ours.std[name][1:], std, rtol=stds / 10)


def test_readings_between_ticks_count_at_their_own_stamps():
    rows, _ = simulated(tank("period: 1", "period: 0.25"), 321)
    rows = [(t, row if at % 3 == 1 else {"heater": row["heater"]}) for at, (t, row) in enumerate(rows)]
    assert_same(smoothed(tank(), rows), tank_reference(rows), slice(None, None, 4))


def test_a_reading_that_comes_late_counts_as_if_it_had_come_in_time():
    rows, _ = simulated(tank(), 150)
    late = list(rows)
    for at in range(130, 10, -17):
        t, row = rows[at]
        late[at] = t, {"heater": row["heater"]}
        late.insert(at + 5, (t, {"T": row["T"]}))
    assert_same(smoothed(tank(), late), tank_reference(rows))


def test_a_parameter_that_is_learnt_late_is_known_from_the_start():
    rows, truth = simulated(tank("conductance: 5", "conductance: 6.5"), 300)
    rows = without(rows, tank(), "sensor", 0, 100)
    study = SmoothedReplay(smoothing_plan(tank("conductance: 5", "conductance: 5 +- 20%")))
    first = [(tick, study.parameters.latest()) for tick in study.run(rows)][:100]
    (mean,), (std,) = first[0][1]
    assert abs(mean - 6.5) < 3 * std < 0.2
    error = np.array([tick.mean[0] for tick, _ in first]) - truth[:100, 0]
    assert np.abs(error).max() < 0.4 < 0.1 * truth[:100, 0].max()
    assert np.mean(np.abs(error) <= [1.96 * tick.std[0] for tick, _ in first]) > 0.85


def test_a_misfit_is_dated_back_to_its_onset_and_no_further():
    rows, _ = simulated(launch := tank("disturbance: 3", "disturbance: 0.3"), 300)
    rows = [(t, row | {"T": row["T"] + 0.005 * max(t - 150, 0)}) for t, row in rows]
    ours, filtered = smoothed(launch, rows), estimated(plan_of(launch), rows)
    first, shown = (one.status["only"].index("misfit") for one in (ours, filtered))
    assert 140 < first < 165 < 175 < shown


def test_an_estimate_far_from_the_filters_is_not_ok_and_its_band_allows_for_both(monkeypatch):
    rows, truth = simulated(tank(), 60)
    monkeypatch.setattr(
        "tiersense.nodes.core.smoothing.backward.times", lambda P, adjoint: np.ones(adjoint.shape)
    )
    ours = smoothed(tank(), rows)  # the backward pass now puts each estimate off by 1 K
    errors, ok = ours.worst(truth)
    assert not ok.any()
    assert 1.5 < errors.min() < errors.max() < 3


def test_the_alarms_are_those_of_the_plain_replay():
    launch = tank("sensors:", "diagnosis: true\nsensors:")
    rows = [(t, row | {"T": row["T"] + 2 * (t > 40)}) for t, row in simulated(launch, 70)[0]]
    studies = Replay(plan_of(launch)), SmoothedReplay(smoothing_plan(launch))
    filtered, ours = ([tick.alarms for tick in study.run(rows)] for study in studies)
    assert ours == filtered
    assert any(ours)


def test_a_validation_sensor_scores_the_smoothed_estimates_and_changes_none():
    launch = tank("sensors: {", "sensors: {check: {measures: tank, std: 0.01, fuse: false}, ")
    (rows, _), study = simulated(launch, 80), SmoothedReplay(smoothing_plan(launch))
    expected = tank_reference(rows).mean[:, 0]
    assert_allclose([tick.mean[0] for tick in study.run(rows)], expected, atol=1e-7)
    rmse = np.sqrt(np.mean(([row["check"] for _, row in rows] - expected) ** 2))
    assert study.synchronizer.scores.table()["check"]["rmse"] == pytest.approx(rmse)


def test_memory_does_not_grow_with_the_log():
    plan = smoothing_plan(tank())

    def sizes(count):
        """The most that the study's running functions hold in each of its three passes, and its file."""
        study, most, random = SmoothedReplay(plan), [0, 0, 0], np.random.default_rng(0)

        def measure(back):
            if back in (0, 1):
                frames = [
                    one.frame for one in inspect.stack(0) if one.filename == inspect.getfile(type(study))
                ]
                held = retained_bytes(*(value for frame in frames for value in frame.f_locals.values()))
                most[int(back)] = max(most[int(back)], held)

        study.on_progress = measure
        ticks = study.run((t, {"heater": 0, "T": random.normal(0, 0.1)}) for t in range(count))
        for tick in ticks:
            if tick.t == count - 100:
                most[2] = retained_bytes(ticks)
        return np.array(most), study.spooled

    (short, short_file), (long, long_file) = sizes(384), sizes(4 * 384)
    assert short.all()
    assert long_file > 3 * short_file
    assert (long - short < 0.05 * (long_file - short_file)).all()


def test_an_estimator_without_a_smoother_is_refused_or_named():
    document = yaml.safe_load(plants.example("two-state").text)
    leaves = document["observers"]["top"]["children"]
    leaves["cold"]["estimator"] = "moving-horizon"
    launch = loads(json.dumps(document))
    rows, _ = simulated(launch, 20)
    ours, filtered = smoothed(launch, rows), estimated(plan_of(launch), rows)
    assert ours.notes == ["not smoothed, since the estimator has no smoother: cold (moving-horizon)"]
    assert_allclose(ours.mean[:, 0], filtered.mean[:, 0])
    assert (ours.std[:-1, 1] < filtered.std[:-1, 1]).all()
    leaves["hot"]["estimator"] = "moving-horizon"
    with pytest.raises(InputError, match="there is no smoother for the estimator of"):
        smoothed(loads(json.dumps(document)), rows)


def test_a_folder_that_cannot_take_the_temporary_file_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match=r"cannot keep a temporary file in .*gone"):
        smoothed(tank(), simulated(tank(), 5)[0])
