"""State carries over an edit of the launch file, and its bands stay honest."""

import numpy as np
import pytest

from fixtures import changes, plants
from fixtures.changes import Run, changed, planned, score, simulated
from tiersense.nodes.core.status import Status
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.simulation import simulate

ROD = changes.document(
    plants.chain(24, max_order=16, observers={"auto": {"periods": [2, 10], "leaf_size": 8}})
)
EDITS = changes.edits(ROD)
AT, END = 242.0, 322.0
POT = {
    "plant": {
        "defaults": {"unit": "degC", "initial": 20, "initial_std": 2, "disturbance": 2},
        "vertices": {"pot": {"capacitance": 500}, "lid": {"capacitance": 300}},
        "sinks": {"air": {"value": 20}},
        "sources": [{"into": "pot", "power": "heater"}],
        "edges": [
            {"type": "conduction", "from": "pot", "to": "lid", "conductance": 5},
            {"type": "conduction", "from": "pot", "to": "air", "conductance": 10},
        ],
    },
    "sensors": {"T_pot": {"measures": "pot", "std": 0.05}},
    "observers": {"all": {"period": 2, "vertices": ["pot", "lid"]}},
    "scenario": {"inputs": {"heater": {"between": [0, 200], "hold": 20}}},
}


def with_loss(value):
    return changed(POT, lambda file: file["plant"]["edges"][1].update(conductance=value))


def columns(run, keys):
    return np.array([run.estimates[key] for key in keys]).T


@pytest.mark.parametrize(
    "kind",
    [
        "one capacitance by 1 %",
        "every value by 10 %",
        "a sensor removed",
        "a vertex added",
        "an input added",
        "degC to K",
        "the period by 1.5 times",
        "learning: another tree",
    ],
)
def test_the_run_goes_on_about_as_if_the_new_file_had_always_run(kind):
    carried, unbroken, cold = changes.outcomes(EDITS[kind], before=101)
    assert carried.rmse < 1.2 * unbroken.rmse < cold.rmse / 2
    assert carried.inside > 0.9 and carried.worst < 4.5


def test_the_bands_allow_for_what_a_wrong_model_has_done_to_a_hidden_state():
    """The lid has a loss that the old file lacks, and that no sensor shows."""
    new = changed(
        POT, lambda file: file["plant"]["edges"].append(file["plant"]["edges"][1] | {"from": "lid"})
    )
    new["plant"]["edges"][-1]["conductance"] = 1
    for file in (old := changed(POT, lambda file: None), new):
        file["plant"]["vertices"]["pot"]["disturbance"] = 100  # so that the readings fit either way
    truth, first, second = simulated(new, AT, END)
    before = Run(planned(old)).feed(first)
    mean, std, status = before.estimates[AT, "lid"]
    assert abs(mean - truth[AT, "lid"]) > 5 * std and status == Status.OK
    after = before.reloaded(planned(new)).feed(second)
    assert score(after.estimates, truth, list(after.estimates)).worst < 3.5


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("8 +- 30%", "10 +- 30%"),
        ("8 +- 30%", "6.5 +- 30%"),
        ("8 +- 30%", "8 +- 10%"),
        ("(8 + 0 * heater) +- 30%", "(10 + 0 * heater) +- 30%"),
    ],
)
def test_a_learnt_value_stays_what_it_was_when_the_file_states_another(old, new):
    """The truth is 10. Applied to the new value, the learnt factor would put the pot 1 K or more off."""
    truth, first, second = simulated(POT, AT, END)
    after = Run(planned(with_loss(old))).feed(first).relaunched(planned(with_loss(new)))
    assert "1 of 1 learnt values" in after.report
    blind = [(t, {"heater": values["heater"]}) for t, values in second]
    unbroken = Run(planned(with_loss(new))).feed(first + blind)
    mean, std, _ = after.feed(blind).estimates[END, "pot"]
    assert mean == pytest.approx(unbroken.estimates[END, "pot"][0], abs=0.1)
    assert abs(mean - truth[END, "pot"]) < 3 * std
    # A file that moves away from what was learnt may describe a part that has been changed.
    assert (std > 3 * unbroken.estimates[END, "pot"][1]) == new.startswith("6.5")


def test_a_value_that_contradicts_what_was_learnt_is_learnt_again():
    before = Run(planned(with_loss("10 +- 5%"))).feed(simulated(POT, AT, END)[1])
    assert (
        "learnt again from the file's value: pot-air"
        in before.relaunched(planned(with_loss("20 +- 5%"))).report
    )


@pytest.mark.parametrize("edit", [changes.capacitance(1.01), changes.slower(0.5)], ids=["value", "period"])
def test_a_held_input_keeps_its_value_and_stays_stale(edit):
    _, first, second = simulated(POT, AT, END)
    first, second = (
        [(t, values if t < 150 else {"T_pot": values["T_pot"]}) for t, values in rows]
        for rows in (first, second)
    )
    new = planned(changed(POT, edit))
    after, unbroken = Run(planned(POT)).feed(first).reloaded(new).feed(second), Run(new).feed(first + second)
    (mean, std, status), (expected, expected_std, _) = (
        columns(run, after.estimates) for run in (after, unbroken)
    )
    assert status.min() == Status.STALE_INPUT
    assert (np.abs(mean - expected) < expected_std).all() and (std > 0.8 * expected_std).all()


def test_an_input_whose_scale_has_changed_much_is_waited_for():
    before = Run(planned(POT)).feed(simulated(POT, AT, END)[1])
    after = before.relaunched(planned(POT | {"inputs": {"heater": {"scale": 1000}}}))
    assert "waits for a sample of: heater" in after.report
    assert not after.feed([(AT + 2, {"T_pot": 30.0})]).estimates
    assert after.feed([(AT + 4, {"heater": 0.1}), (AT + 6, {"heater": 0.1})]).estimates


def test_a_misfit_stands_over_a_reload():
    rows = [(t, {"heater": 0.0, "T_pot": 20 + np.sin(t)}) for t in np.arange(0, END, 2.0)]
    plan, first, second = planned(POT), rows[:100], rows[100:]
    after, unbroken = Run(plan).feed(first).reloaded(plan).feed(second), Run(plan).feed(rows)
    assert set(columns(after, after.estimates)[2]) == {Status.MISFIT}
    (mean, std, _), (expected, expected_std, _) = (columns(run, after.estimates) for run in (after, unbroken))
    assert (np.abs(mean - expected) < 0.5 * expected_std).all() and (std > 0.8 * expected_std).all()


@pytest.mark.parametrize("edit", [changes.capacitance(1.01), changes.another_tree], ids=["value", "tree"])
def test_a_faulty_sensor_stays_named_and_left_out(edit):
    old = ROD | {"diagnosis": True}
    fault = {"channel": "T_c8", "kind": "step", "start": 120, "size": 3}
    truth, first, second = simulated(old | {"scenario": old["scenario"] | {"faults": [fault]}}, AT, END)
    before = Run(planned(old)).feed(first)
    after = before.reloaded(planned(changed(old, edit))).feed(second)
    for t, alarms in [(AT, before.alarms[AT]), *after.alarms.items()]:
        assert [(one.kind, one.suspects[0]) for one in alarms] == [("sensor-offset", "T_c8")]
        assert t - alarms[0].age == pytest.approx(120, abs=4)
    assert score(after.estimates, truth, [key for key in after.estimates if key[1] == "c8"]).rmse < 0.5


@pytest.mark.parametrize(
    ("defaults", "said"),
    [
        ({"unit": "K"}, ""),  # only the label was wrong
        ({"unit": "degF", "initial": 68, "initial_std": 3.6}, "converted to a new unit: lid, pot"),
        ({"unit": "degRe", "initial": 16}, "fit no known unit: lid, pot"),
    ],
)
def test_the_initial_value_tells_what_a_new_unit_means(defaults, said):
    before = Run(planned(POT)).feed(simulated(POT, AT, END)[1])
    after = before.relaunched(planned(changed(POT, lambda file: file["plant"]["defaults"].update(defaults))))
    assert said in after.report and ("unit" in after.report) == bool(said)
    if "fit no" not in said:
        (leaf,), was = after.host.residents.values(), before.estimates[AT, "lid"][0]
        assert leaf.snapshot()["observer"]["mean"][0, 1] == pytest.approx(1.8 * was + 32 if said else was)


@pytest.mark.parametrize("described", [True, False])
def test_the_state_of_another_plant_with_like_names_is_only_a_guess(described):
    def heat(file):
        file["plant"]["defaults"]["initial"] = file["plant"]["sinks"]["ambient"]["value"] = 60

    other = changed(changed(ROD, changes.all_values(0.7)), heat)
    before = Run(planned(other)).feed(simulated(other, AT, AT, seed=5)[1])
    truth, rows, _ = simulated(ROD, 80, 80)
    after = before.relaunched(planned(ROD), described).feed([(t + AT + 2, values) for t, values in rows])
    result = score(
        after.estimates, {(t + AT + 2, name): x for (t, name), x in truth.items()}, list(after.estimates)
    )
    assert "kept only as a guess" in after.report
    assert result.inside > 0.9 and result.worst < 4.5


def test_a_named_model_keeps_its_state_when_a_parameter_is_edited():
    new = plants.example("cell")
    old = loads(new.text.replace("capacity: 2.997", "capacity: 3.03"))
    rows = [(one.t, one.channels) for one in simulate(new, 1.0, duration=160)]
    old, new = (lay_out(design(one), in_process=True) for one in (old, new))
    after, unbroken = Run(old).feed(rows[:150]).reloaded(new).feed(rows[150:]), Run(new).feed(rows)
    (mean, std, _), (expected, expected_std, _) = (
        columns(run, [key for key in after.estimates if key[1] == "soc"]) for run in (after, unbroken)
    )
    assert (np.abs(mean - expected) < 0.5 * expected_std).all() and (std < 1.5 * expected_std).all()
