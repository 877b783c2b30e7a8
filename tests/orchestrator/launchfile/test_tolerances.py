import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.launchfile.components import flat_text
from tiersense.orchestrator.planning import design
from tiersense.orchestrator.studies.findings import findings

FILE = """
signals: {film: FILM}
plant:
  PLANT
  defaults: {initial: 20}
  vertices:
    a: {capacitance: &mass MASS}
    b: {capacitance: *mass}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: load}]
  edges:
    - {type: conduction, from: a, to: b, conductance: JOINT}
    - {type: convection, from: a, to: air, conductance: 2 * film}
    - {type: convection, from: b, to: air, conductance: 3 * film}
inputs: {load: {LOAD}}
observers: {auto: {periods: [1]}}
"""


def written(**parts):
    text = FILE
    for key, value in ({"PLANT": "", "FILM": "5", "MASS": "100", "JOINT": "60", "LOAD": ""} | parts).items():
        text = text.replace(key, value)
    return text


def tolerances(text):
    return {name: (one.value, one.tolerance) for name, one in loads(text).parameters.items()}


@pytest.mark.parametrize(
    "value",
    ["60 +- 10%", "60+-10 %", "60 ± 10%", "60 +/- 10%", "60 ± 6", "60 +/- 6", "~60 +- 1e1%", "'6e1 +- 10%'"],
)
def test_a_tolerance_has_several_spellings_and_leaves_the_plant_as_it_was(value):
    text = written(JOINT=value)
    assert tolerances(text) == {"a-b.conductance": (60, pytest.approx(0.1))}
    assert loads(text).plant.window(["a", "b"]) == loads(written()).plant.window(["a", "b"])


def test_a_value_used_in_several_places_is_one_unknown():
    assert tolerances(written(FILM="5 +- 20%", MASS="100 +- 5%")) == {
        "film": (5, 0.2),
        "a.capacitance": (100, 0.05),
    }


def test_the_plants_tolerance_goes_to_each_value_that_has_none_of_its_own():
    text = written(PLANT="tolerance: 0.1", FILM="5 +- 20%", JOINT="60 +- 0%", LOAD="tolerance: 3%")
    assert tolerances(text) == {
        "film": (5, 0.2),
        "a.capacitance": (100, 0.1),
        "b.capacitance": (100, 0.1),
        "load.gain": (1, 0.03),
    }


def test_each_number_of_an_expression_may_have_its_own_and_so_may_a_bracket():
    assert tolerances(written(JOINT="5 +- 10% + (2 + load) +- 30%")) == {
        "a-b.conductance": (5, 0.1),
        "a-b.conductance#2": (1, 0.3),
    }


def test_plus_minus_without_per_cent_still_subtracts_and_check_warns_of_it():
    launch = loads(written(JOINT="60 +- 5"))
    assert launch.plant.window(["a", "b"]) == loads(written(JOINT="55")).plant.window(["a", "b"])
    assert [one.kind for one in findings(design(launch), []) if one.severity == "warning"].count(
        "plus-minus"
    ) == 1


COMPONENTS = """
plant:
  tolerance: 0.05
  components:
    tank: {type: tank, volume: 0.01, conductance: 5, ambient: 20}
    pump: {type: pump, flow: 0.05}
    plate: {type: cold_plate, power: load, volume: 3e-5, cells: 2, conductance: 60 +- 20%,
      wall: {capacitance: 900}}
  loops: {water: {path: [tank, pump, plate, tank]}}
observers: {auto: {periods: [1]}}
"""


def test_a_components_value_is_one_unknown_for_all_its_cells_also_in_the_flat_file():
    found = tolerances(COMPONENTS)
    assert found.pop("plate.conductance") == (60, 0.2)
    assert [one[1] for one in found.values()] == [0.05] * 6  # five capacitances, and the tank's loss
    flat = tolerances(flat_text(COMPONENTS))
    assert flat == found | {"factor on plate.conductance": (1, 0.2)}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (written(PLANT="tolerance: 10"), 4, "Write 10 % as 0.1"),
        (written(PLANT="tolerance: -0.1"), 4, "zero or more"),
        (written(JOINT="0 +- 10%"), 12, "tolerance is of zero"),
        (written(JOINT="60 +- -5%"), 12, "Write a tolerance as in"),
        (written(JOINT="load ± 3"), 12, "in per cent"),
        (written(JOINT="60 +- 5000%"), 12, "over 1000 %"),
        (written().replace("initial: 20", "initial: 20 +- 5%"), 5, "initial_std"),
        (written().replace("initial: 20", "max: 200 +- 5%"), 5, "cannot have a tolerance"),
        (written(LOAD="std: -1"), 15, "zero or more"),
        (COMPONENTS.replace("cells: 2", "cells: 2 +- 10%"), 7, "cannot have a tolerance"),
    ],
)
def test_a_bad_tolerance_is_refused_with_its_line(text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        loads(text)
    assert caught.value.line == line
