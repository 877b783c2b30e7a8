"""What carries any detector's findings: the launch file, other leaves, the bus, recordings and commands."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader

from fixtures import plants
from fixtures.running import Running
from support import ROOT, tiersense, until
from tiersense.graphs.errors import InputError
from tiersense.nodes import SensorPublisher, Subscriber
from tiersense.orchestrator.launchfile import loads, with_diagnosis
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

FILE = """\
plant:
  defaults: {initial: 20, initial_std: 1, disturbance: 5, capacitance: 100}
  vertices: {a: {}, b: {}}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: load}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 10}
    - {type: conduction, from: b, to: air, conductance: 10}
sensors:
  Ta: {measures: a, std: 0.1}
  Tb: {measures: b, std: 0.1}
gate: 0  # so that only diagnosis keeps a reading out
observers:
  top:
    period: 2
    children:
      left: {period: 1, vertices: [a], diagnosis: [{type: limit.py:Limit, most: 60}]}
      right: {period: 1, vertices: [b]}
scenario:
  inputs: {load: 50}
  faults:
    - {channel: Ta, kind: step, start: 10, end: 40, size: 100}
"""


@pytest.fixture
def path(tmp_path):
    manual = (ROOT / "docs" / "faults.md").read_text()
    (tmp_path / "limit.py").write_text(manual.split("```python\n")[1].split("```")[0])
    (tmp_path / "launch.yaml").write_text(FILE)
    return tmp_path / "launch.yaml"


def steps_of(launch, duration=45):
    return list(simulate(launch, 1.0, duration=duration, seed=0))


def test_a_sensor_that_its_owner_finds_faulty_is_left_out_by_a_leaf_that_overlaps_it(path):
    launch = loads(FILE, str(path))
    steps, replay = steps_of(launch), Replay(lay_out(design(launch), in_process=True))
    ticks = list(replay.run((step.t, step.channels) for step in steps))
    errors = np.abs([tick.mean - step.truth for tick, step in zip(ticks, steps, strict=True)])
    assert errors[10:40, 0].max() < 0.5
    assert errors[30:40, 1].max() < 1  # it hears a tick later, and so has had one bad reading to forget
    assert replay.synchronizer.counters.drops_by_channel() == {"Ta": {"faulty": 30}}


def test_alarms_reach_a_subscriber_the_monitor_the_recording_and_a_replay_alike(path):
    steps, heard, recording = steps_of(loads(FILE, str(path))), [], path.with_name("run.mcap")
    with Running(path, "--record", recording) as network:
        with (
            Subscriber(network.bus, on_alarm=heard.append) as estimates,
            SensorPublisher("rig", network.bus) as rig,
        ):
            for part, count in ((steps[:20], 1), (steps[20:], 2)):
                for step in part:
                    rig.publish(step.channels, step.t)
                until(lambda count=count: estimates.receive(0) is None and len(heard) == count)
                status = network.status()
                assert (len(status["alarms"]), len(status["cleared"])) == (2 - count, count - 1)
        network.stop()
    assert [(one["state"], one["t"], one["suspects"]) for one in heard] == [
        ("raised", 10, ["Ta"]),
        ("cleared", 40, ["Ta"]),
    ]
    with recording.open("rb") as file:
        assert [
            json.loads(one.data) for _, _, one in make_reader(file).iter_messages(["alarms/left/"])
        ] == heard
    out = path.with_name("alarms.jsonl")
    said = tiersense("replay", path, recording, "-o", path.with_name("out.csv"), "--alarms", out).stderr
    unnumbered = [{key: one[key] for key in one.keys() - {"seq", "entry"}} for one in heard]
    assert list(map(json.loads, out.read_text().splitlines())) == unnumbered
    assert "alarm raised at t = 10 by left, Ta: too-high" in said


def test_a_calibration_is_written_beside_the_users_comments_and_read_back(path):
    launch = loads(FILE.replace("start: 10, end: 40", "start: 100"), str(path))
    calibration, steps = Calibration(design(launch)), steps_of(launch)
    list(calibration.run((step.t, step.channels) for step in steps))
    diagnosis = replace(launch.diagnosis, calibration=calibration.result())
    once = loads(with_diagnosis(launch, diagnosis), str(path))
    assert "# so that only" in once.text
    assert once.diagnosis.calibration == {
        "left": {"limit.py:Limit": max(step.channels["Ta"] for step in steps) + 5}
    }
    assert not once.diagnosis.everywhere
    assert with_diagnosis(once, once.diagnosis) == once.text


def test_an_actuator_or_a_load_fault_moves_the_plant_and_not_the_log():
    text = plants.example("two-state").text
    runs = {
        name: list(simulate(loads(text.replace(old, new)), 1.0, duration=60, noise=False))[-1]
        for name, (old, new) in {
            "failed": ("  duration: 600", "  faults: [{actuator: u1, kind: scale, size: 0.5}]"),
            "halved": ("u1: {steps: {0: 0.05", "u1: {steps: {0: 0.025"),
            "loaded": ("  duration: 600", "  faults: [{vertex: h1, kind: step, size: 300}]"),
            "heated": ("  edges:", "  sources: [{into: h1, power: 300}]\n  edges:"),
        }.items()
    }
    assert runs["failed"].channels["u1"] == 0.05
    np.testing.assert_allclose(runs["failed"].truth, runs["halved"].truth)
    np.testing.assert_allclose(runs["loaded"].truth, runs["heated"].truth)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("limit.py:Limit", "signature", "Did you mean 'signatures'"),
        ("most: 60", "mots: 60", "Did you mean 'most'"),
        ("gate: 0", "diagnosis: {false_alarms: 0}", "above zero"),
        ("gate: 0", "diagnosis: {calibration: {gone: {signatures: 1}}}", "calibrate"),
        ("    period: 2", "    period: 2\n    diagnosis: [signatures]", "true or false"),
        ("channel: Ta", "actuator: Ta", "no input 'Ta'"),
        ("channel: Ta", "channel: Ta, vertex: a", "needs one of"),
    ],
)
def test_a_mistake_about_diagnosis_is_named_with_its_line(path, old, new, words):
    with pytest.raises(InputError, match=words) as caught:
        lay_out(design(loads(FILE.replace(old, new), str(path))))
    assert caught.value.line
