"""A range stands for the entries that one would otherwise type."""

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads

CHAIN = """\
plant:
  vertices:
    rod<1..3>: {capacitance: 10 * <3..1>}
  edges:
    - {type: conduction, from: rod<1..2>, to: rod<2..3>, conductance: 2}
sensors:
  T<09..10>: {measures: rod<2..3>, std: 0.1}
observers:
  all: {period: 1, vertices: [rod<1..2>, rod3]}
"""
TYPED = """\
plant:
  vertices: {rod1: {capacitance: 10 * 3}, rod2: {capacitance: 10 * 2}, rod3: {capacitance: 10 * 1}}
  edges:
    - {type: conduction, from: rod1, to: rod2, conductance: 2}
    - {type: conduction, from: rod2, to: rod3, conductance: 2}
sensors: {T09: {measures: rod2, std: 0.1}, T10: {measures: rod3, std: 0.1}}
observers:
  all: {period: 1, vertices: [rod1, rod2, rod3]}
"""


def test_ranges_mean_the_same_as_the_entries_typed_out():
    short, typed = loads(CHAIN), loads(TYPED)
    assert short.plant.vertices == typed.plant.vertices
    assert list(short.plant.graph.edges(data=True)) == list(typed.plant.graph.edges(data=True))
    assert short.channels == typed.channels
    assert list(short.observers.vertices) == ["rod1", "rod2", "rod3"]


@pytest.mark.parametrize(
    ("old", "new", "line", "problem"),
    [
        ("to: rod<2..3>", "to: rod<1..3>", 5, "<1..2> has 2 numbers, but <1..3> has 3"),
        ("T<09..10>", "T", 7, "has no entry to repeat"),
        ("  edges:", "    rod2: {capacitance: 1}\n  edges:", 4, "'rod2' is given twice, first on line 3"),
        ("rod<1..2>, rod3", "rod<1..999999999>", 9, "stand for over"),
    ],
)
def test_a_faulty_range_is_refused_at_its_line(old, new, line, problem):
    with pytest.raises(InputError, match=problem) as caught:
        loads(CHAIN.replace(old, new))
    assert caught.value.line == line
