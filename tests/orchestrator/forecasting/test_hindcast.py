"""Forecasts of a plant that differs from its launch file."""

import numpy as np
import pytest

from fixtures.forecasts import in_process
from fixtures.imperfect import simulated
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.forecasting import ForecastStudy

TANK = """
plant:
  vertices:
    tank: {capacitance: 1000, initial: 20, initial_std: 5, disturbance: 100}
  sources: [{into: tank, power: POWER}]
sensors:
  T: {measures: tank, std: 0.1}
observers: {auto: {periods: [1]}}
"""


def studied(rows, horizon):
    """The file has no power. Returns the statuses of the estimate and of the forecast, and its last tick."""
    study = ForecastStudy(in_process(loads(TANK.replace("POWER", "0"))), horizon)
    *_, estimate = study.estimates(rows)
    ticks = [(one, *study.statuses.values()) for one in study.ahead()]
    return estimate.statuses[0], [status for _, status in ticks], ticks[-1][0], study.notes


def test_the_bands_of_a_model_that_is_right_stay_as_they_are():
    rows, _ = simulated(loads(TANK.replace("POWER", "0")), 1200)
    _, statuses, last, notes = studied(rows, 600)
    assert set(statuses) == {"ok"}
    assert not notes
    assert last.std[0] == pytest.approx(0.1 * 600**0.5, rel=0.01)


def test_a_power_too_small_for_the_estimate_to_notice_widens_a_long_forecast_and_makes_it_a_misfit():
    """15 W are a tenth of an innovation's std in a tick. In 600 s they are 9 K, or nearly four stds."""
    rows = [(float(t), {"T": 20 + 0.015 * t + 0.1 * (-1) ** t}) for t in range(1801)]
    estimate, statuses, last, notes = studied(rows, 600)
    assert estimate == "ok"
    assert last.std[0] == pytest.approx(9, rel=0.05)
    assert (statuses[20], statuses[-1]) == ("ok", "misfit")
    assert "s ahead the forecast has the status misfit" in notes[-1]


def test_a_model_that_has_lately_been_misfit_is_not_trusted_until_it_has_fitted_for_a_while():
    noise = np.random.default_rng(1).normal(0, 0.1, 1300)
    noise[100:200] *= 5
    rows = [(float(t), {"T": 20 + error}) for t, error in enumerate(noise)]
    estimate, statuses, _, notes = studied(rows[:450], 300)
    assert (estimate, statuses[0]) == ("ok", "misfit")
    assert "has lately been misfit" in notes[0]
    assert set(studied(rows, 300)[1]) == {"ok"}
