"""Quiet leaves in blocks, against the same detectors run one leaf and one tick at a time."""

from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from fixtures.plants import chain
from tiersense.graphs.dynamics import discrete
from tiersense.nodes.bus import link
from tiersense.nodes.diagnosis.detector_set import FRESH, DetectorBatch
from tiersense.nodes.diagnosis.signatures.batch import BLOCK, SignatureBatch
from tiersense.nodes.diagnosis.signatures.block import BlockFilter, fold
from tiersense.nodes.diagnosis.signatures.detector import Signatures
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

# The leaves differ in their states, sensors and inputs. A flow changes F, and `heat` depends on it directly.
PLANT = """
format: 1
name: unequal
plant:
  defaults: {unit: degC, initial: 22, initial_std: 3, disturbance: 20}
  vertices:
    plate1: {capacitance: 1000, disturbance: 60}
    tank1: {capacitance: 3000}
    pipe1: {capacitance: 2000}
    plate2: {capacitance: 1000, disturbance: 60}
    tank2: {capacitance: 3000}
  sinks: {water: {value: 18}}
  sources: [{into: plate1, power: load1}, {into: plate2, power: load2}]
  edges:
    - {type: conduction, from: plate1, to: tank1, conductance: 60}
    - {type: conduction, from: plate2, to: tank2, conductance: 60}
    - {name: out, type: advection, from: tank1, to: pipe1, cp: 3500, flow: flow}
    - {type: advection, from: pipe1, to: tank1, cp: 3500, flow: flow}
    - {type: conduction, from: pipe1, to: water, conductance: 150}
    - {type: conduction, from: tank2, to: water, conductance: 150}
sensors:
  T_plate1: {measures: plate1, std: 0.1}
  heat: {measures: out, std: 30}
  T_tank1: {measures: tank1, std: 0.1}
  T_pipe1: {measures: pipe1, std: 0.1}
  T_plate2: {measures: plate2, std: 0.1}
  T_tank2: {measures: tank2, std: 0.1}
inputs: {load1: {nominal: 300}, load2: {nominal: 300}, flow: {nominal: 0.05}}
observers:
  top:
    period: 10
    children:
      one: {period: 2, vertices: [plate1, tank1, pipe1]}
      two: {period: 2, vertices: [plate2, tank2], diagnosis: true}
diagnosis: true
scenario:
  inputs:
    load1: {between: [0, 600], hold: 40}
    load2: {between: [0, 600], hold: 40}
    flow: {among: [0.02, 0.05, 0.08], hold: 120}
"""
FAULTS = (
    "{channel: T_tank1, kind: step, start: 104, end: 130, size: 2},"
    "{vertex: plate2, kind: step, start: 150, end: 230, size: 300},"
    "{channel: T_pipe1, kind: stuck, start: 300, end: 330}"
)


@cache
def recorded(faults=FAULTS, apart=False, uncertain=False):
    """Each batch of a replay, with the calls that it got. Some readings are missing."""
    text = PLANT
    if uncertain:
        text = text.replace("plant:\n", "plant:\n  tolerance: 0.1\n")
        text = text.replace("nominal: 0.05}", "nominal: 0.05, std: 0.001, tolerance: 0.05}")
    if apart:  # leaves whose options are written differently share no batch
        text = text.replace("diagnosis: true}", "diagnosis: [{type: signatures, patience: 300}]}")
    launch, random = loads(f"{text}  faults: [{faults}]\n"), np.random.default_rng(0)
    rows = [
        (
            step.t,
            {name: value for name, value in step.channels.items() if name[0] != "T" or random.random() < 0.9},
        )
        for step in simulate(launch, 2.0, duration=170 if uncertain else 440, seed=3)
    ]
    calls = {}

    def spy(method):
        real = getattr(SignatureBatch, method)

        def call(batch, *arguments):
            calls.setdefault(batch, []).append((method, arguments[method != "start" :]))
            return real(batch, *arguments)

        return call

    spies = {one: spy(one) for one in ("start", "predict", "update", "review")}
    # Quiet leaves share the leaf's discretisation, which is otherwise inexact while learnt factors move.
    with mock.patch.multiple(SignatureBatch, **spies), mock.patch.object(discrete, "TOLERANCE", 0.0):
        list(Replay(lay_out(design(launch), in_process=True)).run(rows))
    return [(batch, own) for batch, own in calls.items() if len(own) > 1]


def memories(batch, calls, memory=None):
    for method, arguments in calls:
        memory = batch.start(*arguments) if method == "start" else getattr(batch, method)(memory, *arguments)
        assert not batch.errors
        yield memory


def alarms(batch, memory):
    return [
        (batch.detectors[index].scene.observer, one.key, one.kind, one.suspects[0], one.size)
        for index, own in batch.members(memory)
        for one in batch.detectors[index].alarms(own)
    ]


def assert_same(found, expected, rel):
    assert [one[:-1] for one in found] == [one[:-1] for one in expected]
    assert [one[-1] for one in found] == pytest.approx([one[-1] for one in expected], rel=rel, abs=rel)


@pytest.mark.parametrize("options", [{}, {"uncertain": True}], ids=["exact", "uncertain"])
def test_a_folded_block_is_the_tick_by_tick_recursion(options):
    ((batch, calls),) = recorded("", **options)
    calls = [call for call in calls if call[0] != "review"]
    single = DetectorBatch(batch.detectors, [one.scene for one in batch.detectors], batch.filters)
    *_, before = memories(single, calls[:120])
    states = [one.glr for one in before]
    blocks = BlockFilter([one.hypotheses for one in batch.detectors], batch.filters)
    block = blocks.with_leaves(blocks.empty, {index: one[:2] for index, one in enumerate(states)})
    for method, arguments in calls[120:240]:
        if method == "predict":
            u, dt, belief = arguments
            block = blocks.predict(block, u, dt, belief.memory)
        else:
            u, values, R, _ = arguments[0]
            block, *_ = blocks.update(block, u, values, R, values == values)
        for index, detector in enumerate(batch.detectors):
            own, state = detector.filter, states[index]
            if method == "predict":
                states[index], _ = own.predict(state, batch.inputs(u, index), dt, opening=False)
            elif sample := batch.sample(arguments[0], index):
                innovation = own.innovation(state, sample.u, sample.values, sample.variance)
                states[index] = own.update(state, innovation, sample.values == sample.values)
    assert len({state.E.shape for state in states}) == 2
    for index, expected in enumerate(states):
        found = fold(before[index].glr, blocks.leaf(block, index))
        for name in ("x", "P", "E", "d", "c", "ages"):
            assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-6, abs=1e-9), name


def test_alarms_come_and_go_at_the_same_ticks_as_at_full_resolution():
    ((batch, calls),) = recorded()
    single, keys = (
        DetectorBatch(batch.detectors, [one.scene for one in batch.detectors], batch.filters),
        set(),
    )
    for memory, expected in zip(memories(batch, calls), memories(single, calls), strict=True):
        assert_same(alarms(batch, memory), alarms(single, expected), 0.02)
        keys |= {one[1] for one in alarms(batch, memory)}
    assert keys == {"sensor:T_tank1", "load:plate2", "sensor:T_pipe1"}
    assert not memory.active


def test_healthy_leaves_stay_quiet_and_keep_a_short_log():
    ((batch, calls),) = recorded("")
    for memory in memories(batch, calls):
        assert not memory.active
        assert len(memory.log) <= 4 * BLOCK


def test_packing_changes_no_alarm():
    ((batch, calls),), apart = recorded(), recorded(apart=True)
    assert len(apart) == 2

    def by_tick(batch, calls):
        pairs = zip(calls, memories(batch, calls), strict=True)
        return [alarms(batch, memory) for (method, _), memory in pairs if method == "predict"]

    for together, one, two in zip(by_tick(batch, calls), *(by_tick(*each) for each in apart), strict=True):
        assert_same(sorted(together), sorted(one + two), 1e-6)


def test_going_on_from_an_earlier_memory_or_from_its_checkpoint_changes_nothing():
    ((batch, calls),) = recorded()
    kept = list(memories(batch, calls))
    for at in range(0, len(calls) - 60, 37):
        loaded = batch.load(link.unpack(link.pack(batch.save(kept[at]))), calls[at][1][-1])
        for memory in (kept[at], loaded):
            *_, last = memories(batch, calls[at + 1 : at + 61], memory)
            assert link.pack(batch.save(last)) == link.pack(batch.save(kept[at + 60]))


@pytest.mark.parametrize("form", ["apart", "full resolution", "one fresh", "into other filters"])
def test_entries_load_from_other_batches_and_from_single_detectors(form):
    def split(calls):
        at = [count for count, (method, _) in enumerate(calls) if method == "predict"][40] + 1
        return calls[:at], calls[at:]

    def saved(batch, calls):
        *_, memory = memories(batch, split(calls)[0])
        return link.unpack(link.pack(batch.save(memory)))

    ((batch, calls),) = recorded()
    entries, (past, rest) = saved(batch, calls), split(calls)
    if form == "apart":
        by_name = {one.detectors[0].scene.observer: saved(one, own)[0] for one, own in recorded(apart=True)}
        entries = [by_name[one.scene.observer] for one in batch.detectors]
    elif form == "full resolution":
        entries = saved(
            DetectorBatch(batch.detectors, [one.scene for one in batch.detectors], batch.filters), calls
        )
    elif form == "one fresh":
        entries = [
            FRESH if one.scene.observer == "two" else own
            for one, own in zip(batch.detectors, entries, strict=True)
        ]
    else:
        other = SignatureBatch(
            batch.detectors,
            [one.scene for one in batch.detectors],
            SimpleNamespace(belief=batch.filters.belief),
        )
        assert [own.now for _, own in other.members(other.load(entries, past[-1][1][-1]))] == [82.0, 82.0]
        return
    expected = list(memories(batch, calls))[len(past) :]
    for memory, other in zip(
        memories(batch, rest, batch.load(entries, past[-1][1][-1])), expected, strict=True
    ):
        found, wanted = (
            [one for one in alarms(batch, each) if one[0] == "one" or form != "one fresh"]
            for each in (memory, other)
        )
        assert_same(found, wanted, 0.02)
    assert not memory.active


@pytest.mark.parametrize("blind", [range(18), range(33)])
def test_leaves_without_a_sensor_stay_quiet_too(blind):
    leaves = {f"part{k}": {"period": 2, "vertices": [f"c{6 * k + j}" for j in range(6)]} for k in range(4)}
    leaves["last"] = {"period": 4, "vertices": [f"c{j}" for j in range(24, 48)], "diagnosis": False}
    launch = chain(48, blind=blind, observers={"rod": {"period": 8, "children": leaves}}, diagnosis=True)
    replay = Replay(lay_out(design(launch), in_process=True))
    with mock.patch.object(Signatures, "predict") as predict:
        list(replay.run((step.t, step.channels) for step in simulate(launch, 2.0, duration=100, seed=1)))
    assert not predict.called
    assert not [note for note in replay.notes() if "could not" in note]
