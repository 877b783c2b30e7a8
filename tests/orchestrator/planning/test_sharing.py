"""Leaves that share one filter."""

import json
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import Bench
from fixtures import plants
from support import tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

RIG = (files("tiersense.launch") / "rig.yaml").read_text()
SHARING_RIG = RIG.replace("  system:\n", "  system:\n    share_filters: true\n")


def filters(launch):
    plan = lay_out(design(launch))
    return [len(spec.model.states) for batch in plan.batches if not batch.children for spec in batch.filters]


def estimates(launch, scheme=None, ticks=40):
    rows = [
        (step.t, step.channels) for step in simulate(launch, launch.period, duration=ticks * launch.period)
    ]
    ticks = list(Replay(lay_out(design(launch, scheme), in_process=True)).run(rows))
    return np.array([[tick.mean, tick.std] for tick in ticks])


def test_the_buildings_leaves_share_one_filter_in_any_packing():
    planned = design(plants.example("building"))
    for processes in (None, 1, 2, 5):
        (leaves,) = (batch for batch in lay_out(planned, processes).batches if not batch.children)
        assert [len(spec.model.states) for spec in leaves.filters] == [144]


def test_leaves_whose_windows_are_small_keep_their_own_filters():
    assert len(filters(plants.rigs(10))) == 20


@pytest.mark.parametrize(
    "options",
    [
        {"max_order": 48},
        {"diagnosis": True},
        {"observers": {"auto": {"periods": [2], "share_filters": False}}},
        {"observers": {"auto": {"periods": [2], "estimator": "unscented"}}},
    ],
)
def test_a_stated_max_order_diagnosis_or_another_estimator_keeps_the_filters_apart(options):
    assert filters(plants.grid(7)) == [49]
    assert len(filters(plants.grid(7, **options))) > 1


@pytest.mark.parametrize("launch", [plants.grid(8), loads(SHARING_RIG)], ids=["auto", "written"])
def test_a_filter_shared_by_all_gives_the_centralized_estimates(launch):
    assert_allclose(estimates(launch), estimates(launch, "centralized"), rtol=1e-9)


def test_leaves_of_a_nonlinear_plant_share_a_filter_and_publish_their_own_flows():
    launch = loads("""
plant:
  defaults: {capacitance: 1.0e-4, initial: 1.0e5, initial_std: 1.0e4, disturbance: 0.01}
  vertices: {a: {}, b: {}, c: {}, d: {}}
  sinks: {main: {value: 2.0e5}, tap: {value: 0}}
  edges:
    - {type: pipe, from: main, to: a, diameter: 0.02, length: 10, name: first}
    - {type: pipe, from: a, to: b, diameter: 0.02, length: 10}
    - {type: pipe, from: b, to: c, diameter: 0.02, length: 10}
    - {type: pipe, from: c, to: d, diameter: 0.02, length: 10}
    - {type: pipe, from: d, to: tap, diameter: 0.02, length: 10, name: last}
sensors: {pb: {measures: b, std: 100}, out: {measures: last, std: 0.01}}
observers: {auto: {periods: [1, 4], leaf_size: 2}}
""")
    assert len(design(launch).leaves) > 1
    assert filters(launch) == [4]
    assert_allclose(estimates(launch), estimates(launch, "centralized"), rtol=1e-6)


def test_each_leaf_of_a_shared_filter_has_its_own_status_and_a_parent_stands_in_for_them_all():
    launch = loads(SHARING_RIG)
    steps, bench = list(simulate(launch, 2.0, duration=200)), Bench(launch)
    (blind,) = [one for one in design(launch).leaves if one.name == "loop2"]
    silent = {name for name, one in launch.channels.items() if one.measures in blind.states}
    bench.feed(steps[:30])
    for step in steps[30:]:
        step.channels.update(dict.fromkeys(silent))
    bench.feed(steps[30:60])
    assert [bench.published[name][-1]["status"] for name in ("loop1", "loop2")] == [
        "missing-sensor",
        "predicting",
    ]
    bench.kill(bench.process_of("loop1"))
    bench.pass_time(30)
    bench.feed(steps[60:])
    for name in ("loop1", "loop2", "loop3", "loop4"):
        assert (bench.published[name][-1]["t"], bench.published[name][-1]["status"]) == (
            steps[-2].t,
            "covered",
        )


def test_a_written_tree_keeps_its_shared_filter_and_its_numbers(tmp_path):
    (tmp_path / "grid.yaml").write_text(plants.grid(7).text)
    assert "share one filter" in " ".join(
        tiersense("check", "grid.yaml", "--write", "out.yaml", cwd=tmp_path).stdout.split()
    )
    written = load(str(tmp_path / "out.yaml"))
    assert filters(written) == [49]
    assert_allclose(estimates(written), estimates(plants.grid(7)), rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("format: 1", "diagnosis: true", "has diagnosis"),
        ("loop4:\n            period: 2", "loop4:\n            period: 1", "period"),
        ("loop4:\n", "loop4:\n            estimator: unscented\n", "estimator"),
    ],
)
def test_leaves_that_cannot_share_are_refused_with_the_reason(old, new, reason):
    assert old in SHARING_RIG
    with pytest.raises(InputError, match=f"below 'system' cannot share a filter: .*{reason}"):
        design(loads(SHARING_RIG.replace(old, new)))


@pytest.mark.parametrize(
    ("launch", "costly"), [(plants.grid(8, max_order=60), True), (plants.rigs(6), False)]
)
def test_check_says_when_a_tree_costs_more_than_one_filter(launch, costly, tmp_path):
    (tmp_path / "plant.yaml").write_text(launch.text)
    findings = json.loads(tiersense("check", tmp_path / "plant.yaml", "--json").stdout)["findings"]
    assert any(one["kind"] == "costly-tree" for one in findings) == costly
