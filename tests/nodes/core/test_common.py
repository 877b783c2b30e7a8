"""Parents' estimates of what their leaves have in common, beside those of one filter on the whole plant."""

import json
from functools import cache
from itertools import count

import numpy as np
import pytest
import yaml

from fixtures import packs, plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from fixtures.mishaps import END, MISHAPS, ONSET, TICKS, Trial
from tiersense.nodes.core.common.columns import bounded
from tiersense.orchestrator.launchfile import loads

COMMON, ONE, APART = {"share": False}, {"scheme": "centralized"}, {"share": False, "common": False}


def columns(launch, *names):
    return [list(launch.names).index(name) for name in names]


@pytest.mark.parametrize(
    ("make", "hubs"),
    [
        (lambda: packs.plenum(100), ["plenum"]),
        (lambda: packs.in_tens(packs.plenum_sketch(60, contact=20.0)), ["plenum"]),
        (lambda: stating(packs.in_tens(packs.plenum_sketch(40)), {"load": {"std": 3}}), ["plenum"]),
        (lambda: packs.packs(2, 30), ["header", "p0_plenum", "p1_plenum"]),
        (lambda: packs.manifold_sketch(16).launch(), ["header", "total"]),
    ],
    ids=["plenum", "stiff", "noisy input", "nested", "manifold"],
)
def test_a_common_vertex_is_known_as_well_as_one_filter_knows_it(make, hubs):
    launch = make()
    truth, (tree, one) = packs.beside_one_filter(launch, 200)
    for some in (columns(launch, *hubs), slice(None)):
        (rmse, inside, std), (least, _, least_std) = (packs.scores(run, truth, some) for run in (tree, one))
        assert rmse < 1.03 * least
        assert inside > 0.9
        assert 0.97 < std / least_std < 1.1
    assert {word for words in tree.status.values() for word in words} == {"ok"}


def test_no_cell_at_a_cut_has_a_narrower_band_than_one_filter_gives_it():
    _, (tree, one) = packs.beside_one_filter(packs.plenum(100, every=25), 120)
    assert np.min(np.array(tree.std) / np.array(one.std)) > 0.95


def test_a_shared_parameter_is_learnt_from_all_leaves_at_once():
    launch = packs.rod_sketch(100, "film").launch(signals={"film": "1 +- 30%"})
    _, runs = packs.beside_one_filter(launch, 200, schemes=[COMMON, ONE, APART], parameter_error=0.0)
    (mean, std), (best, least), (_, apart) = (run.learnt["film"] for run in runs)
    assert 0.95 < std / least < 1.1 < 1.5 < apart / least
    assert abs(mean - best) < 0.5 * least
    assert abs(mean - 1) < 3 * std


def test_a_meter_of_the_whole_improves_every_leaf_and_widens_no_window():
    bare = packs.rod_sketch(100).launch()
    launch = packs.with_meter(packs.rod_sketch(100), 0.002, mean=["c<0..99>"]).launch()
    truth, (tree, one) = packs.beside_one_filter(launch, 200)
    rows, _ = simulated(launch, 200)
    without = estimated(
        plan_of(bare, **COMMON),
        [(t, {name: row[name] for name in row if name != "meter"}) for t, row in rows],
    )
    assert (tree.std[-1, :100] < without.std[-1]).all()
    assert packs.scores(tree, truth, slice(100))[0] < 1.05 * packs.scores(one, truth, slice(100))[0]
    assert all(packs.scores(tree, truth, some)[1] > 0.9 for some in (columns(launch, "total"), slice(100)))
    assert max(len(leaf.model.states) for leaf in plan_of(launch, **COMMON).design.leaves) <= 40


def test_a_total_without_a_sensor_has_one_filters_band():
    sketch = packs.rod_sketch(40)
    sketch.totals["total"] = {"mean": ["c<0..39>"]}
    _, (tree, one) = packs.beside_one_filter(packs.in_tens(sketch), 100)
    np.testing.assert_allclose(tree.std[:, -1], one.std[:, -1], rtol=0.15)


def test_a_precise_meter_over_a_stretch_without_sensors_leaves_the_filter_stable():
    rod = plants.chain(120, blind=range(30, 80), max_order=50)
    document = yaml.safe_load(rod.text)
    document["plant"]["totals"] = {"total": {"mean": ["c<0..119>"]}}
    document["sensors"]["meter"] = {"measures": "total", "std": 0.001}
    truth, (tree, one) = packs.beside_one_filter(loads(json.dumps(document)), 250)
    assert packs.scores(tree, truth, slice(None))[0] < 1.1 * packs.scores(one, truth, slice(None))[0]
    assert tree.worst(truth)[1].all()


@pytest.mark.parametrize("tolerance", [0.0, 0.1])
def test_leaves_whose_columns_overflow_start_again_and_say_so(tolerance, monkeypatch):
    launch = packs.in_tens(packs.plenum_sketch(40))
    launch, calls = stating(launch, tolerance=tolerance) if tolerance else launch, count()

    def overflowing(U, own, covariance):
        U = bounded(U, own, covariance)
        U[0] *= np.inf if next(calls) == 40 else 1.0
        return U

    monkeypatch.setattr("tiersense.nodes.core.common.loop.bounded", overflowing)
    rows, truth = simulated(launch, 140)
    run = estimated(plan_of(launch), rows)
    errors, ok = run.worst(truth)
    assert np.isfinite(run.mean + run.std)[42:].all()
    assert not ok[:, 40:43].all()
    assert ok[:, -20:].all()
    assert errors[ok].max() < 6


def test_with_wrong_values_and_a_tolerance_the_bands_hold():
    launch = stating(packs.in_tens(packs.plenum_sketch(40)), tolerance=0.1)
    truth, (tree, one) = packs.beside_one_filter(launch, 200, parameter_error=0.1)
    (rmse, inside, _), (least, *_) = (packs.scores(run, truth, slice(None)) for run in (tree, one))
    assert rmse < 1.05 * least
    assert inside > 0.92


def test_readings_between_ticks_are_used_as_one_filter_uses_them():
    launch = packs.in_tens(packs.plenum_sketch(40))
    rows, truth = simulated(launch, 120)
    moved = []
    for t, row in rows:  # the plant moves by under a fifth of a reading's std in that time
        moved += [(t - 0.3, {name: row[name] for name in row if name != "load"}), (t, {"load": row["load"]})]
    tree, one = (estimated(plan_of(launch, **options), moved[1:]) for options in (COMMON, ONE))
    assert np.abs((tree.mean - one.mean) / one.std)[20:].max() < 0.5
    assert packs.scores(tree, truth, slice(None))[1] > 0.9


@cache
def metered():
    launch = packs.in_tens(packs.with_meter(packs.plenum_sketch(40), 0.01, mean=["c<0..39>"]))
    return launch, plan_of(launch), *simulated(launch, TICKS)


@pytest.mark.parametrize(
    ("mishap", "spared"),
    [
        (lambda trial: trial.sent("meter", lambda tick, true: 1.8 * true + 32), True),
        (lambda trial: trial.with_fault("plenum", "vertex", "step", 60.0), False),
        (MISHAPS["An input with no noise freezes"], False),
        (MISHAPS["The logger stops"], False),
    ],
    ids=["meter in degF", "load on the plenum", "frozen input", "logger stops"],
)
def test_what_is_ok_during_a_mishap_is_right_and_all_is_ok_after_it(mishap, spared):
    launch, plan, rows, truth = metered()
    rows, truth = mishap(Trial(launch, 1, rows, truth, np.random.default_rng(3)))
    run = estimated(plan, rows)
    errors, ok = run.worst(truth)
    assert not ok[:, ONSET:END].all()
    assert np.mean(errors[ok] > 6) < 0.01
    assert ok[:, -10:].all()
    assert np.abs((run.mean - truth) / run.std)[ONSET + 10 :, 0].max() < 6
    if spared:  # a wrong meter must not move the vertices
        assert np.abs(run.mean - truth)[ONSET:, :41].max() < 0.7
