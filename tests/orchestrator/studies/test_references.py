import pytest

from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.references import from_validation

LAUNCH = """
plant: {vertices: {a: {capacitance: 1}}}
sensors: {T: {measures: a, std: 1, fuse: false}}
observers: {auto: {periods: [2]}}
"""


def test_a_tick_is_held_against_the_readings_around_it():
    stamps = [0, 1.5, 3, 9.2, 20]
    reference = from_validation(loads(LAUNCH), [(t, {"T": 10 * t}) for t in stamps])
    assert {t: row[0] for t, row in reference.values.items()} == pytest.approx(
        {0: 0, 2: 20, 4: 30, 10: 92, 20: 200}
    )
