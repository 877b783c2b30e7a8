"""Smoothing where parents estimate common variables. One smoother is held to its reference elsewhere."""

import json

import numpy as np
import pytest
import yaml

from fixtures import packs, plants
from fixtures.imperfect import estimated, plan_of, simulated
from fixtures.smoothing import smoothed, smoothing_plan
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.smoothing import SmoothedReplay


@pytest.mark.parametrize(
    ("make", "hubs"),
    [
        (lambda: packs.packs(2, 30), ["header", "p0_plenum", "p1_plenum"]),
        (
            lambda: packs.manifold_sketch(16).launch({"auto": {"periods": [2, 10], "share_filters": False}}),
            ["header"],
        ),
        (lambda: packs.in_tens(packs.with_meter(packs.rod_sketch(80), 0.005, mean=["c<0..79>"])), ["c0"]),
        (lambda: packs.in_tens(packs.rod_sketch(50, "film"), signals={"film": "1 +- 20%"}), ["c0"]),
        (lambda: packs.in_tens(packs.rod_sketch(30, 5.0), slow_modes=True), ["c0"]),
    ],
    ids=["nested plenums", "manifold", "meter", "shared parameter", "slow modes"],
)
def test_common_variables_are_smoothed_as_one_smoother_does_it(make, hubs):
    rows, truth = simulated(launch := make(), 60)
    plan = smoothing_plan(launch)
    assert any(batch.common for batch in plan.batches)
    ours, best, filtered = (
        estimated(plan, rows, SmoothedReplay),
        smoothed(launch, rows, "centralized"),
        estimated(plan_of(launch), rows),
    )
    for some in ([list(launch.names).index(name) for name in hubs], slice(len(launch.plant.vertices))):
        distance, filters = (
            np.sqrt(np.mean(((one.mean - best.mean) / best.std)[:, some] ** 2)) for one in (ours, filtered)
        )
        assert distance < 0.2 < filters
        assert (ours.std / best.std)[:, some].mean() > 0.97
    assert ours.scores(truth, 0)[1] > best.scores(truth, 0)[1] - 0.01
    assert ours.worst(truth)[1].all()


def test_a_precise_meter_over_a_stretch_that_no_window_spans_is_no_worse_than_when_filtered():
    document = yaml.safe_load(plants.chain(120, blind=range(30, 80), max_order=50).text)
    document["plant"]["totals"] = {"total": {"mean": ["c<0..119>"]}}
    document["sensors"]["meter"] = {"measures": "total", "std": 0.001}
    rows, truth = simulated(launch := loads(json.dumps(document)), 160)
    ours, filtered = smoothed(launch, rows), estimated(plan_of(launch), rows)
    assert ours.scores(truth, 0)[0] < filtered.scores(truth, 0)[0]
    errors, ok = ours.worst(truth)
    assert errors[ok].max() < 6
