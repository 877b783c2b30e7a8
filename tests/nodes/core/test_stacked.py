import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from tiersense.nodes.core import stacked
from tiersense.nodes.core.leaf.gate import Gate, Record
from tiersense.nodes.core.stacked import Belief


def one(value):
    return np.full((1, 1, 1), float(value))


def test_the_filter_gives_pletts_worked_example():
    belief = Belief(one(0.5)[0], one(0))
    steps = [(1.0, 0.5, 0.35, 0.4999004, 9.9995e-6), (0.5, 0.25, 0.34, 0.499849, 1.99976e-5)]
    for before, now, y, x, P in steps:
        belief = stacked.predict(belief, one(1), one(-1e-4 * before)[0], one(1e-5))
        belief, _ = stacked.update(belief, one(0.7), one(y + 0.01 * now)[0], one(0.1))
        assert belief.mean.item() == pytest.approx(x, abs=1e-6)
        assert belief.covariance.item() == pytest.approx(P, rel=1e-4)


def test_the_unit_random_walk_settles_at_the_golden_ratio():
    belief = Belief(one(0)[0], one(0))
    for _ in range(40):
        belief, gain = stacked.update(
            stacked.predict(belief, one(1), one(0)[0], one(1)), one(1), one(0)[0], one(1)
        )
    assert gain.item() == pytest.approx((5**0.5 - 1) / 2)


def test_a_stack_matches_filterpy_with_full_noise_and_any_subset_of_sensors():
    random = np.random.default_rng(0)
    count, n, m = 3, 6, 4

    def spread(size):
        root = random.normal(size=(count, size, size))
        return root @ root.mT + 0.1 * np.eye(size)

    belief = Belief(random.normal(size=(count, n)), spread(n))
    theirs = [KalmanFilter(n, m) for _ in range(count)]
    for index, other in enumerate(theirs):
        other.x, other.P = belief.mean[index].copy(), belief.covariance[index].copy()
    for _ in range(50):
        F, shift, Q = random.normal(size=(count, n, n)) / 3, random.normal(size=(count, n)), spread(n)
        H, z, R = random.normal(size=(count, m, n)), random.normal(size=(count, m)), spread(m)
        present = random.random((count, m)) < 0.6
        belief = stacked.predict(belief, F, shift, Q)
        belief, _ = stacked.update(belief, H, np.where(present, z, np.nan), R, present)
        for index, other in enumerate(theirs):
            other.predict(u=shift[index], B=np.eye(n), F=F[index], Q=Q[index])
            if (kept := present[index]).any():
                other.dim_z = int(kept.sum())
                other.update(z[index, kept], R=R[index][np.ix_(kept, kept)], H=H[index, kept])
            np.testing.assert_allclose(belief.mean[index], other.x, atol=1e-9)
            np.testing.assert_allclose(belief.covariance[index], other.P, atol=1e-9)


def test_only_broken_beliefs_are_repaired_and_they_are_named():
    covariance = np.array([np.eye(2), [[1, 0.5], [0.5, -1e-3]], np.eye(2)])
    fallback = Belief.independent(np.full((3, 2), 7.0), np.full((3, 2), 9.0))
    mended, which = stacked.repair(Belief(np.array([[1, 2], [3, 4], [np.nan, 0]]), covariance), fallback)
    assert which.tolist() == [False, True, True]
    assert mended.mean.tolist() == [[1, 2], [3, 4], [7, 7]]
    assert np.linalg.eigvalsh(mended.covariance).min() > -1e-12
    assert stacked.repair(fallback, fallback)[1] is None


def test_the_gate_rejects_healthy_readings_no_more_often_than_asked():
    random = np.random.default_rng(0)
    gate, record, present = Gate(0.01), Record(np.ones(2000), np.zeros(2000)), np.ones(2000, bool)
    rejected = 0
    for _ in range(100):
        record, out, _ = gate.judge(record, random.normal(size=2000) ** 2, present)
        rejected += out.sum()
    assert 0.005 < rejected / 200_000 <= 0.0105


@pytest.mark.parametrize(("scale", "surprise", "patience"), [(1, 100, 3), (1, 1e6, 10), (25, 1e6, 3)])
def test_the_gate_lets_a_reading_in_after_a_run_of_rejections(scale, surprise, patience):
    gate, record, present = Gate(1e-9), Record(np.full(1, scale), np.zeros(1)), np.ones(1, bool)
    verdicts = []
    for _ in range(patience + 1):
        record, rejected, forced = gate.judge(record, np.array([surprise]), present)
        verdicts.append((bool(rejected[0]), bool(forced[0])))
    assert verdicts == [(True, False)] * patience + [(False, True)]
