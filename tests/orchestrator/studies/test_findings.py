"""Each warning appears when its mistake is made, and not otherwise."""

import pytest

from fixtures import plants
from support import shared
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.planning import design
from tiersense.orchestrator.studies.error_dynamics import error_dynamics
from tiersense.orchestrator.studies.findings import findings


def found(launch, kind=None):
    planned = design(launch)
    return [one for one in findings(planned, error_dynamics(planned)) if kind in (None, one.kind)]


def brief(launch, kind):
    return [(one.severity, sorted(one.names)) for one in found(launch, kind)]


@pytest.mark.parametrize("name", ["rig", "motor", "two-state", "building"])
def test_the_examples_give_no_warning(name):
    assert [one for one in found(plants.example(name)) if one.severity == "warning"] == []


def test_flows_without_nominals_give_a_note_and_no_warning():
    all_found = found(load(shared("cases/rig/plant.yaml")))
    assert {one.severity for one in all_found} == {"note"}
    (guessed,) = (one.names for one in all_found if one.kind == "guessed-input")
    assert set(guessed) == {"flow1", "flow2", "flow3", "flow4", "flow_14", "flow_23", "flow_423"}


def test_a_stiff_cut_is_a_warning_only_when_no_overlap_absorbs_it():
    launch = plants.stiff_cuts()
    welds = sorted(f"c{cell - 1}--c{cell}" for cell in range(15, 120, 15))
    assert brief(launch, "stiff-cut") == [("note", welds)]
    for leaf in launch.observers.children:
        leaf.overlap = 0
    assert brief(launch, "stiff-cut") == [("warning", welds)]
    assert "`overlap`" in found(launch, "narrow-window")[0].mend


def test_a_max_order_that_starves_the_overlap_is_named_as_the_mend():
    (warning,) = found(plants.grid(6, max_order=6), "narrow-window")
    assert warning.mend == "Raise `max_order` from 6."


def test_a_leaf_above_max_order_is_a_warning():
    whole = {"all": {"period": 2, "vertices": [f"c{cell}" for cell in range(6)]}}
    assert brief(plants.chain(6, observers=whole, max_order=5), "large-model") == [("warning", ["all"])]
    assert brief(plants.chain(6, observers=whole, max_order=6), "large-model") == []


def test_only_vertices_that_share_no_cause_with_a_sensor_are_uninformed():
    sketch = plants.Sketch("branches")
    for name in ("upstream", "sensed", "downstream", "beside", "joining", "island", "behind_valve"):
        sketch.vertex(name, 100, 1, sensor=name == "sensed", leak=1)
    sketch.pipe(["upstream", "sensed", "downstream"], 0.1)
    sketch.pipe(["upstream", "beside"], 0.1)
    sketch.pipe(["joining", "downstream"], 0.1)
    sketch.pipe(["sensed", "behind_valve", "sensed"], "valve")
    launch = sketch.launch(inputs={"valve": {"nominal": 0}})
    assert brief(launch, "uninformed") == [("warning", ["island", "joining"])]


@pytest.mark.parametrize(
    ("inflows", "outflows", "severity"),
    [
        ([0.1], [0.1], None),
        ([0.1], [0.0333, 0.0333, 0.0333], None),
        (["p + q"], ["p", "q"], None),
        (["p"], ["0.3 * p", "0.7 * p"], None),
        (["p", "-p"], [], None),
        ([0.1], [0.09], "warning"),
        (["p"], [], "warning"),
        (["p", "q"], ["q", "2 * p"], "warning"),
        (["p"], ["q"], "note"),
        ([0.1], ["p", "q"], "note"),
    ],
)
def test_flows_are_a_warning_only_if_they_cannot_balance(inflows, outflows, severity):
    sketch = plants.Sketch("tank")
    sketch.vertex("tank", 100, 1, sensor=True)
    for flow in inflows:
        sketch.pipe(["ambient", "tank"], flow)
    for flow in outflows:
        sketch.pipe(["tank", "ambient"], flow)
    assert brief(sketch.launch(), "unbalanced-flow") == ([(severity, ["tank"])] if severity else [])
