"""A stack of models follows its inputs, and redoes no more than it must."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tiersense.graphs.dynamics import discrete as module
from tiersense.graphs.dynamics.discrete import Dynamics
from tiersense.graphs.expressions.syntax import evaluate, parse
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


def prepare(dynamics, dt=1.0, **inputs):
    values = np.array([evaluate(term, USUAL | inputs) for term in dynamics.terms.expressions])
    dynamics.prepare(values, dt)
    return values


def test_a_stack_of_unequal_models_equals_each_alone(plant):
    models = [plant.window(names) for names in (["wall"], ["fin", "tank", "wall"], ["tank", "fin"])]
    boundaries = [np.array([20.0, 30.0]), np.zeros(0), np.array([40.0])]
    stack = Dynamics(models)
    values = prepare(stack)
    moved = stack.response(stack.terms.power(values) + stack.terms.inflow(values, np.concatenate(boundaries)))
    for index, (model, boundary) in enumerate(zip(models, boundaries, strict=True)):
        alone, n = Dynamics([model]), len(model.states)
        own = prepare(alone)
        assert_allclose(stack.F[index, :n, :n], alone.F[0], atol=1e-13)
        assert_allclose(stack.F_transposed[index, :n, :n], alone.F[0].T, atol=1e-13)
        assert_allclose(stack.Q[index, :n, :n], alone.Q[0], atol=1e-12)
        assert_allclose(
            moved[index, :n], alone.response(alone.terms.power(own) + alone.terms.inflow(own, boundary))[0]
        )
        assert not any(
            padding.any() for padding in (stack.F[index, :n, n:], stack.Q[index, n:], moved[index, n:])
        )


def test_only_the_models_that_an_input_changed_are_redone(plant, monkeypatch):
    redone, real = [], module.discretise
    monkeypatch.setattr(module, "discretise", lambda A, *rest: redone.append(len(A)) or real(A, *rest))
    models = [plant.window([name]) for name in ("fin", "wall", "tank")]
    stack, inputs = Dynamics(models), {}
    changes = [({}, [3]), ({}, []), ({"heater": 0.0}, []), ({"flow": 2.0}, [1]), ({"valve": 0.5}, [2])]
    for change, expected in [*changes, ({"level": 1.0}, [1]), ({"dt": 2.0}, [3])]:
        inputs |= change
        redone.clear()
        prepare(stack, **inputs)
        assert redone == expected, change
        fresh = Dynamics(models)
        prepare(fresh, **inputs)
        for matrix in ("F", "Q", "reach"):
            assert_allclose(getattr(stack, matrix), getattr(fresh, matrix), atol=1e-12)


@pytest.mark.parametrize(("flow", "upstream"), [(0.5, 10), (-0.5, 90)])
def test_a_tank_tends_to_the_upstream_value_whichever_way_the_flow_runs(plant, flow, upstream):
    tank = Dynamics([plant.window(["tank"])])
    values = prepare(tank, flow=flow, valve=0.0)
    after = tank.F[0] @ [50.0] + tank.response(tank.terms.power(values))[0]
    assert after == pytest.approx([upstream + (50 - upstream) * math.exp(-4 * 0.5 / 10)])


@pytest.mark.parametrize("level", [2.0, 8.0])
def test_a_shut_tank_only_integrates_and_its_capacitance_follows_its_level(plant, level):
    tank = Dynamics([plant.window(["tank"])])
    prepare(tank, 3.0)
    prepare(tank, 3.0, flow=0.0, valve=0.0, level=level)
    assert (tank.F.item(), tank.reach.item()) == (1, 0)
    assert tank.response(np.array([100.0])).item() == pytest.approx(100 * 3 / (5 * level))
    assert tank.Q.item() == pytest.approx((2 / (5 * level)) ** 2 * 3)


def test_reach_is_the_step_response_to_the_boundary(plant):
    wall = Dynamics([plant.window(["wall"])])
    prepare(wall)
    assert wall.reach.item() == pytest.approx(1 - math.exp(-(3 + 2) / 4))
