from dataclasses import replace

import pytest

import control
import plants
from tiersense.graphs.errors import InputError
from tiersense.launch.shed import COMMANDS, LIMIT
from tiersense.orchestrator.launchfile import Steps, loads
from tiersense.orchestrator.studies.simulation import simulate


def test_the_controller_keeps_walls_that_have_no_sensor_under_the_limit_live(tmp_path):
    assert not COMMANDS.keys() & {one.measures for one in plants.example("shedding").channels.values()}
    (free, _), (held, load) = (control.run(tmp_path, 60, 5, 0, controlled) for controlled in (False, True))
    assert held.max() < LIMIT < free.max() - 2
    assert load.mean() > 500


def test_an_input_returns_to_its_own_value_when_its_limit_is_lifted():
    launch = plants.example("shedding")
    launch.scenario = replace(launch.scenario, inputs={"load1": Steps(((0.0, 400.0), (6.0, 50.0)))})
    limits = {0: 900, 2: 100, 4: 900, 6: 100}
    steps = simulate(
        launch, 2.0, duration=8, commands=lambda t: dict.fromkeys(["most_load1", "most_load2"], limits[t])
    )
    assert [(one.channels["load1"], one.channels["load2"]) for one in steps] == [
        (400, 300),
        (100, 100),
        (400, 300),
        (50, 100),
    ]


def test_a_command_must_name_an_input():
    with pytest.raises(InputError, match="no input 'T_tank1'"):
        loads(plants.example("shedding").text.replace("limits: load", "limits: T_tank"))
