"""Forecasts where a parent estimates a plenum, a parameter or a total for its leaves."""

import pytest

from fixtures import packs
from fixtures.forecasts import agreement, in_process, trial
from tiersense.orchestrator.forecasting import plant as plant_forecast


def metered(std, **options):
    return packs.in_tens(packs.with_meter(packs.plenum_sketch(40, **options), std, mean=["c<0..39>"]))


def with_film():
    return packs.in_tens(packs.rod_sketch(40, "film"), signals={"film": "1 +- 30%"})


@pytest.mark.parametrize(
    ("make", "sampled"),
    [
        pytest.param(lambda: metered(0.002), False, id="a precise meter"),
        pytest.param(lambda: metered(0.002), True, id="a precise meter, by samples"),
        pytest.param(
            lambda: metered(5.0, every=40, mass=100, noise=3), False, id="a plenum that is hardly seen"
        ),
        pytest.param(with_film, False, id="a shared parameter"),
    ],
)
def test_the_forecast_is_that_of_one_filter(make, sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(plant_forecast, "MOST_DENSE", 10)
    launch = make()
    assert any(batch.common for batch in in_process(launch).batches)
    distance, ratio = agreement(launch, trial(launch, 150, 30))
    assert distance.max() < 0.5
    assert 0.85 < ratio.min() <= ratio.max() < 1.5  # the estimate of a total has a margin
