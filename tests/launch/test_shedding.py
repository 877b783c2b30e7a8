import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from fixtures import plants
from fixtures.control import closed_loop
from fixtures.imperfect import stating
from fixtures.running import Running
from support import COMMAND, until
from tiersense.graphs.errors import InputError
from tiersense.launch.predictive import PredictiveController, quadratic_program
from tiersense.launch.shed import COMMANDS, LIMIT, proportional
from tiersense.nodes import Estimate, SensorPublisher
from tiersense.orchestrator.launchfile import Steps, loads
from tiersense.orchestrator.studies.simulation import simulate


@contextmanager
def program(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("module", ["shed", "predictive"])
def test_a_controller_keeps_walls_that_have_no_sensor_under_the_limit_live(module):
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
        program(sys.executable, "-m", f"tiersense.launch.{module}", network.bus) as controller,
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


@pytest.mark.parametrize(
    ("stated", "case"),
    [({}, {}), ({"tolerance": "10%"}, {"parameter_error": 0.1}), ({}, {"delay": 3})],
    ids=str,
)
def test_the_predictive_controller_holds_the_limit_with_more_load_than_the_proportional_one(stated, case):
    launch = stating(plants.example("shedding"), **stated)
    (_, simple_load), (hottest, load) = (
        closed_loop(launch, rule, 600, seed=0, **case) for rule in (proportional, PredictiveController())
    )
    assert hottest[10:].max() < LIMIT
    assert load[10:].mean() > simple_load[10:].mean()


def settled_load(wall, fluid, std=0.2):
    controller, mean = PredictiveController(), {"cp1_wall": wall, "cp1_fluid": fluid}
    estimate = Estimate(observer="loop1", t=0, mean=mean, std=dict.fromkeys(mean, std), status="ok")
    return [controller(estimate)["most_load1"] for _ in range(60)][-1]


def test_a_cold_plate_gets_its_full_load_and_one_that_is_too_hot_or_unknown_gets_none():
    assert settled_load(10, 10) == pytest.approx(600)
    assert settled_load(40, 30) == pytest.approx(0, abs=0.01)
    assert settled_load(10, 10, std=20) == pytest.approx(0, abs=0.01)


def test_the_quadratic_program_agrees_with_a_general_solver():
    random = np.random.default_rng(0)
    root, A = random.normal(size=(2, 8, 5))
    H, g, b = root.T @ root, random.normal(0, 10, 5), random.uniform(0, 1, 8)
    within = {"type": "ineq", "fun": lambda u: b - A @ u}
    expected = minimize(lambda u: u @ H @ u / 2 - g @ u, np.zeros(5), constraints=within, tol=1e-10).x
    assert np.isclose(A @ expected, b).any()  # so that the constraints matter
    assert quadratic_program(H, g, A, b) == pytest.approx(expected, abs=1e-5)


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
