"""Users' detectors in leaves that share a batch."""

import pytest

from bench import restarting_at
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay, in_process

CODE = """
from tiersense.nodes import Alarm, Detector

class Always(Detector):
    def __init__(self, scene, broken=""):
        self.name = scene.observer  # and no call of the base class
        if broken and self.name == "one":
            setattr(self, broken, lambda *arguments: 1 / 0)
    def start(self, belief):
        return "starting"
    def update(self, memory, sample, prior):
        return None
    def alarms(self, memory):
        return [Alarm("k", "always", [self.name])] if memory is None else []
"""
PAIR = """
plant: {defaults: {capacitance: 100, disturbance: 5}, vertices: {a: {}, b: {}}}
sensors: {Ta: {measures: a, std: 0.1}, Tb: {measures: b, std: 0.1}}
diagnosis: {detectors: [{type: own.py:Always, broken: "%s"}]}
observers: {top: {period: 4, children: {one: {period: 1, vertices: [a]}, two: {period: 1, vertices: [b]}}}}
"""


def replayed(folder, broken="", readings=20, engine=in_process):
    (folder / "own.py").write_text(CODE)
    plan = lay_out(design(loads(PAIR % broken, str(folder / "plant.yaml"))), in_process=True)
    assert len(plan.batches[1].filters) == 2
    replay = Replay(plan, engine)
    ticks = list(replay.run((t, {"Ta": 1.0, "Tb": 1.0} if t < readings else {"Ta": None}) for t in range(20)))
    return [(alarm["observer"], alarm["state"]) for tick in ticks for alarm in tick.alarms], replay.notes()


@pytest.mark.parametrize("method", ["predict", "update", "review", "left_out", "unmodelled", "alarms"])
def test_a_detector_that_raises_fails_its_own_leaf_and_no_other(method, tmp_path):
    alarms, notes = replayed(tmp_path, method)
    assert ("two", "raised") in alarms
    assert any(note.startswith("one could not finish a step (ZeroDivisionError") for note in notes)
    assert not any("two" in note or "dropped" in note for note in notes if "status alarm" not in note)


def test_a_memory_of_none_survives_a_restart(tmp_path):
    assert replayed(tmp_path, readings=10, engine=restarting_at(13))[0] == [
        ("one", "raised"),
        ("two", "raised"),
    ]
