"""An absurd number is refused at once, with its limit and the fix."""

import math

import numpy as np
import pytest

from support import retained_bytes, tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator import System
from tiersense.orchestrator.cli.compare.runs import Comparison
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.logs import LogOptions
from tiersense.orchestrator.studies import memory

ROD = """
plant:
  defaults: {initial: 20, initial_std: 2, disturbance: 1, capacitance: 100}
  vertices: {a: {capacitance: ~100}, b<1..60>: {}}
  sources: [{into: a, power: heater}]
sensors: {Ta: {measures: a, std: 0.2}}
inputs: {heater: {nominal: 1}}
observers: {auto: {periods: [1]}}
"""


@pytest.fixture
def rod(tmp_path):
    (tmp_path / "rod.yaml").write_text(ROD)
    (tmp_path / "long.yaml").write_text(ROD + "scenario: {duration: 1e12}\n")
    (tmp_path / "log.csv").write_text("heater,Ta\n" + "1,20\n" * 9)
    (tmp_path / "gap.csv").write_text("time,heater\n0,1\n1e10,2\n")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare rod.yaml --duration 1e12", "Give at most"),
        ("compare rod.yaml --duration inf", "Give at most"),
        ("compare long.yaml", "the scenario's duration"),
        ("simulate rod.yaml -o out --duration 1e12", "at most 1e+09"),
        ("simulate long.yaml -o - --truth out", "at most 1e+09"),
        ("simulate rod.yaml -o out --inputs gap.csv", "gap of 1e+10 s"),
        ("replay rod.yaml log.csv -o out --dt 1e308", "to 1e9"),
        ("fit rod.yaml log.csv --dt 1 -o out --every 1000000000", "from 1 to 9"),
        ("place rod.yaml -k 30 --exhaustive", "1,000,000,000"),
    ],
)
def test_a_command_refuses_what_it_could_never_finish(rod, command, words):
    assert words in tiersense(*command.split(), status=2, cwd=rod).stderr
    assert not (rod / "out").exists()


@pytest.mark.parametrize(
    "bad", [1e12, 10**400, math.inf, math.nan, -1, 0, "60", [60]], ids=lambda one: f"{one!r:.9}"
)
def test_a_system_refuses_an_absurd_duration_or_horizon(rod, bad):
    system = System.load(rod / "rod.yaml")
    with pytest.raises(InputError, match="duration"):
        system.simulate(bad)
    with pytest.raises(InputError, match="horizon"):
        system.forecast([0, 1], {"heater": 1, "Ta": 20}, bad)


def test_a_system_refuses_results_that_memory_cannot_hold(rod, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: 1e7)
    system, channels = System.load(rod / "rod.yaml"), {"heater": 1, "Ta": 20}
    for call in (
        lambda: system.simulate(t=[0, 1e9], inputs={"heater": 1}),
        lambda: system.estimate(np.arange(9) * 5000, channels),
        lambda: system.forecast([0, 1], channels, 1e5),
    ):
        with pytest.raises(InputError, match="memory holds only"):
            call()
    with pytest.raises(InputError, match="whole number"):
        system.simulate(5, seed=1.5)
    assert list(system.estimate([0, 1e9], channels).t) == [0, 1e9]


def test_the_longest_comparison_that_is_allowed_fits_in_the_allowance(rod, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: 1e6)
    with pytest.raises(InputError) as refusal:
        Comparison(loads(ROD), ["centralized"]).simulate(1e4, None)
    comparison = Comparison(loads(ROD), ["centralized"])
    before = retained_bytes(comparison)
    comparison.simulate(float(refusal.value.mend.split()[3]), None)
    assert 2e5 < retained_bytes(comparison) - before < 1e6
    (rod / "log.csv").write_text("heater,Ta\n" + "1,20\n" * 2000)
    with pytest.raises(InputError, match="holds the whole log"):
        comparison.read(str(rod / "log.csv"), None, LogOptions(dt=1), False)
