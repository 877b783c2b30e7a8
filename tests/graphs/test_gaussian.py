from fractions import Fraction

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

from tiersense.graphs.numerics import gaussian


def one(value):
    return np.full((1, 1), float(value))


def test_the_kernel_gives_pletts_worked_example():
    x, P = 0.5, one(0)
    steps = [(1.0, 0.5, 0.35, 0.4999004, 9.9995e-6), (0.5, 0.25, 0.34, 0.499849, 1.99976e-5)]
    for before, now, y, mean, variance in steps:
        x -= 1e-4 * before
        K, P, _, _ = gaussian.correct(gaussian.predict(P, one(1), one(1e-5)), one(0.7), np.array([0.1]))
        x += K.item() * (y + 0.01 * now - 0.7 * x)
        assert x == pytest.approx(mean, abs=1e-6)
        assert P.item() == pytest.approx(variance, rel=1e-4)


def test_the_unit_random_walk_settles_at_the_golden_ratio():
    P = one(0)
    for _ in range(40):
        K, P, _, _ = gaussian.correct(gaussian.predict(P, one(1), one(1)), one(1), np.ones(1))
    assert K.item() == pytest.approx((5**0.5 - 1) / 2)


@pytest.mark.parametrize("noise", ["correlated", "independent", "precise in one system"])
def test_a_batch_matches_filterpy_with_full_process_noise_and_any_subset_of_sensors(noise):
    random = np.random.default_rng(0)
    count, n, m = 3, 6, 4

    def covariances(size):
        root = random.normal(size=(count, size, size))
        return root @ root.mT + 0.1 * np.eye(size)

    x, P = random.normal(size=(count, n)), covariances(n)
    theirs = [KalmanFilter(n, m) for _ in range(count)]
    for index, other in enumerate(theirs):
        other.x, other.P = x[index].copy(), P[index].copy()
    for _ in range(50):
        F, Q = random.normal(size=(count, n, n)) / 3, covariances(n)
        H, z, R = random.normal(size=(count, m, n)), random.normal(size=(count, m)), covariances(m)
        if noise != "correlated":
            R = R * np.eye(m)
            R[1] *= 1 if noise == "independent" else 1e-9
        present = random.random((count, m)) < 0.6
        x, P = gaussian.times(F, x), gaussian.predict(P, F, Q)
        K, P, S, weight = gaussian.correct(P, H, R if noise == "correlated" else R.diagonal(0, 1, 2), present)
        x = x + gaussian.times(K, z - gaussian.times(H, x))
        assert_allclose(S @ weight, np.broadcast_to(np.eye(m), S.shape), atol=1e-9)
        for index, other in enumerate(theirs):
            other.predict(F=F[index], Q=Q[index])
            if (kept := present[index]).any():
                other.dim_z = int(kept.sum())
                other.update(z[index, kept], R=R[index][np.ix_(kept, kept)], H=H[index, kept])
            assert_allclose(x[index], other.x, atol=1e-9)
            assert_allclose(P[index], other.P, atol=1e-9)


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize(("std", "prior"), [(1e-3, 100), (1e-6, 1000), (1e-9, 1e5)])
def test_precise_readings_of_one_state_give_the_exact_posterior(batch, std, prior):
    """The second state is correlated with the first. The right answer is worked out in fractions."""
    P = prior**2 * np.array([[1, 0.5], [0.5, 1]])
    H, R = np.array([[1.0, 0], [1, 0]]), np.array([1, 3]) * std**2
    p, r = Fraction(P[0, 0]), 1 / (1 / Fraction(R[0]) + 1 / Fraction(R[1]))
    K, posterior, _, _ = gaussian.correct(*(np.tile(one, (*batch, *[1] * one.ndim)) for one in (P, H, R)))
    variances = [float(p * r / (p + r)), float(p - p * p / 4 / (p + r))]
    assert_allclose(posterior.diagonal(0, -2, -1), np.broadcast_to(variances, (*batch, 2)), rtol=1e-3)
    assert_allclose(K, np.broadcast_to([[0.75, 0.25], [0.375, 0.125]], K.shape), rtol=1e-3)


def test_an_exact_reading_that_repeats_another_changes_nothing():
    K, P, _, _ = gaussian.correct(
        np.array([[0.3, 0.1], [0.1, 0.7]]), np.array([[1.0, 1], [1, 1]]), np.zeros(2)
    )
    assert_allclose(K.sum(axis=1), [0.4 / 1.2, 0.8 / 1.2])
    assert_allclose(P, (0.3 - 0.4**2 / 1.2) * np.array([[1, -1], [-1, 1]]))


def test_only_broken_beliefs_are_repaired_and_they_are_named():
    covariance = np.array([np.eye(2), [[1, 0.5], [0.5, -1e-3]], np.eye(2)])
    first = np.full((3, 2), 7.0), gaussian.diagonal(np.full((3, 2), 9.0))
    mean, P, which = gaussian.repair(np.array([[1, 2], [3, 4], [np.nan, 0]]), covariance, *first)
    assert which.tolist() == [False, True, True]
    assert mean.tolist() == [[1, 2], [3, 4], [7, 7]]
    assert np.linalg.eigvalsh(P).min() > -1e-12
    assert gaussian.repair(*first, *first)[2] is None
