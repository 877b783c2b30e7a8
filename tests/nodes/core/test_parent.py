"""A parent with one super-state of 400 J/K, tied by 10 W/K to a sink at zero, and fed by hand.

Each expected value is worked out here, from the scalar form of the equations in docs/theory.md.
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
R = VARIANCE  # of the mean, if the children's errors are the same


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


def test_it_adopts_each_pseudo_measurement_whatever_its_model_predicts():
    parent = Parent()
    for heater, one, two in np.random.default_rng(0).uniform(0, 300, (10, 3)):
        assert parent.step(heater, one=one, two=two) == pytest.approx(((one + 3 * two) / 4, R))
        assert parent.status == "ok"


def test_without_a_child_its_band_holds_the_drift_that_its_model_has_been_missing():
    """The plant gains 50 W that nobody reports, so it stays at 25 while the model heads for 20."""
    parent = Parent()
    for _ in range(60):
        parent.step(200.0, one=25, two=25)
    P, error = R, 5 * (1 - DECAY)
    for _ in range(30):
        mean, variance = parent.step(two=25)
        P = (math.sqrt(DECAY**2 * P + Q) + error) ** 2
        assert variance == pytest.approx(P, rel=0.01)
        assert abs(mean - 25) < math.sqrt(variance)
    assert 25 - mean > 0.9 * math.sqrt(variance)


def test_without_a_child_it_predicts_from_the_last_reported_inputs_with_a_growing_band():
    parent = Parent()
    parent.step(200.0, one=30, two=10)
    x, P = 15.0, R
    for _ in range(5):
        x, P = DECAY * x + (1 - DECAY) * 20, DECAY**2 * P + Q
        assert parent.step(two=99) == pytest.approx((x, P))
        assert parent.status == "partial"


def test_without_a_child_its_band_allows_for_the_heater_changing_as_it_has():
    """The reports follow the model exactly. The heater was at 100 W and 300 W in turn, and is held at 300."""
    parent, x = Parent(), 20.0
    for heater in [100.0, 300.0] * 10:
        x = DECAY * x + (1 - DECAY) * heater / 10
        parent.step(heater, one=x, two=x)
    P, watts = R, math.sqrt((200**2 + 0**2) / 2)
    for step in range(1, 20):
        P = DECAY**2 * P + Q
        assert parent.step(two=x)[1] == pytest.approx(P + (watts / 10 * (1 - DECAY**step)) ** 2)
    assert parent.step(300.0, one=x, two=x) == pytest.approx((x, R))


def test_a_degraded_child_makes_it_partial():
    parent = Parent()
    parent.step(one=30, two=10, degraded=True)
    assert parent.status == "partial"


def test_a_restored_parent_goes_on_as_if_never_stopped():
    straight, restarted = Parent(), Parent()
    for parent in (straight, restarted):
        for z in (15, 14, 16):
            parent.step(10.0 * z, one=z, two=z)
        parent.step(two=15)
    saved = link.unpack(link.pack(restarted.runner.snapshot()))
    restarted.runner = Parent().runner
    restarted.runner.restore(saved)
    assert restarted.step(two=15) == straight.step(two=15)
    assert restarted.step(50.0, one=13, two=13) == straight.step(50.0, one=13, two=13)
