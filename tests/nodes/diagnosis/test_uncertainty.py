"""Plants that differ from their launch files, with and without that uncertainty stated."""

import numpy as np
import pytest

from fixtures.imperfect import estimated, plan_of, simulated
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.replay import Replay

GRAPH = """
plant:
  defaults: {{unit: degC, initial: 20, initial_std: 1, disturbance: 2}}
  vertices: {{plate: {{capacitance: 1000}}, tank: {{capacitance: 3000}}}}
  sinks: {{water: {{value: 20}}}}
  sources: [{{into: plate, power: heater}}]
  edges:
    - {{type: conduction, from: plate, to: tank, conductance: {value}}}
    - {{type: conduction, from: tank, to: water, conductance: 150}}
sensors: {{T_plate: {{measures: plate, std: 0.1}}, T_tank: {{measures: tank, std: 0.1}}}}
observers: {{leaf: {{period: 2, vertices: [plate, tank], diagnosis: [{detector}]}}}}
"""
NAMED = """
models:
  pair:
    type: linear
    parameters:
      states: [plate, tank]
      inputs: [heater]
      A: [[-0.1, 0.06], [0.02, -0.07]]
      B:
        - [{value}]
        - [0]
      Q: [1e-5, 1e-5]
sensors: {{T_plate: {{measures: plate, std: 0.1}}, T_tank: {{measures: tank, std: 0.1}}}}
observers: {{leaf: {{period: 2, model: pair, diagnosis: [{detector}]}}}}
"""
REST = """inputs: {{heater: {{nominal: 500{meter}}}}}
scenario: {{inputs: {{heater: {{between: [300, 900], hold: 30}}}}}}
"""
ONSET = 70
ACTUATORS = "{type: unknown-input, actuators: [heater]}"


def launch_of(plant, value, detector="signatures", meter=""):
    return loads((plant + REST).format(value=value, detector=detector, meter=meter))


def rows_of(plant, value, ticks=ONSET + 10):
    return simulated(launch_of(plant, value), ticks)[0]


def raised(launch, rows):
    """The alarms with their ticks, and the sensors that were left out."""
    replay = Replay(plan_of(launch))
    alarms = [one for tick in replay.run(rows) for one in tick.alarms if one["state"] == "raised"]
    assert not [note for note in replay.notes() if "could not" in note]
    drops = replay.synchronizer.counters.drops_by_channel()
    return [(one["t"] / 2, one["suspects"][0]) for one in alarms], [k for k in drops if "faulty" in drops[k]]


def check(trusting, stating, rows):
    """The file that states nothing raises a false alarm. The other finds only a step at ONSET."""
    assert raised(trusting, rows[:ONSET])[0]
    for _, values in rows[ONSET:]:
        values["T_tank"] += 2
    alarms, left_out = raised(stating, rows)
    if "unknown-input" in stating.text:  # it names no sensor
        assert (alarms, left_out) == ([], [])
    else:
        assert ([name for _, name in alarms], left_out) == (["T_tank"], ["T_tank"])
        assert ONSET <= alarms[0][0] <= ONSET + 4


@pytest.mark.parametrize("detector", ["signatures", "injection", ACTUATORS])
@pytest.mark.parametrize(
    ("plant", "true", "said"), [(GRAPH, 42, 60), (NAMED, 0.0014, 0.001)], ids=["graph", "named"]
)
def test_a_stated_tolerance_prevents_false_alarms_and_hides_no_step(plant, true, said, detector):
    check(
        launch_of(plant, said, detector), launch_of(plant, f"{said} +- 25%", detector), rows_of(plant, true)
    )


@pytest.mark.parametrize(("plant", "value"), [(GRAPH, 60), (NAMED, 0.001)], ids=["graph", "named"])
@pytest.mark.parametrize(("gain", "noise", "meter"), [(1.3, 0, ", tolerance: 0.2"), (1, 200, ", std: 200")])
def test_so_do_an_input_s_stated_gain_error_and_noise(plant, value, gain, noise, meter):
    rows, random = rows_of(plant, value), np.random.default_rng(0)
    for _, values in rows:
        values["heater"] = gain * values["heater"] + noise * random.standard_normal()
    check(launch_of(plant, value), launch_of(plant, value, meter=meter), rows)


def test_a_drifting_sensor_is_not_learnt_as_a_parameter():
    rows = rows_of(GRAPH, 45, 200)
    for count, (_, values) in enumerate(rows):
        values["T_plate"] += 0.03 * max(count - 60, 0)
    ((mean, std),) = estimated(plan_of(launch_of(GRAPH, "60 +- 25%")), rows).learnt.values()
    assert mean == pytest.approx(45, abs=1.5)
    assert abs(mean - 45) < 3 * std
