"""A batch of models follows its inputs, and redoes no more than it must."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from tiersense.graphs.dynamics import discrete as module
from tiersense.graphs.dynamics.compiled import CompiledPlant
from tiersense.graphs.dynamics.discrete import SETTLED, DiscreteDynamics
from tiersense.graphs.expressions.syntax import parse, state
from tiersense.graphs.plant.graph import Plant, Vertex
from tiersense.graphs.plant.laws import Advection, Conduction

USUAL = {"flow": 0.5, "valve": 1.0, "level": 2.0, "heater": 30.0}


@pytest.fixture
def plant():
    """cold -> tank -> hot by advection; tank - wall - fin - cold by conduction."""
    plant = Plant()
    plant.add_vertex("tank", Vertex(parse("5 * level"), disturbance=2.0))
    plant.add_vertex("wall", Vertex(4.0, disturbance=1.0))
    plant.add_vertex("fin", Vertex(0.01, disturbance=0.1))
    plant.add_sink("cold", 10.0)
    plant.add_sink("hot", 90.0)
    plant.add_source("wall", "heater")
    plant.add_edge("cold", "tank", Advection(4.0, "flow"))
    plant.add_edge("tank", "hot", Advection(4.0, "flow"))
    plant.add_edge("tank", "wall", Conduction(parse("3 * valve")))
    plant.add_edge("wall", "fin", Conduction(2.0))
    plant.add_edge("fin", "cold", Conduction(1.0))
    return plant


BOUNDARY = {state("tank"): 20.0, state("wall"): 40.0, state("fin"): 30.0}


class Stepper:
    def __init__(self, plant, *windows):
        self.plant = CompiledPlant([plant.window(names) for names in windows])
        self.dynamics, self.reference = DiscreteDynamics(self.plant), None

    def inputs(self, **changes):
        u = np.zeros((self.plant.count, self.plant.width))
        for row, names in zip(u, self.plant.inputs, strict=True):
            row[: len(names)] = [(USUAL | BOUNDARY | changes)[name] for name in names]
        return u

    def step(self, x=0.0, dt=1.0, **changes):
        x, u = np.broadcast_to(x, self.plant.shape), self.inputs(**changes)
        coefficients = self.plant.coefficients(u)
        self.reference = self.dynamics.follow(self.reference, coefficients)
        self.F, self.G, self.Q = transition = self.dynamics.transition(self.reference, dt)
        moved = (self.F @ x[..., None] + self.G @ self.plant.forcing(coefficients, u)[..., None])[..., 0]
        return self.dynamics.corrected(self.reference, transition, x, moved)


@pytest.fixture
def redone(monkeypatch):
    """The number of models in each discretisation."""
    counts, real = [], module.discretise
    monkeypatch.setattr(module, "discretise", lambda A, *rest: counts.append(len(A)) or real(A, *rest))
    return counts


def test_a_batch_of_unequal_models_equals_each_alone(plant):
    windows = ["wall"], ["fin", "tank", "wall"], ["tank", "fin"]
    batch = Stepper(plant, *windows)
    moved = batch.step()
    for index, names in enumerate(windows):
        alone, n = Stepper(plant, names), len(names)
        assert_allclose(moved[index, :n], alone.step()[0])
        assert_allclose(batch.F[index, :n, :n], alone.F[0], atol=1e-13)
        assert_allclose(batch.Q[index, :n, :n], alone.Q[0], atol=1e-12)
        assert not any(
            padding.any() for padding in (batch.F[index, :n, n:], batch.Q[index, n:], moved[index, n:])
        )


def test_only_the_models_that_an_input_changed_are_redone_and_a_small_step_is_exact(plant, redone):
    windows = ["fin"], ["wall"], ["tank"]
    batch, inputs = Stepper(plant, *windows), {}
    changes = [({}, [3]), ({}, []), ({"heater": 0.0}, []), ({"flow": 0.501}, [1]), ({"valve": 0.5}, [2])]
    for change, expected in [*changes, ({"level": 1.0}, [1]), ({"dt": 2.0}, [3])]:
        inputs |= change
        redone.clear()
        moved = batch.step(5.0, **inputs)
        assert redone == expected, change
        fresh = Stepper(plant, *windows)
        assert_allclose(moved, fresh.step(5.0, **inputs), rtol=1e-12)
        assert_allclose([batch.F, batch.Q], [fresh.F, fresh.Q], atol=1e-12)


@pytest.mark.parametrize("channel", ["flow", "valve", "level"])
def test_a_noisy_input_is_seldom_discretised_again_and_its_noise_still_moves_the_mean(plant, redone, channel):
    batch, random = Stepper(plant, ["tank", "wall", "fin"]), np.random.default_rng(0)
    x, errors, effects = np.array([60.0, 35.0, 25.0]), [], []

    def exact(flow, valve, level, heater):
        rates = [
            [-4 * flow - 3 * valve, 3 * valve, 0, 40 * flow],
            [3 * valve, -3 * valve - 2, 2, heater],
            [0, 2, -3, 10],
        ]
        return (expm(np.vstack([rates / np.array([[5 * level], [4], [0.01]]), np.zeros(4)])) @ [*x, 1])[:3]

    for _ in range(200):
        inputs = USUAL | {channel: USUAL[channel] * random.normal(1, 0.005)}
        errors.append(batch.step(x, **inputs)[0] - exact(**inputs))
        effects.append(exact(**inputs) - exact(**USUAL))
    assert len(redone) < 20
    assert np.linalg.norm(errors) < 0.25 * np.linalg.norm(effects)
    for _ in range(SETTLED):
        moved = batch.step(x, **inputs)
    assert_allclose(moved[0], exact(**inputs), rtol=1e-11)


@pytest.mark.parametrize(("flow", "upstream"), [(0.5, 10), (-0.5, 90)])
def test_a_tank_tends_to_the_upstream_value_whichever_way_the_flow_runs(plant, flow, upstream):
    after = Stepper(plant, ["tank"]).step(50.0, flow=flow, valve=0.0).item()
    assert after == pytest.approx(upstream + (50 - upstream) * math.exp(-4 * 0.5 / 10))


@pytest.mark.parametrize("level", [2.0, 8.0])
def test_a_shut_tank_only_integrates_and_its_capacitance_follows_its_level(plant, level):
    plant.add_source("tank", 100.0)
    tank = Stepper(plant, ["tank"])
    tank.step(dt=3.0)
    assert tank.step(7.0, 3.0, flow=0.0, valve=0.0, level=level).item() == pytest.approx(
        7 + 300 / (5 * level)
    )
    assert tank.Q.item() == pytest.approx((2 / (5 * level)) ** 2 * 3)


def test_the_input_jacobian_is_the_derivative_of_the_rates(plant):
    batch = Stepper(plant, ["tank"], ["wall", "fin"])
    jacobian = batch.plant.input_jacobian(np.array([[50.0, 0], [35, 25]]), batch.inputs())
    tank, wall = (
        dict(zip(names, rows[0], strict=False))
        for names, rows in zip(batch.plant.channels, jacobian, strict=True)
    )
    power = 4 * 0.5 * (10 - 50) + 3 * (40 - 50)
    assert tank == pytest.approx(
        {"flow": 4 * (10 - 50) / 10, "valve": 3 * (40 - 50) / 10, "level": -power / 20}, rel=1e-5
    )
    assert wall == pytest.approx({"heater": 1 / 4, "valve": 3 * (20 - 35) / 4}, rel=1e-5)


def test_only_the_channels_that_make_a_coefficient_impossible_keep_their_previous_values(plant):
    batch = Stepper(plant, ["fin"], ["wall"], ["tank"])
    u, concerned = batch.plant.usable(batch.inputs(level=-1.0, flow=0.7, heater=1.0), batch.inputs())
    assert concerned.tolist() == [False, False, True]
    assert_allclose(u, batch.inputs(flow=0.7, heater=1.0))
