from functools import cache

import numpy as np
import pytest

from fixtures import plants
from fixtures.accuracy import side_by_side
from tiersense.graphs.expressions.syntax import evaluate
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out


@cache
def rig_text():
    return plants.example("rig").text


def with_keys(observer, keys):
    indent = " " * (4 if observer == "system" else 8 if observer.startswith("loops") else 12)
    return loads(rig_text().replace(f"  {observer}:\n", f"  {observer}:\n{indent}{keys}\n"))


def node_named(planned, name):
    return next(node for node in planned.nodes if node.name == name)


@pytest.mark.parametrize("aggregation", ["timescale", "spectral"])
def test_an_automatic_tree_is_repeatable_complete_and_bounded(aggregation):
    def plan():
        tree = {"auto": {"periods": [2, 10, 60], "aggregation": aggregation}}
        return lay_out(design(plants.grid(12, observers=tree, max_order=40)), 2)

    first = plan()
    planned = first.design
    assert first.network.fingerprint == plan().network.fingerprint
    assert max(len(node.model.states) for node in planned.nodes) <= 40
    assert {(node.level, node.period) for node in planned.nodes} == {(1, 2), (2, 10), (3, 60)}
    for level in (1, 2, 3):
        covered = [
            v
            for node in planned.nodes
            if node.level == level
            for group in node.states.values()
            for v in group
        ]
        assert sorted(covered) == sorted(planned.launch.plant.vertices)
    top = planned.nodes[0].model
    assert sum(evaluate(term, {}) for _, term in top.capacitances) == pytest.approx(
        planned.nominal.capacitance.sum()
    )


def test_an_automatic_tree_cuts_the_weak_edges():
    sketch = plants.Sketch("beads")
    for cell in range(45):
        sketch.vertex(f"c{cell}", 100, 1, sensor=cell % 5 == 0)
        if cell:
            sketch.conduct(f"c{cell - 1}", f"c{cell}", 0.1 if cell % 15 == 0 else sketch.around(20))
    leaves = design(sketch.launch()).leaves
    assert [list(leaf.states) for leaf in leaves] == [[f"c{15 * i + j}" for j in range(15)] for i in range(3)]


def test_parts_that_nothing_connects_still_get_a_top_of_bounded_order():
    sketch = plants.Sketch("cells")
    for cell in range(300):
        sketch.vertex(f"c{cell}", 100, 1, sensor=True, leak=1)
    planned = design(sketch.launch({"auto": {"periods": [1]}}))
    assert len(planned.leaves) <= 30
    assert len(planned.nodes[0].states) <= 24
    assert sum(map(len, planned.nodes[0].states.values())) == 300


def test_named_groups_are_kept_and_the_levels_below_do_not_merge_across_them():
    planned = design(with_keys("system", "groups: {odd: [hx1_a, hx3_wall, tank4]}"))
    assert node_named(planned, "system").states["odd"] == ["hx1_a", "hx3_wall", "tank4"]
    assert ["hx1_a"] in node_named(planned, "loops14").states.values()


def test_order_and_overlap_are_as_asked():
    assert len(node_named(design(with_keys("loops14", "order: 4")), "loops14").states) == 4
    for keys, extra in [("overlap: 0", []), ("overlap: 1", ["hx9_b"]), ("overlap: [tank4]", ["tank4"])]:
        assert node_named(design(with_keys("loop1", keys)), "loop1").model.states[9:] == extra


def test_siblings_never_talk_directly_and_no_validation_sensor_reaches_an_observer():
    plan = lay_out(design(plants.example("rig")))
    assert len(plan.hosts) == 7
    hops = [(batch, hop) for batch in plan.batches for route in batch.routes.values() for hop in route]
    assert hops
    assert all(hop == batch.parent or hop in batch.children for batch, hop in hops)
    read = {
        plan.common.channels[s.channel]
        for batch in plan.batches
        for one in batch.filters
        for s in one.sensors
    }
    assert read == {name for name, channel in plan.network.channels.items() if channel.role == "sensor"}


@pytest.mark.parametrize("processes", [1, 2, 5, 9, 11])
def test_observers_are_packed_into_as_many_processes_as_asked(processes):
    plan = lay_out(design(plants.rigs(2, auto=False)), processes)
    assert {route.process for route in plan.network.routes} == set(range(processes))


@pytest.mark.parametrize(
    "make",
    [
        lambda: plants.grid(11),
        lambda: plants.chain(100, blind=range(30, 65)),
        plants.stiff_cuts,
        lambda: plants.valves(6),
        lambda: plants.tree(100),
    ],
    ids=["grid", "leaves without sensors", "stiff cuts", "valves", "tree"],
)
def test_the_hierarchy_is_as_accurate_and_as_honest_as_one_filter(make):
    tiers, central = side_by_side(make(), ticks=400)
    ours, theirs = tiers.levels[1], central.levels[1]
    assert len(tiers.plan.design.leaves) > 3
    assert ours.rmse < 1.05 * theirs.rmse
    assert ours.coverage > theirs.coverage - 0.05
    assert ours.std < 1.5 * theirs.std
    for level in list(tiers.levels.values())[1:]:
        assert level.rmse < 1.5 * theirs.rmse  # aggregation leaves the least known vertices on their own
        assert np.clip(level.coverage, 0.87, 0.999) == level.coverage
