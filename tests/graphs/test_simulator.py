"""The simulator against physics, against its other path, and against HotSpot."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from support import shared
from tiersense.graphs.dynamics import simulator
from tiersense.graphs.dynamics.simulator import Simulator
from tiersense.graphs.errors import InputError
from tiersense.graphs.plant.graph import Plant, Vertex
from tiersense.graphs.plant.laws import Advection, Conduction

CAPACITANCE = np.array([0.05, 2.0, 30.0, 5.0])
AMBIENT = 318.15


@pytest.fixture(params=["dense", "sparse"])
def either_path(request, monkeypatch):
    if request.param == "sparse":
        go_sparse(monkeypatch)


def go_sparse(monkeypatch):
    monkeypatch.setattr(simulator, "_DENSE_UP_TO", 0)
    monkeypatch.setattr(simulator, "_DENSE_IF_STIFF_UP_TO", 0)


def loop():
    """A closed loop with a pump, a bypass and a heater."""
    plant = Plant()
    for name, capacitance, initial in zip(
        "abcd", CAPACITANCE.tolist(), (80.0, 20.0, 40.0, 10.0), strict=True
    ):
        plant.add_vertex(name, Vertex(capacitance, initial))
    for source, target in ("ab", "bc", "cd", "da"):
        plant.add_edge(source, target, Advection(2.0, "flow"))
    plant.add_edge("a", "c", Conduction("valve"))
    plant.add_source("b", "heater")
    return plant


def drive(plant):
    random, run = np.random.default_rng(1), Simulator(plant, {"flow": 0, "valve": 0, "heater": 0})
    for k in range(12):
        inputs, dt = (
            {"flow": random.normal(), "valve": k % 2, "heater": 50 * random.random()},
            random.random(),
        )
        yield run.step(inputs, dt), inputs["heater"] * dt


def test_the_dense_and_sparse_paths_agree(monkeypatch):
    dense = [state for state, _ in drive(loop())]
    go_sparse(monkeypatch)
    monkeypatch.delattr(simulator, "DiscreteDynamics")
    assert_allclose([state for state, _ in drive(loop())], dense, rtol=1e-11)


def test_a_closed_plant_gains_exactly_the_heaters_energy(either_path):
    states, heat = zip(*drive(loop()), strict=True)
    assert_allclose(
        np.array(states) @ CAPACITANCE, CAPACITANCE @ [80, 20, 40, 10] + np.cumsum(heat), rtol=1e-12
    )


def test_the_noise_has_the_covariance_of_the_continuous_plant(either_path):
    plant, copies, dt = Plant(), 100, 0.8
    for k in range(copies):
        plant.add_vertex(f"a{k}", Vertex(1.0, initial_std=0.0, disturbance=3.0))
        plant.add_vertex(f"b{k}", Vertex(2.0, initial_std=0.0, disturbance=1.0))
        plant.add_edge(f"a{k}", f"b{k}", Conduction(2.0))
    A, Qc = np.array([[-2.0, 2], [1, -1]]), np.diag([9, 0.25])
    Q = integrate.quad_vec(lambda s: linalg.expm(A * s) @ Qc @ linalg.expm(A.T * s), 0, dt)[0]
    run = Simulator(plant, {}, np.random.default_rng(2))
    states = np.array([run.state, *(run.step({}, dt) for _ in range(200))]).reshape(-1, copies, 2)
    kicks = (states[1:] - states[:-1] @ linalg.expm(A * dt).T).reshape(-1, 2)
    assert_allclose(kicks.T @ kicks / len(kicks), Q, rtol=0.05)  # 20,000 draws: about four standard errors


def test_a_seed_fixes_the_start_which_is_drawn_from_the_initial_belief():
    plant = Plant()
    for k in range(2000):
        plant.add_vertex(str(k), Vertex(1.0, "start", 2.0))
    first, second = (Simulator(plant, {"start": 20}, np.random.default_rng(3)).state for _ in range(2))
    assert np.array_equal(first, second)
    assert (first.mean(), first.std()) == pytest.approx((20, 2), abs=0.15)


@pytest.mark.parametrize(
    ("inputs", "problem"),
    [({"valve": -1}, "with valve = -1"), ({"valve": np.nan}, "with valve = nan"), ({}, "no value for valve")],
)
def test_an_input_that_is_impossible_or_missing_is_named(inputs, problem):
    with pytest.raises(InputError, match=problem):
        Simulator(loop(), {"flow": 1, "heater": 0} | inputs)


def table(name, delimiter=","):
    with shared(f"data/chip/{name}").open(newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.fixture
def chip():
    plant = Plant()
    plant.add_sink("ambient", AMBIENT)
    for name, capacitance, conductance in table("vertices.csv")[1:]:
        plant.add_vertex(name, Vertex(float(capacitance), AMBIENT))
        plant.add_edge(name, "ambient", Conduction(float(conductance)))
    for a, b, conductance in table("edges.csv")[1:]:
        plant.add_edge(a, b, Conduction(float(conductance)))
    names, *rows = table("gcc.ptrace", "\t")
    for name in names:
        plant.add_source(name, name)
    assert len(plant.vertices) == 132
    return plant, names, np.array(rows, float)


def test_the_chip_follows_hotspots_own_trace(chip):
    plant, names, powers = chip
    run = Simulator(plant, dict.fromkeys(names, 0.0))
    states = np.array([run.step(dict(zip(names, row, strict=True)), 0.01) for row in powers])
    measured, *trace = table("gcc_from_ambient.ttrace", "\t")
    columns = [list(plant.vertices).index(name) for name in measured]
    assert_allclose(states[:, columns], np.array(trace, float), rtol=0, atol=0.02)


def test_the_chip_reaches_hotspots_steady_state_in_one_step_of_a_year(chip):
    plant, names, powers = chip
    mean = dict(zip(names, powers.mean(axis=0), strict=True))
    state = Simulator(plant, mean).step(mean, 365 * 86400.0)
    steady = dict(table("gcc.steady", "\t"))
    assert_allclose(state, [float(steady[name]) for name in plant.vertices], rtol=0, atol=0.02)
