"""The CPU time of one predict and one update, for each estimator and for FilterPy's.

    python benchmarks/estimators.py

Every model has 10 states, of which 4 are read, and a full Q. FilterPy is given the same matrices, or the
same functions and Jacobians. The cases take turns in short rounds, and each figure is a median of rounds.
"""

import statistics
import time

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from tables import header, row
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.linear import LinearModel
from tiersense.nodes.recipes import Recipe, make_estimator
from tiersense.nodes.tuning import tune

N, M, STEPS, ROUNDS = 10, 4, 50, 61
rng = np.random.default_rng(1)
F = 0.9 * np.linalg.qr(rng.normal(size=(N, N)))[0]
H = np.eye(M, N)
ROOT = 0.03 * rng.normal(size=(N, N))
Q, R, U = ROOT @ ROOT.T, np.full(M, 0.01), np.zeros(0)
NAMES = [f"x{i}" for i in range(N)]


class Bent(Model):
    """x' = F sin(x), and y = H x."""

    states, outputs = NAMES, NAMES[:M]

    def __init__(self, vectorised=True, bound=None):
        self.vectorised = vectorised
        self.bounds = dict.fromkeys(NAMES, (-bound, bound)) if bound else {}

    def step(self, x, u, dt):
        return F.dot(np.sin(x))

    def measure(self, x, u):
        return H.dot(x)

    def noise(self, x, u, dt):
        return Q

    def step_jacobian(self, x, u, dt):
        return F * np.cos(x)

    def measure_jacobian(self, x, u):
        return H


def simulate():
    x, readings = np.zeros(N), []
    for _ in range(STEPS):
        x = Bent().step(x, U, 1) + ROOT @ rng.normal(size=N)
        readings.append(H @ x + rng.normal(size=M) * np.sqrt(R))
    return readings


def ours(kind, model, data, **options):
    estimator, outputs = make_estimator(Recipe(kind, options), model), np.arange(M)
    readings = [Readings(outputs, y, R) for y in data]
    belief = estimator.start(*model.start())

    def run():
        nonlocal belief
        for one in readings:
            belief = estimator.update(estimator.predict(belief, U, 1.0), U, one)
        return belief.mean

    return run


def theirs(kind, data):
    model, arguments = Bent(), ()

    class NonlinearStep(ExtendedKalmanFilter):
        def predict_x(self, u=0):
            self.F, self.x = model.step_jacobian(self.x, U, 1.0), model.step(self.x, U, 1.0)

    if kind == "kalman":
        peer = KalmanFilter(N, M)
        peer.F, peer.H = F, H
    elif kind == "extended":
        peer, arguments = (
            NonlinearStep(N, M),
            (lambda x: model.measure_jacobian(x, U), lambda x: model.measure(x, U)),
        )
    else:
        points = MerweScaledSigmaPoints(N, alpha=1, beta=2, kappa=0)
        peer = UnscentedKalmanFilter(
            N, M, 1.0, lambda x: model.measure(x, U), lambda x, dt: model.step(x, U, dt), points
        )
    peer.x, peer.Q, peer.R = np.zeros(N), Q, np.diag(R)

    def run():
        for y in data:
            peer.predict()
            peer.update(y, *arguments)
        return peer.x

    return run


def main():
    tune()
    data = simulate()
    linear = LinearModel(NAMES, F, outputs=NAMES[:M], Q=Q, period=1)
    peers = {kind: theirs(kind, data) for kind in ("kalman", "extended", "unscented")}
    cases = [
        ("kalman", "linear", linear, {}),
        ("steady-state", "linear", linear, {}),
        ("reduced-order", "linear", linear, {}),
        ("reduced-order", "linear; `steady`", linear, {"steady": True}),
        ("extended", "nonlinear", Bent(), {}),
        ("unscented", "nonlinear, vectorised", Bent(), {}),
        ("unscented", "nonlinear, a point at a time", Bent(vectorised=False), {}),
        ("central-difference", "nonlinear, vectorised", Bent(), {}),
        ("moving-horizon", "nonlinear, bounds never met", Bent(bound=10), {}),
        ("moving-horizon", "nonlinear, bounds at times", Bent(bound=0.45), {}),
        ("moving-horizon", "nonlinear, bounds always pressing", Bent(bound=0.3), {}),
        ("bank", "nonlinear; 8 filters", Bent(), {"over": "x0", "values": list(range(8))}),
    ]
    runs = dict(enumerate(ours(kind, model, data, **options) for kind, _, model, options in cases)) | peers
    for kind, case in (("kalman", 0), ("extended", 4)):
        np.testing.assert_allclose(runs[case](), peers[kind](), atol=1e-9)

    times = {key: [] for key in runs}
    order = [
        "kalman",
        0,
        1,
        2,
        3,
        "extended",
        4,
        8,
        9,
        10,
        11,
        "unscented",
        5,
        6,
        7,
    ]  # each near its yardstick
    for _ in range(ROUNDS):
        for key in order:
            start = time.process_time()
            runs[key]()
            times[key].append((time.process_time() - start) / STEPS * 1e6)

    def ratio(one, other):
        return statistics.median(a / b for a, b in zip(times[one], times[other], strict=True))

    header("Estimator", "Model", "µs a step", "In `extended` steps", "FilterPy's time over ours")
    for case, (kind, label, _, _) in enumerate(cases):
        against = f"{ratio(kind, case):.2f}" if kind in peers else ""
        row(f"`{kind}`", label, f"{statistics.median(times[case]):.0f}", f"{ratio(case, 4):.1f}", against)


if __name__ == "__main__":
    main()
