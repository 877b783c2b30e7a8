import numpy as np
import pytest

from tiersense.nodes.core.leaf.gate import Gate, GateState


def test_the_gate_rejects_healthy_readings_no_more_often_than_asked():
    random = np.random.default_rng(0)
    gate, state, present = Gate(0.01), GateState(np.ones(2000), np.zeros(2000)), np.ones(2000, bool)
    rejected = 0
    for _ in range(100):
        state, out, _ = gate.test(state, random.normal(size=2000) ** 2, present)
        rejected += out.sum()
    assert 0.005 < rejected / 200_000 <= 0.0105


@pytest.mark.parametrize(("scale", "nis", "patience"), [(1, 100, 3), (1, 1e6, 10), (25, 1e6, 3)])
def test_the_gate_lets_a_reading_in_after_a_run_of_rejections(scale, nis, patience):
    gate, state, present = Gate(1e-9), GateState(np.full(1, scale), np.zeros(1)), np.ones(1, bool)
    verdicts = []
    for _ in range(patience + 1):
        state, rejected, forced = gate.test(state, np.array([nis]), present)
        verdicts.append((bool(rejected[0]), bool(forced[0])))
    assert verdicts == [(True, False)] * patience + [(False, True)]
