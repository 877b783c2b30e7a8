"""F, G and Q against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tiersense.graphs.numerics.discretise import discretise

YEAR = 365 * 86400.0


def one(A, noise, dt):
    return [matrix[0] for matrix in discretise(np.array([A], float), np.array([noise], float), dt)]


@pytest.mark.parametrize("dt", [1e-12, 1e-3, 1.0, 77.7, YEAR])
def test_separate_lags_with_rates_a_billion_apart_match_their_closed_forms(dt):
    rate, noise = np.array([1e-6, 0.999, 1e3]), np.array([0.5, 2.0, 3.0])
    F, G, Q = one(np.diag(-rate), noise, dt)
    assert_allclose(F, np.diag(np.exp(-rate * dt)), atol=1e-14)
    assert_allclose(G, np.diag(-np.expm1(-rate * dt) / rate), rtol=1e-12)
    assert_allclose(Q, np.diag(-np.expm1(-2 * rate * dt) / (2 * rate) * noise**2), rtol=1e-10)


@pytest.mark.parametrize("dt", [0.0, 2.5, YEAR])
def test_zero_dynamics_are_a_random_walk(dt):
    F, G, Q = one(np.zeros((2, 2)), [2, 0], dt)
    assert_allclose([F, G, Q], [np.eye(2), dt * np.eye(2), np.diag([4 * dt, 0])], rtol=1e-14)


def test_a_matrix_without_eigenvectors_matches_the_double_integrator():
    F, G, Q = one([[0, 1], [0, 0]], [0, 1], 6.0)
    assert_allclose([F, G, Q], [[[1, 6], [0, 1]], [[6, 18], [0, 6]], [[72, 18], [18, 6]]], rtol=1e-13)


@pytest.mark.parametrize(("count", "n"), [(3, 1), (4, 5), (25, 20), (2, 91)])
def test_a_stack_of_mild_systems_matches_van_loan(count, n):
    random, dt, zero = np.random.default_rng(n), 1.7, np.zeros((n, n))
    stack, noises = random.normal(size=(count, n, n)) / np.sqrt(n), random.random((count, n))
    for A, noise, F, G, Q in zip(stack, noises, *discretise(stack, noises, dt), strict=True):
        held = linalg.expm(np.block([[A, np.eye(n)], [zero, zero]]) * dt)
        loan = linalg.expm(np.block([[-A, np.diag(noise**2)], [zero, A.T]]) * dt)
        assert_allclose([F, G, Q], [held[:n, :n], held[:n, n:], loan[n:, n:].T @ loan[:n, n:]], atol=1e-10)


@pytest.mark.parametrize("dt", [1e-3, 1.0, 1e4, YEAR])
def test_a_stiff_chain_matches_the_lyapunov_solution(dt):
    capacitance = np.array([1e-4, 1.0, 1e5])
    A = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -2]]) / capacitance[:, None]
    noise = 1 / capacitance
    F, G, Q = one(A, noise, dt)
    exact, steady = linalg.expm(A * dt), linalg.solve_continuous_lyapunov(A, -np.diag(noise**2))
    assert_allclose(F, exact, atol=1e-7)
    assert_allclose(A @ G, exact - np.eye(3), atol=1e-6)
    scale = np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))
    assert_allclose(Q / scale, (steady - exact @ steady @ exact.T) / scale, atol=1e-5)
    assert np.array_equal(Q, Q.T)
    assert np.linalg.eigvalsh(Q / scale).min() > 0


@pytest.mark.parametrize(("conductance", "dt"), [(1.0, 0.5), (1e6, 10.0), (1.0, YEAR)])
def test_a_closed_pair_evens_out_and_its_energy_is_a_random_walk(conductance, dt):
    capacitance, disturbance = np.array([3.0, 7.0]), np.array([0.3, 0.4])
    A = conductance * np.array([[-1, 1], [1, -1]]) / capacitance[:, None]
    F, G, Q = one(A, disturbance / capacitance, dt)
    even, rate = np.array([[0.3, 0.7]] * 2), conductance * (1 / 3 + 1 / 7)
    assert_allclose(F, even + np.exp(-rate * dt) * (np.eye(2) - even), atol=1e-8)
    assert_allclose(G, even * dt - np.expm1(-rate * dt) / rate * (np.eye(2) - even), rtol=1e-8)
    assert capacitance @ Q @ capacitance == pytest.approx(0.25 * dt, rel=1e-8)
