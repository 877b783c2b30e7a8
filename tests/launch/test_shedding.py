import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from fixtures import plants
from fixtures.running import Running
from support import COMMAND, until
from tiersense.graphs.errors import InputError
from tiersense.launch.shed import COMMANDS, LIMIT
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.launchfile import Steps, loads
from tiersense.orchestrator.studies.simulation import simulate


@contextmanager
def program(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_controller_keeps_walls_that_have_no_sensor_under_the_limit_live():
    """The plant waits for the controller's answer to each tick, so the machine's speed plays no part."""
    launch = plants.example("shedding")
    assert not COMMANDS.keys() & {one.measures for one in launch.channels.values()}
    walls = [list(launch.names).index(wall) for wall in COMMANDS]
    held = []

    def answered():
        channels = network.status()["channels"]
        answers = {name: channels[name] for name in COMMANDS.values()}
        if all(one["t"] == held[-1].t for one in answers.values()):
            return {name: one["value"] for name, one in answers.items()}

    with (
        Running("shedding", "--processes", 1) as network,
        program(sys.executable, "-m", "tiersense.launch.shed", network.bus) as controller,
        SensorPublisher("plant", network.bus) as plant,
    ):
        assert controller.stdout.readline()
        for step in simulate(
            launch, 2.0, duration=60, seed=0, commands=lambda t: until(answered) if held else {}
        ):
            held.append(step)
            plant.publish(step.channels, step.t)
        assert not any(one["dropped"] for one in network.status()["channels"].values())
    free = list(simulate(launch, 2.0, duration=60, seed=0))
    hottest_held, hottest_free = (max(step.truth[walls].max() for step in run) for run in (held, free))
    assert hottest_held < LIMIT < hottest_free - 2
    assert np.mean([sum(step.channels[f"load{k}"] for k in (1, 2, 3, 4)) for step in held]) > 500


def test_a_live_simulation_obeys_a_command_from_the_bus():
    flags = ["--live", "--speed=10", "--duration=inf"]
    with (
        Running("shedding", "--processes", 1) as network,
        program(*COMMAND, "simulate", "shedding", *flags, "--bus", network.bus),
        SensorPublisher("controller", network.bus) as controller,
    ):

        def load():
            return network.status()["channels"]["load1"]

        until(lambda: (load()["value"] or 0) > 7)
        controller.publish({"most_load1": 7}, load()["t"])
        until(lambda: load()["value"] == 7)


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
