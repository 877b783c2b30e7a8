import numpy as np
import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

LOAD, OFFSET = ", unknown_load: {std: 40, time: 50}", ", unknown_offset: {std: 0.5, time: 50}"
FILE = f"""
plant:
  defaults: {{initial: 20, initial_std: 1, disturbance: 2, capacitance: 100}}
  vertices: {{a: {{unit: degC{LOAD}}}, b: {{unit: degC}}}}
  sinks: {{air: {{value: 20}}}}
  edges:
    - {{type: conduction, from: a, to: b, conductance: 10}}
    - {{type: conduction, from: b, to: air, conductance: 20}}
sensors:
  Tb: {{measures: b, std: 0.1{OFFSET}}}
observers:
  top:
    period: 10
    children: {{one: {{period: 5, vertices: [a]}}, two: {{period: 5, vertices: [b]}}}}
"""


def test_wandering_loads_and_offsets_have_their_std_and_time_and_only_they_keep_the_bands_honest():
    launch = loads(FILE)
    steps = list(simulate(launch, 5.0, duration=5000, seed=0))
    truth = dict(zip(launch.names, np.array([step.truth for step in steps]).T, strict=True))
    assert truth["a.load"].std() == pytest.approx(40, rel=0.25)
    assert truth["Tb.offset"].std() == pytest.approx(0.5, rel=0.25)
    assert np.corrcoef(truth["a.load"][1:], truth["a.load"][:-1])[0, 1] == pytest.approx(
        np.exp(-0.1), abs=0.04
    )

    def inside(text):
        ticks = Replay(lay_out(design(loads(text)), in_process=True)).run(
            (one.t, one.channels) for one in steps
        )
        return np.mean(
            [abs(tick.mean[0] - a) < 1.96 * tick.std[0] for tick, a in zip(ticks, truth["a"], strict=True)]
        )

    assert 0.9 < inside(FILE) < 0.99
    assert inside(FILE.replace(LOAD, "").replace(OFFSET, "")) < 0.8


def test_a_validation_sensor_cannot_have_an_offset_to_hide_behind():
    with pytest.raises(InputError, match="only a fused sensor"):
        loads(FILE.replace("std: 0.1", "std: 0.1, fuse: false"))
