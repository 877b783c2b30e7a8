"""What the planner gives to parents."""

import pytest

from fixtures import packs, plants
from fixtures.imperfect import stating
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.planning.common import common_names
from tiersense.orchestrator.studies.findings import findings


def estimated_by(planned):
    return {node.name: names for node in planned.nodes if (names := common_names(node))}


def test_each_variable_goes_to_the_lowest_parent_above_all_that_it_reaches():
    planned = design(packs.packs(2, 30))
    # The second plenum also acts on the header, which a leaf of the first pack has.
    assert estimated_by(planned) == {"pack0": ["p0_plenum"], "site": ["p1_plenum"]}


def test_the_example_has_a_vertex_a_total_and_a_parameter_and_its_leaves_publish_them():
    planned = design(plants.example("plenum"))
    assert estimated_by(planned) == {"top": ["plenum", "ends", "film"]}
    assert {"plenum", "ends"} <= {name for leaf in planned.leaves for name in leaf.published}
    assert max(len(leaf.model.states) for leaf in planned.leaves) <= 32


def test_a_pack_so_small_that_one_filter_is_cheaper_shares_one():
    planned = design(packs.plenum(100))
    assert estimated_by(planned) == {}
    assert {len(leaf.model.states) for leaf in planned.leaves} == {101}


def test_an_inputs_noise_is_common_only_if_it_acts_on_many_vertices():
    rod = stating(packs.in_tens(packs.rod_sketch(30)), {"load": {"std": 0.5}})
    assert estimated_by(design(rod)) == {"pack": ["load.noise"]}
    assert estimated_by(design(stating(plants.example("rig"), {"flow_423": {"std": 0.002}}))) == {}


def test_a_plant_whose_leaves_have_only_neighbours_has_none():
    assert estimated_by(design(plants.chain(60), share=False)) == {}


def test_hosts_that_differ_in_their_common_variables_have_different_plans():
    launch = packs.rod_sketch(60, "film").launch(signals={"film": "1 +- 30%"})
    plans = [lay_out(design(launch, share=False, common=common)) for common in (True, False)]
    assert plans[0].network.fingerprint != plans[1].network.fingerprint


@pytest.mark.parametrize(
    ("vertex", "more", "reason"),
    [({"min": 0}, {}, "it has bounds"), ({}, {"diagnosis": True}, "has diagnosis")],
)
def test_check_says_why_a_variable_is_left_to_the_leaves(vertex, more, reason):
    sketch = packs.plenum_sketch(40)
    sketch.vertices["plenum"] |= vertex
    planned = design(packs.in_tens(sketch, **more))
    (note,) = [one for one in findings(planned, []) if one.kind == "not-common"]
    assert estimated_by(planned) == {}
    assert note.names == ["plenum"]
    assert reason in note.problem
