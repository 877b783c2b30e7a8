"""Forecasts against closed forms, one filter that is replayed without readings, and simulated truth."""

import math
from functools import cache

import numpy as np
import pytest

from fixtures import plants
from fixtures.forecasts import agreement, in_process, one_filter, trial
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.forecasting import plant as plant_forecast
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.forecasting import ForecastStudy, forecast
from tiersense.orchestrator.studies.simulation import simulate

TANK = """
plant:
  vertices:
    tank: {capacitance: 1000, initial: 20, initial_std: 1, disturbance: 10}
  sinks:
    air: {value: 20}
  sources:
    - {into: tank, power: POWER}
  edges:
    - {type: conduction, from: tank, to: air, conductance: 10, name: loss}
sensors:
  T: {measures: tank, std: 0.1}
observers: {auto: {periods: [1]}}
"""
"""Its time constant is 100 s, and 100 W hold it 10 K above the air."""


def tank(more="", power="P", **changes):
    text = TANK.replace("POWER", power) + more
    for old, new in changes.items():
        text = text.replace(f"{old}: 10", f"{old}: {new}")
    return loads(text)


def at_rest(ticks=60):
    return [(float(t), {"P": 0.0, "T": 20.0}) for t in range(ticks + 1)]


def test_a_planned_step_between_two_ticks_gives_the_closed_form_and_the_time_to_the_limit():
    launch = tank("forecast: {horizon: 400, limits: {tank: {min: 0, max: 25}}}")
    result = forecast(in_process(launch), at_rest(), 400, [(60, {"P": 0}), (100.5, {"P": 100})])
    assert result.t.tolist() == list(range(61, 461))
    rise = 10 * (1 - np.exp(-np.maximum(result.t - 100.5, 0) / 100))
    assert result.mean == pytest.approx(np.column_stack([20 + rise, 10 * rise]), abs=1e-9)
    settled = (10 / 1000) ** 2 * 100 / 2
    variance = settled + (result.std[0, 0] ** 2 - settled) * np.exp(-(result.t - 61) / 50)
    assert result.std == pytest.approx(np.sqrt(variance)[:, None] * [1, 10], rel=0.005)
    low, high = result.limits
    assert low == ("tank", "min", 0, None, None, None)
    assert high.expected == pytest.approx(40.5 + 100 * math.log(2), abs=0.01)
    margin = 1.96 * math.sqrt(variance[109]) / 0.05  # it crosses at 0.05 K/s
    assert (high.earliest, high.latest) == pytest.approx(
        (high.expected - margin, high.expected + margin), abs=0.15
    )


@cache
def blind_rod():
    launch = plants.chain(
        72, blind=range(20, 50), observers={"auto": {"periods": [2, 10], "share_filters": False}}
    )
    return launch, trial(launch, 100, 100)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_tree_with_leaves_that_have_no_sensor_forecasts_as_one_filter_does(sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(plant_forecast, "MOST_DENSE", 10)
    launch, run = blind_rod()
    assert len(in_process(launch).design.leaves) > 2
    distance, ratio = agreement(launch, run._replace(future=run.future[:40]))
    assert distance.max() < 0.5
    assert 0.85 < ratio.min() <= ratio.max() < 1.2


@pytest.mark.parametrize(
    ("name", "past", "ahead"), [("rig", 60, 60), ("hydraulic", 10, 10), ("cell", 40, 40)]
)
def test_valves_nonlinear_flows_and_named_models_are_forecast_as_by_one_filter(name, past, ahead):
    launch = plants.example(name)
    distance, ratio = agreement(launch, trial(launch, past, ahead))
    assert distance.max() < 0.5
    assert ratio.min() > 0.85
    assert np.median(ratio) < 1.05


def test_models_and_vertices_that_feed_each_other_at_several_periods_are_forecast_together():
    launch = plants.example("pack")
    distance, ratio = agreement(launch, trial(launch, 33, 27))
    assert distance.max() < 0.5
    assert ratio.min() > 0.85
    assert np.median(ratio) < 1.05


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize(
    ("more", "conductance"),
    [("", "10 +- 20%"), ("inputs: {P: {std: 60}}", 10), ("inputs: {P: {tolerance: 10%}}", 10)],
)
def test_tolerances_and_noisy_inputs_widen_the_bands_as_in_one_filter(
    more, conductance, sampled, monkeypatch
):
    if sampled:
        monkeypatch.setattr(plant_forecast, "MOST_DENSE", 0)
    launch = tank(more + "\nscenario: {inputs: {P: 100}}", conductance=conductance)
    run = trial(launch, 5, 150)
    run = run._replace(future=[(t, {"P": 100.0}) for t, _ in run.future])
    plan = [(run.log[-1][0], run.log[-1][1]), run.future[0]]
    plan[0] = plan[0][0], {"P": plan[0][1]["P"]}
    result, exact = (forecast(in_process(one), run.log, 150, plan) for one in (launch, tank()))
    assert result.std[-1, 0] > 3 * exact.std[-1, 0]
    assert result.std == pytest.approx(one_filter(launch, run)[1], rel=0.1)


def test_the_bands_hold_the_truth_when_a_held_input_goes_on_switching():
    """The power is the square of the input, so at zero its derivative says nothing."""
    launch = tank("scenario: {inputs: {P: {among: [0, 10], hold: 30}}}", power="P^2")
    steps = list(simulate(launch, 1.0, duration=1500, seed=2))
    study, errors = ForecastStudy(in_process(launch), 16), []
    for tick in study.estimates((step.t, step.channels) for step in steps[:-16]):
        if tick.t >= 400 and tick.t % 24 == 0:
            *_, last = study.ahead()
            errors.append((last.mean[0] - steps[int(last.t)].truth[0]) / last.std[0])
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.3
    assert "changes like those" in study.notes[0]
    planned = list(study.ahead([(study.origin, {"P": 0})]))
    assert planned[-1].std[0] < last.std[0] / 4


def test_a_slow_leaf_is_brought_up_to_the_end_of_the_log():
    launch = loads("""
plant:
  defaults: {capacitance: 100, initial: 0, initial_std: 0.1}
  vertices: {quick: {}, slow: {}}
  sources: [{into: quick, power: P}, {into: slow, power: P}]
observers:
  top: {period: 10, children: {one: {period: 1, vertices: [quick]}, ten: {period: 10, vertices: [slow]}}}
""")
    result = forecast(in_process(launch), [(float(t), {"P": 100.0}) for t in range(18)], 5)
    assert result.mean == pytest.approx(np.column_stack([result.t, result.t]))


def test_a_forecast_from_an_estimate_that_is_not_ok_says_so():
    rows = at_rest() + [(float(t), {"P": 0.0}) for t in range(61, 120)]
    sound, deaf = (forecast(in_process(tank()), some, 10) for some in (at_rest(), rows))
    assert set(sound.statuses.values()) == {"ok"}
    assert not any("not ok" in note for note in sound.notes)
    assert set(deaf.statuses.values()) == {"predicting"}
    assert "is predicting, not ok" in deaf.notes[-1]


@pytest.mark.parametrize(
    ("horizon", "plan", "said"),
    [
        (0.5, None, "Give from 1 to 1000000 seconds"),
        (math.nan, None, "the horizon is nan"),
        (1e12, None, "the horizon is 1e\\+12"),
        (10, [], "no value of any input"),
        (10, [(61, {"Q": 1})], "'Q', which is not an input"),
        (10, [(0, {"P": 1}), (10, {"P": 2})], "from t = 0 to 10, and the forecast from 60 to 70"),
        (10, [(61000, {"P": 1})], "on the log's clock"),
        (10, [(62, {"P": 1}), (62, {"P": 2})], "do not increase at t = 62"),
        (10, [(61, {"P": 1}), (62, {})], "no value of P at t = 62"),
        (10, [(61, {"P": "off"})], "'off' for P at t = 61"),
        (10, [(61, {"P": 600})], "within the input's `min` and `max`"),
        (10, [(61, {"P": 1}), (65, {"P": -1})], "no answer after t = 65"),
    ],
)
def test_a_bad_horizon_or_plan_is_refused_with_its_cause(horizon, plan, said):
    with pytest.raises(InputError, match=said):
        forecast(in_process(tank("inputs: {P: {max: 500}}", power="sqrt(P)")), at_rest(), horizon, plan)


def test_the_band_of_a_vertex_that_only_follows_its_boundary_does_not_dip():
    launch = loads("""
plant:
  defaults: {initial: 0, initial_std: 0.5}
  vertices: {plate: {capacitance: 10000, disturbance: 100}, probe: {capacitance: 10, disturbance: 0}}
  edges: [{type: conduction, from: plate, to: probe, conductance: 1}]
  sources: [{into: plate, power: P}]
scenario: {inputs: {P: 100}}
observers:
  top:
    period: 10
    children:
      one: {period: 1, vertices: [plate], overlap: 0}
      two: {period: 1, vertices: [probe], overlap: 0}
""")
    _, ratio = agreement(launch, trial(launch, 60, 30))
    assert 0.95 < ratio.min() <= ratio.max() < 1.1
