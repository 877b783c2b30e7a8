"""Single Kalman filters on a whole plant, written as their users would, to time tiersense against.

Each function takes a design, and returns the CPU seconds of one tick.
"""

import statistics
import time

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy import linalg, sparse
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StateSpaceFilter

NEGLIGIBLE = 1e-9
"""Entries of F and Q below this share of the largest are dropped. It makes F sparse, and keeps subnormal
numbers from making the peers look slower than they are."""


def matrices(planned):
    """F, Q, the states that have a sensor, and those sensors' variances, at the nominal inputs."""
    period, seen = planned.launch.period, np.flatnonzero(planned.precision)
    F = linalg.expm(period * planned.nominal.A.toarray())
    F[F < NEGLIGIBLE] = 0
    return F, np.diag(period * planned.nominal.noise**2), seen, 1 / planned.precision[seen]


def median_time(tick, count):
    times = []
    for _ in range(count + 1):
        start = time.process_time()
        tick()
        times.append(time.process_time() - start)
    return statistics.median(times[1:])


def lean_update(x, P, seen, R, z):
    """H only picks states, so its products are gathered. P is updated in place, by one symmetric product."""
    HP = P[seen]
    L = linalg.cholesky(HP[:, seen] + np.diag(R), lower=True, check_finite=False)
    whitened = linalg.solve_triangular(L, np.column_stack([HP, z - x[seen]]), lower=True, check_finite=False)
    W = np.ascontiguousarray(whitened[:, :-1])
    P -= W.T @ W
    return x + W.T @ whitened[:, -1], P


def numpy_filter(planned, count=3, keep_sparse=False):
    F, Q, seen, R = matrices(planned)
    F, noise, n = sparse.csr_array(F) if keep_sparse else F, Q.diagonal(), len(F)
    belief = [np.zeros(n), np.eye(n) + 1e-3]

    def tick():
        x, P = belief
        P = F @ np.ascontiguousarray((F @ P).T)
        P.ravel()[:: n + 1] += noise
        lean_update(F @ x, P, seen, R, np.zeros(len(seen)))

    return median_time(tick, count)


def sparse_numpy_filter(planned, count=3):
    return numpy_filter(planned, count, keep_sparse=True)


def filterpy_filter(planned, count=1):
    F, Q, seen, R = matrices(planned)
    one = KalmanFilter(len(F), len(seen))
    one.F, one.Q, one.H, one.R, one.P = F, Q, np.eye(len(F))[seen], np.diag(R), np.eye(len(F)) + 1e-3

    def tick():
        one.predict()
        one.update(np.zeros(len(seen)))

    return median_time(tick, count)


def statsmodels_filter(planned, count=3):
    """Its test for convergence is off, since the gain of a plant whose flows change does not converge."""
    F, Q, seen, R = matrices(planned)
    n, identity = len(F), np.eye(len(F))
    one = StateSpaceFilter(len(seen), n, tolerance=0, transition=F, selection=identity, state_cov=Q)
    one["design"], one["obs_cov"] = identity[seen], np.diag(R)
    one.bind(np.zeros((count, len(seen))))
    one.initialize_known(np.zeros(n), identity + 1e-3)
    return median_time(one.loglike, 1) / count


def discretising_filter(planned, count=40):
    """Finds F, G and Q with SciPy's `expm` at every tick, as a plant whose conductances move requires.

    It is given A and the forcing, and has no gate, no parent, no checks and no scores.
    """
    A, dt, seen = planned.nominal.A.toarray(), planned.launch.period, np.flatnonzero(planned.precision)
    n, R = len(A), 1 / planned.precision[seen]
    held, noisy = np.zeros((2, 2 * n, 2 * n))
    held[:n, n:], noisy[:n, n:] = np.eye(n) * dt, np.diag(planned.nominal.noise**2) * dt
    belief = [np.zeros(n), np.eye(n)]

    def tick():
        x, P = belief
        held[:n, :n], noisy[:n, :n], noisy[n:, n:] = A * dt, -A * dt, A.T * dt
        top, van_loan = linalg.expm(held)[:n], linalg.expm(noisy)
        F, G = top[:, :n], top[:, n:]
        x, P = F @ x + G @ np.ones(n), F @ P @ F.T + F @ van_loan[:n, n:]
        K = np.linalg.solve(P[np.ix_(seen, seen)] + np.diag(R), P[seen]).T
        belief[:] = x - K @ x[seen], P - K @ P[seen]

    return median_time(tick, count)
