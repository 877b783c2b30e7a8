"""The faults example, from its launch file to its alarms."""

import pytest

from fixtures.actuators import LAUNCH, alarms_of, rows_of
from tiersense.orchestrator.alarm_text import describe


def test_the_drifting_sensor_and_the_weak_pump_are_named_and_sized_early_and_nothing_else_is():
    text = (LAUNCH / "faults.yaml").read_text()
    alarms = alarms_of(text, rows_of(text, 130, 0))  # 26 s of the demo
    assert {(one["state"], one["kind"], *one["suspects"]): one["size"] for one in alarms} == {
        ("raised", "sensor-drift", "T_tank"): pytest.approx(0.03, rel=0.2),
        ("raised", "actuator", "command2"): pytest.approx(-25, abs=2),
    }


def test_a_size_is_shown_to_the_digits_that_its_band_allows():
    alarm = {"suspects": ["a", "b"], "kind": "actuator", "size": -24.9612, "size_std": 1.0, "unit": "%"}
    assert describe(alarm) == "a or b: actuator -25.0 ±2.0 %"
