import numpy as np
import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.launchfile.components import flat_text
from tiersense.orchestrator.planning import design
from tiersense.orchestrator.studies.findings import findings
from tiersense.orchestrator.studies.simulation import simulate

FILE = """
plant:
  defaults: {capacitance: 1, initial_std: 0, unit: degC}
  vertices: {c1: {initial: 10}, c2: {initial: 20}, c3: {initial: 60}}
  sinks: {air: {value: 5}}
  edges:
    - {type: conduction, from: c<1..3>, to: air, conductance: 1}
  totals:
    TOTAL
observers: {auto: {periods: [1]}}
"""


@pytest.mark.parametrize(
    ("total", "value", "unit"),
    [
        ("{sum: [c<1..3>]}", 90, "degC"),
        ("{mean: [c<1..3>]}", 30, "degC"),
        ("{mean: [c1, c3], weights: [3, 2]}", 30, "degC"),
        ("{sum: [c<1..2> - air], weights: [2, 10], unit: W}", 160, "W"),
    ],
)
def test_a_total_is_published_with_its_value_and_unit(total, value, unit):
    text = FILE.replace("TOTAL", f"all: {total}")
    for launch in (loads(text), loads(flat_text(text))):
        first = next(iter(simulate(launch, 1.0, duration=2.0)))
        np.testing.assert_allclose(first.truth[list(launch.names).index("all")], value)
        assert launch.names["all"] == unit


def test_a_sensor_of_a_total_informs_all_its_vertices():
    launch = loads(
        FILE.replace("TOTAL", "all: {sum: [c1, c2]}") + "sensors: {meter: {measures: all, std: 1}}"
    )
    assert [one.names for one in findings(design(launch), []) if one.kind == "uninformed"] == [["c3"]]


@pytest.mark.parametrize(
    ("total", "cause"),
    [
        ("c1: {sum: [c2]}", "the name 'c1' is taken"),
        ("all: {unit: W}", "needs either `sum` or `mean`"),
        ("all: {sum: [c1], mean: [c2]}", "needs either `sum` or `mean`"),
        ("all: {sum: []}", "has no terms"),
        ("all: {sum: [c1, c4]}", "'c4' is made of no vertex"),
        ("all: {sum: [c1, c2], weights: [1]}", "1 weights for 2 terms"),
        ("all: {mean: [c1, c2], weights: [1, -1]}", "add up to zero"),
    ],
)
def test_a_wrong_total_is_refused_with_its_line_and_its_cause(total, cause):
    with pytest.raises(InputError, match=cause) as raised:
        loads(FILE.replace("TOTAL", total))
    assert raised.value.line == 9
