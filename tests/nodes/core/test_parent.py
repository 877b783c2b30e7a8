"""A parent with one super-state of 400 J/K, tied by 10 W/K to a sink at zero, and fed by hand.

Each expected value is worked out here, from the scalar form of the equations in docs/architecture.md.
"""

import math

import numpy as np
import pytest

from tiersense.nodes.bus import link
from tiersense.nodes.core.messages import Frame, PseudoMeasurement, Roster
from tiersense.nodes.core.runner import ObserverRunner
from tiersense.nodes.core.status import WORDS
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out

PAIR = """
plant:
  vertices: {a: {capacitance: 100, disturbance: 30}, b: {capacitance: 300, disturbance: 40}}
  sinks: {air: {value: 0}}
  sources: [{into: a, power: heater}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 1}
    - {type: conduction, from: b, to: air, conductance: 10}
sensors: {Ta: {measures: a, std: 0.1}, Tb: {measures: b, std: 0.1}}
observers:
  top:
    period: 4
    groups: {both: [a, b]}
    children: {one: {period: 1, vertices: [a], overlap: 0}, two: {period: 1, vertices: [b], overlap: 0}}
"""
CAPACITANCE, VARIANCE = {"one": 100.0, "two": 300.0}, 0.5
DECAY = math.exp(-4 * 10 / 400)
Q = (30**2 + 40**2) / 400**2 * 20 * (1 - DECAY**2)
R = (100**2 + 300**2) / 400**2 * VARIANCE * math.sqrt(2)


class Parent:
    def __init__(self):
        self.plan, self.tick = lay_out(design(loads(PAIR))), -4
        self.runner = ObserverRunner(self.plan.batches[0], self.plan.common)

    def step(self, heater=0.0, degraded=False, **temperatures):
        """The mean and variance that it publishes. A child that is not named is away."""
        self.tick += 4
        away, nothing = [], np.zeros(0, int)
        for address, child in self.plan.batches[0].children.items():
            (name,), one = child.names, np.ones((1, 1))
            if name not in temperatures:
                away.append(address)
                continue
            mass, values = CAPACITANCE[name], np.full(len(child.reported), heater)
            parts = mass * temperatures[name] * one, mass**2 * VARIANCE * one[None], mass * one, values
            self.runner.handle(PseudoMeasurement(address, 0, self.tick, *parts, np.array([degraded]), None))
        self.runner.handle(Roster(away, []))
        self.runner.handle(Frame(0, self.tick, 0, [], np.zeros(3), nothing, False))
        (_, estimates), *_ = self.runner.advance()
        self.status = WORDS[estimates.statuses[0]]
        return None if estimates.mean is None else (estimates.mean.item(), estimates.std.item() ** 2)


def test_it_starts_from_the_capacitance_weighted_mean_once_every_child_has_reported():
    parent = Parent()
    assert parent.step(one=30) is None
    assert parent.step(one=30, two=10) == pytest.approx((15, R))


def test_it_weighs_its_own_prediction_against_the_pseudo_measurement():
    parent, random = Parent(), np.random.default_rng(0)
    x, P, model_error = 15.0, R, 0.0
    parent.step(one=30, two=10)
    for heater in random.uniform(0, 300, 30):
        x, P = DECAY * x + (1 - DECAY) * heater / 10, DECAY**2 * P + Q
        z = x + random.normal(0, 0.5)
        model_error = 0.9 * model_error + 0.1 * (z - x) ** 2
        P += max(model_error, (z - x) ** 2)
        x, P = x + P / (P + R) * (z - x), P * R / (P + R)
        assert abs(x - z) > 1e-4  # so that publishing the pseudo-measurement cannot pass
        assert parent.step(heater, one=z, two=z) == pytest.approx((x, R + (x - z) ** 2), rel=1e-7)
        assert parent.status == "ok"


def test_with_a_good_model_it_is_nearer_the_truth_than_noisy_pseudo_measurements_are():
    parent, noise = Parent(), np.random.default_rng(1).normal(0, math.sqrt(R), 300)
    errors = [parent.step(200.0, one=20 + error, two=20 + error)[0] - 20 for error in noise]
    assert np.std(errors) < 0.9 * noise.std()


def test_without_a_child_it_predicts_from_the_last_reported_inputs_with_a_growing_band():
    parent = Parent()
    parent.step(200.0, one=30, two=10)
    x, P = 15.0, R
    for _ in range(5):
        x, P = DECAY * x + (1 - DECAY) * 20, DECAY**2 * P + Q
        assert parent.step(two=99) == pytest.approx((x, P))
        assert parent.status == "partial"


def test_a_degraded_child_makes_it_partial():
    parent = Parent()
    parent.step(one=30, two=10, degraded=True)
    assert parent.status == "partial"


def test_a_restored_parent_goes_on_as_if_never_stopped():
    straight, restarted = Parent(), Parent()
    for parent in (straight, restarted):
        for z in (15, 14, 16):
            parent.step(100.0, one=z, two=z)
    saved = link.unpack(link.pack(restarted.runner.snapshot()))
    restarted.runner = Parent().runner
    restarted.runner.restore(saved)
    assert restarted.step(two=15) == straight.step(two=15)
    assert restarted.step(50.0, one=13, two=13) == straight.step(50.0, one=13, two=13)
