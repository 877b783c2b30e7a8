"""The edge laws against their formulas, and the integrator against scipy's."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tiersense.graphs.dynamics.nonlinear import NonlinearDynamics
from tiersense.graphs.dynamics.simulator import Simulator
from tiersense.graphs.expressions.syntax import evaluate, state
from tiersense.orchestrator.launchfile import loads

AREA = math.pi * 0.01**2 / 4


def plant(edges, a="capacitance: 1", b="capacitance: 1"):
    lines = "".join(f"\n    - {{{edge}}}" for edge in edges)
    text = f"plant:\n  vertices: {{a: {{{a}}}, b: {{{b}}}}}\n  sinks: {{out: {{value: 0}}}}\n  edges:{lines}"
    return loads(text + "\nobservers: {auto: {periods: [1]}}").plant


def flow(keys, a, b):
    edge = plant([f"name: e, from: a, to: b, {keys}"], a="capacitance: 1, unit: degC").value("e")
    return evaluate(edge, {state("a"): a, state("b"): b})


def test_each_law_gives_the_flow_of_its_formula():
    pipe = "type: pipe, diameter: 0.01, length: 2, friction: 0.02, loss: 1.5, rise: 0.5"
    drop = 3e4 - 1000 * 9.80665 * 0.5
    assert flow(pipe, 4e4, 1e4) == pytest.approx(1000 * AREA * math.sqrt(2 * drop / (1000 * 5.5)))
    valve = "type: valve, diameter: 0.01, loss: 2, opening: 0.5"
    assert flow(valve, 4e4, 1e4) == pytest.approx(0.5 * 1000 * AREA * math.sqrt(2 * 3e4 / 2000))
    pump = "type: pump, diameter: 0.01, speed: 50, head: 1, head_per_speed: 0.1, head_per_pascal: 2e-5"
    head = 1 + 2e-5 * 3e4 + 5
    assert flow(pump, 1e4, 4e4) == pytest.approx(
        1000 * AREA * math.sqrt(2 * 9.80665 * (head - 3e4 / 9806.65))
    )
    glow = 0.8 * 5.670374e-8 * 2 * (773.15**4 - 293.15**4)
    assert flow("type: radiation, area: 2, emissivity: 0.8", 500, 20) == pytest.approx(glow)
    assert flow("type: expression, flow: 2 * (from - x(to))^2", 5, 2) == 18
    assert flow("type: conduction, conductance: 1 + 0.1 * from", 5, 2) == 4.5


def test_a_pipe_is_odd_in_its_drop_and_has_a_finite_slope_at_rest():
    pipe = "type: pipe, diameter: 0.01, length: 2"
    assert flow(pipe, 0, 0) == 0
    assert flow(pipe, 0, 500) == -flow(pipe, 500, 0) < 0
    assert flow(pipe, 2e-3, 0) == pytest.approx(2 * flow(pipe, 1e-3, 0))


def test_a_stiff_network_follows_an_implicit_solver_from_rest_through_reversal_and_a_shut_valve():
    hose = "capacitance: 1e-9, initial_std: 1000"
    edges = [
        "type: pump, from: out, to: a, diameter: 0.01, speed: speed, head_per_speed: 0.05",
        "type: valve, from: a, to: b, diameter: 0.01, opening: opening",
        "type: pipe, from: b, to: out, diameter: 0.01, length: 3",
    ]
    simulator, exact = Simulator(plant(edges, hose, hose), {"speed": 0, "opening": 1}), np.zeros(2)

    def through(drop, resistance):
        return AREA * math.sqrt(2000 / resistance) * drop / (drop**2 + 100) ** 0.25

    def rates(_, p, speed, opening):
        valve = opening * through(p[0] - p[1], 1)
        return np.array([through(490.3325 * speed - p[0], 1) - valve, valve - through(p[1], 9)]) / 1e-9

    for speed, opening, dt in [(0, 1, 1), (60, 1, 2e-5), (60, 1, 1), (-40, 0.3, 1), (70, 0, 1), (0, 1, 1)]:
        exact = solve_ivp(rates, (0, dt), exact, "LSODA", args=(speed, opening), rtol=1e-8, atol=1e-4).y[
            :, -1
        ]
        np.testing.assert_allclose(simulator.step({"speed": speed, "opening": opening}, dt), exact, atol=2)


def test_a_glowing_body_cools_as_the_closed_form_says_and_its_step_has_that_derivative():
    body = plant(["type: radiation, from: a, to: out, area: 1"], "capacitance: 500, unit: K, initial_std: 1")
    (moved,), F, _ = NonlinearDynamics(body.window(["a"])).advance(np.array([[1500.0]]), np.zeros(0), 60.0)
    exact = (1500.0**-3 + 3 * 5.670374419e-8 * 60 / 500) ** (-1 / 3)
    assert moved[0] == pytest.approx(exact, rel=1e-5)
    assert F[0, 0] == pytest.approx((exact / 1500) ** 4, rel=0.05)


def test_a_pumps_speed_trails_a_step_by_its_lag_and_delay_on_average():
    pump = (
        "type: pump, name: p, from: a, to: b, diameter: 1e-6, speed: u, head_per_speed: 1, lag: 2, delay: 1"
    )
    pumped = plant([pump])
    simulator, column = Simulator(pumped, {"u": 0}), list(pumped.vertices).index("p.speed")
    speeds = np.array([0, *(simulator.step({"u": 1}, 0.1)[column] for _ in range(300))])
    assert np.trapezoid(1 - speeds, dx=0.1) == pytest.approx(3, rel=1e-3)
    assert speeds[3] < 0.005
