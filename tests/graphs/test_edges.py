"""A law that is only named in the table works everywhere."""

import json
from dataclasses import dataclass

import pytest

from tiersense.graphs.expressions.calculus import minus, raised, times
from tiersense.graphs.expressions.syntax import Expression
from tiersense.graphs.plant.edges import EDGE_LAWS
from tiersense.graphs.plant.laws import EdgeLaw
from tiersense.orchestrator import System
from tiersense.orchestrator.cli.check.command import check

FILE = """
plant:
  vertices: {a: {capacitance: 4, initial: 1, initial_std: 0.1, disturbance: 0.001}}
  sinks: {air: {value: 0}}
  edges: [{type: new, from: a, to: air, k: 2}]
sensors: {Ta: {measures: a, std: 0.01}}
observers: {auto: {periods: [1]}}
"""


@dataclass(frozen=True)
class Linear(EdgeLaw):
    k: Expression

    def gains(self):
        return self.k, self.k


@dataclass(frozen=True)
class Square(EdgeLaw):
    k: Expression

    def power(self, tail, head):
        return times(self.k, raised(minus(tail, head), 2.0))


# 4 x' = -2 x gives exp(-t / 2), and 4 x' = -2 x^2 gives 1 / (1 + t / 2).
@pytest.mark.parametrize(("law", "at_two"), [(Linear, 0.36788), (Square, 0.5)])
def test_a_new_law_is_read_checked_simulated_and_estimated(law, at_two, monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(EDGE_LAWS, "new", law)
    (file := tmp_path / "new.yaml").write_text(FILE)
    check(str(file), as_json=True)
    assert json.loads(capsys.readouterr().out)["observers"]
    system = System.load(file)
    run = system.simulate(4, noise=False)
    assert run.truth["a"][2] == pytest.approx(at_two, rel=1e-3)
    assert system.estimate(run.t, run.channels).mean["a"][2] == pytest.approx(at_two, rel=1e-3)
