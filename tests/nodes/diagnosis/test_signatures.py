"""Two heated plates, each on a cooled tank of its own leaf. The expected sizes are those that were put in."""

from functools import cache

import numpy as np
import pytest

from tiersense.graphs.errors import InputError
from tiersense.nodes.bus import link
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import Roster
from tiersense.nodes.diagnosis.signatures.repeats import NO_REPEATS, Repeats, count_repeats
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration, coverage
from tiersense.orchestrator.studies.replay import Replay, hosted
from tiersense.orchestrator.studies.simulation import simulate

PLANT = """
format: 1
name: plates
plant:
  defaults: {unit: degC, initial: 22, initial_std: 3, disturbance: 20}
  vertices:
    plate1: {capacitance: 1000, disturbance: 60}
    tank1: {capacitance: 3000}
    plate2: {capacitance: 1000, disturbance: 60}
    tank2: {capacitance: 3000}
  sinks: {water: {value: 18}}
  sources: [{into: plate1, power: load1}, {into: plate2, power: load2}]
  edges:
    - {type: conduction, from: plate1, to: tank1, conductance: 60}
    - {type: conduction, from: plate2, to: tank2, conductance: 60}
    - {type: conduction, from: tank1, to: tank2, conductance: 50}
    - {type: conduction, from: tank1, to: water, conductance: 150}
    - {type: conduction, from: tank2, to: water, conductance: 150}
sensors:
  T_plate1: {measures: plate1, std: 0.1}
  T_tank1: {measures: tank1, std: 0.1}
  T_plate2: {measures: plate2, std: 0.1}
  T_tank2: {measures: tank2, std: 0.1}
inputs: {load1: {nominal: 300}, load2: {nominal: 300}}
observers:
  top:
    period: 10
    children:
      one: {period: 2, vertices: [plate1, tank1]}
      two: {period: 2, vertices: [plate2, tank2]}
scenario:
  inputs: {load1: {between: [0, 600], hold: 40}, load2: {between: [0, 600], hold: 40}}
"""
SENSORS = ("T_plate1", "T_tank1", "T_plate2", "T_tank2")


def launch_with(faults="", diagnosis="true"):
    return loads(f"{PLANT}  faults: [{faults}]\ndiagnosis: {diagnosis}\n")


def plan_of(launch):
    return lay_out(design(launch), in_process=True)


@cache
def usual_plan():
    return plan_of(launch_with())


def steps_of(faults, seconds, period=2.0):
    return list(simulate(launch_with(faults), period, duration=seconds, seed=2))


def replayed(steps, plan=None, **more):
    replay = Replay(plan or usual_plan(), **more)
    ticks = list(replay.run((step.t, step.channels) for step in steps))
    assert not [note for note in replay.notes() if "could not" in note]
    return ticks, [alarm for tick in ticks for alarm in tick.alarms]


def story(alarms):
    return [(one["observer"], one["state"], one["kind"], one["suspects"][0]) for one in alarms]


def test_two_steps_at_once_are_each_named_by_their_owner_and_cleared():
    steps = steps_of(
        "{channel: T_tank1, kind: step, start: 60, end: 100, size: 2},"
        "{channel: T_plate2, kind: step, start: 60, end: 120, size: -2}",
        170,
    )
    ticks, alarms = replayed(steps)
    assert sorted(story(alarms)) == [
        ("one", "cleared", "sensor-offset", "T_tank1"),
        ("one", "raised", "sensor-offset", "T_tank1"),
        ("two", "cleared", "sensor-offset", "T_plate2"),
        ("two", "raised", "sensor-offset", "T_plate2"),
    ]
    for alarm in alarms:
        size, end = (2, 100) if alarm["observer"] == "one" else (-2, 120)
        assert alarm["size"] == pytest.approx(size, rel=0.2)
        assert len(alarm["suspects"]) == 1
        assert alarm["t"] <= 70 if alarm["state"] == "raised" else end < alarm["t"] <= end + 30
    # Until the alarms, two sensors that jump together are more likely right than wrong.
    pairs = zip(ticks, steps, strict=True)
    assert max(abs(tick.mean - step.truth).max() for tick, step in pairs if not 60 < step.t < 68) < 0.7


def test_a_load_names_its_vertex_and_its_look_alike_and_leaves_the_bands_honest():
    steps = steps_of("{vertex: plate1, kind: step, start: 60, end: 260, size: 300}", 340)
    ticks, alarms = replayed(steps)
    assert story(alarms) == [("one", state, "load", "plate1") for state in ("raised", "cleared")]
    assert alarms[0]["suspects"] == ["plate1", "load1"]
    assert (alarms[0]["size"], alarms[0]["unit"]) == (pytest.approx(300, rel=0.2), "W")
    assert alarms[1]["t"] > 260
    assert alarms[1]["size"] == pytest.approx(300, rel=0.2)
    pairs = zip(ticks[50:130], steps[50:130], strict=True)
    errors = np.array([(tick.mean[0] - step.truth[0]) / tick.std[0] for tick, step in pairs])
    assert np.mean(abs(errors) < 2) > 0.85


def test_an_offset_that_was_always_there_is_named_but_a_careless_start_is_not():
    _, alarms = replayed(steps_of("{channel: T_tank1, kind: step, size: 4}", 120))
    assert story(alarms) == [("one", "raised", "sensor-offset", "T_tank1")]
    assert alarms[0]["size"] == pytest.approx(4, rel=0.2)
    careless = loads(PLANT.replace("initial: 22", "initial: 60") + "diagnosis: true")
    assert not replayed(steps_of("", 120), plan_of(careless))[1]


def test_calibrating_on_a_faulty_log_says_whose_threshold_it_widened():
    calibration = Calibration(design(launch_with()))
    steps = steps_of("{channel: T_tank1, kind: step, start: 60, size: 4}", 160)
    list(calibration.run((step.t, step.channels) for step in steps))
    calibration.result()
    assert "T_tank1" in " ".join(calibration.remarks)


def test_a_drift_is_sized_as_a_rate_and_its_harm_is_undone():
    steps = steps_of("{channel: T_tank2, kind: drift, start: 60, size: 0.01}", 260)
    ticks, alarms = replayed(steps)
    assert story(alarms) == [("two", "raised", "sensor-drift", "T_tank2")]
    assert (alarms[0]["size"], alarms[0]["unit"]) == (pytest.approx(0.01, rel=0.2), "degC/s")
    assert abs(ticks[-1].mean[3] - steps[-1].truth[3]) < 0.2  # the sensor is 2 K off by then


def test_a_stuck_sensor_is_named_and_its_error_followed_until_it_moves_again():
    steps = steps_of("{channel: T_plate1, kind: stuck, start: 60, end: 160}", 200)
    _, alarms = replayed(steps)
    assert story(alarms) == [("one", state, "sensor-stuck", "T_plate1") for state in ("raised", "cleared")]
    assert alarms[0]["t"] <= 74
    assert alarms[1]["size"] == pytest.approx(steps[79].channels["T_plate1"] - steps[79].truth[0], abs=0.5)


def test_spikes_gaps_coarse_readings_and_several_stamps_a_tick_raise_nothing():
    steps, random = steps_of("", 240, period=1.0), np.random.default_rng(1)
    for count, step in enumerate(steps):
        step.channels["T_tank1"] = round(step.channels["T_tank1"], 1)
        step.channels["T_plate1"] += 8.0 * (count in (80, 120, 121, 160, 161, 162))
        if count and random.random() < 0.3:
            del step.channels[random.choice(SENSORS[1:])]
    assert replayed(steps)[1] == []


def test_a_restart_from_a_checkpoint_changes_no_alarm():
    steps = steps_of(
        "{vertex: plate1, kind: step, start: 40, size: 300},"
        "{channel: T_tank2, kind: step, start: 98, size: 2}",
        130,
    )

    def restarting(plan, frames):
        host = Host(plan.common, plan.batches)
        for frame in frames:
            yield from hosted(host, [frame])
            if frame.tick % 5 == 0:
                saved = link.pack([(address, one.snapshot()) for address, one in host.residents.items()])
                host = Host(plan.common, plan.batches)
                for address, snapshot in link.unpack(saved):
                    host.residents[address].restore(snapshot)
                host.deliver([], Roster([], []))

    straight = replayed(steps)[1]
    assert len(straight) == 2
    assert replayed(steps, engine=restarting)[1] == straight


def test_calibration_silences_a_wrong_model_and_still_finds_a_step():
    def steps(faults, seed):
        text = PLANT.replace("to: tank1, conductance: 60", "to: tank1, conductance: 25")
        return list(simulate(loads(f"{text}  faults: [{faults}]\n"), 2.0, duration=400, seed=seed))

    faulty = steps("{channel: T_tank2, kind: step, start: 360, size: 2}", 5)
    assert any(alarm["t"] < 360 for alarm in replayed(faulty)[1])
    calibration = Calibration(design(launch_with()))
    for _ in calibration.run((step.t, step.channels) for step in steps("", 4)):
        pass
    plan = plan_of(launch_with(diagnosis=f"{{calibration: {calibration.result()}}}"))
    assert story(replayed(faulty, plan)[1]) == [("two", "raised", "sensor-offset", "T_tank2")]


def test_a_step_is_found_among_healthy_bursts_that_are_larger_but_less_abrupt():
    def disturbed(faults, seed):
        steps = list(simulate(launch_with(faults), 2.0, duration=300, seed=seed))
        for count, step in enumerate(steps):  # up to 3 K, by 0.75 K a reading, and a spike
            step.channels["T_tank1"] += max(3 - 0.75 * abs(count % 60 - 40), 0) + 8 * (count == 70)
        return steps

    calibration = Calibration(design(launch_with()))
    list(calibration.run((step.t, step.channels) for step in disturbed("", 4)))
    result = calibration.result()
    assert result["one"]["signatures"]["T_tank1 (largest step)"] == pytest.approx(0.75, abs=0.35)
    faulty = disturbed("{channel: T_tank1, kind: step, start: 260, size: 2}", 5)
    _, alarms = replayed(faulty, plan_of(launch_with(diagnosis=f"{{calibration: {result}}}")))
    assert story(alarms) == [("one", "raised", "sensor-offset", "T_tank1")]
    assert (alarms[0]["t"], alarms[0]["size"]) == (266, pytest.approx(2, rel=0.2))


def test_a_named_model_s_wrong_input_is_found(tmp_path):
    (tmp_path / "pot.py").write_text(
        "from tiersense.nodes.models.base import Model\n"
        "class Pot(Model):\n"
        "    states, inputs, drift = ['level'], ['inflow'], {'level': 0.01}\n"
        "    def step(self, x, u, dt):\n"
        "        return x + dt * (0.1 * u[0] - 0.05 * x)\n"
    )
    launch = loads(
        "format: 1\nname: pot\nmodels: {pot: {type: 'pot.py:Pot'}}\ndiagnosis: true\n"
        "sensors: {gauge: {measures: level, std: 0.05}}\nobservers: {pot: {period: 1, model: pot}}\n"
        "scenario:\n  inputs: {inflow: {between: [1, 2], hold: 20}}\n"
        "  faults: [{channel: inflow, kind: step, start: 60, size: 0.8}]\n",
        str(tmp_path / "pot.yaml"),
    )
    _, alarms = replayed(simulate(launch, 1.0, duration=150, seed=1), plan_of(launch))
    assert story(alarms) == [("pot", "raised", "input-offset", "inflow")]
    assert alarms[0]["size"] == pytest.approx(0.8, rel=0.2)


def test_coverage_lists_a_leaf_s_own_faults_and_those_that_look_alike():
    found = coverage(usual_plan())["one"]["signatures"]
    assert {"T_tank1 (sensor-offset)", "T_plate1 (sensor-drift)", "tank1 (load)"} <= set(found.detected)
    assert not [fault for fault in found.detected if "2" in fault]
    assert ["plate1 (load)", "load1 (input-offset)"] in found.alike


@pytest.mark.parametrize(
    ("diagnosis", "said"),
    [
        ("{detectors: [{type: signatures, precision: 0}]}", "`precision` must be above 0"),
        ("{calibration: {one: {signatures: {}}}}", "calibrate"),
        ("{calibration: {top: {children: {reports: 9, peaks: {one: [1, 1]}}}}}", "`peaks` for each of"),
    ],
)
def test_bad_options_and_a_stale_calibration_are_refused(diagnosis, said):
    with pytest.raises(InputError, match=said):
        plan_of(launch_with(diagnosis=diagnosis))


@pytest.mark.parametrize(("noise", "stuck"), [(0.15, True), (0.01, False)])
def test_a_rounded_sensor_at_rest_is_stuck_only_if_its_noise_should_have_moved_it(noise, stuck):
    record, random = NO_REPEATS[None], np.random.default_rng(0)
    for value in np.round(np.linspace(20, 30, 400) + noise * random.standard_normal(400), 1).tolist():
        record = count_repeats(record, np.array([value]))
        assert not Repeats(*record[0]).stuck(1e-8)
    for _ in range(100):
        record = count_repeats(record, np.array([30.0]))
    assert Repeats(*record[0]).stuck(1e-8) == stuck
