"""Checkpoints are restored by name when the plan or the launch file has changed."""

import shutil
from functools import cache

import numpy as np
import pytest

from fixtures import packs, plants
from fixtures.running import Running
from support import ROOT, until
from tiersense.graphs.errors import InputError
from tiersense.nodes import SensorPublisher, checkpoint
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import Roster
from tiersense.orchestrator.live.state.folder import StateFolder
from tiersense.orchestrator.live.state.resume import carry_over
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.planning.transfer import layout_of
from tiersense.orchestrator.studies.replay import Replay, hosted
from tiersense.orchestrator.studies.simulation import simulate

STOP, END = 60, 80


def plate(*, auto=None, **more):
    return plants.grid(8, observers={"auto": {"periods": [2, 10], "leaf_size": 12, **(auto or {})}}, **more)


PLANS = {
    "a filter each": plate(max_order=40),
    "other leaves": plate(auto={"leaf_size": 20}, max_order=48),
    "one shared filter": plate(),
    "centralized": plate(scheme="centralized"),
    "another estimator": plate(auto={"estimator": "unscented"}, max_order=40),
    "diagnosis": plate(max_order=40, diagnosis=True),
}
PACK = packs.in_tens(packs.with_meter(packs.plenum_sketch(40), 0.01, mean=["c<0..39>"]))


@cache
def planned(name):
    """A name that is not among the `PLANS` is the pack's, with or without common variables."""
    return lay_out(design(PLANS.get(name, PACK), common=name != "pack apart"), in_process=True)


@cache
def all_frames(pack):
    plan = planned("pack" if pack else "centralized")
    synchronizer, steps = (
        Replay(plan).synchronizer,
        simulate(plan.design.launch, 2.0, duration=2.0 * END + 4, seed=4),
    )
    return [frame for step in steps for frame in synchronizer.feed(step.t, step.channels)]


@cache
def from_a_start(name, first):
    """The snapshots at the stop, and the estimates after it, of a run that starts after the tick `first`."""
    plan = planned(name)
    host = Host(plan.common, plan.batches)
    before = run(plan, host, first, STOP)
    snapshots = [
        (at, layout_of(one.batch, plan.common), one.snapshot())
        for at, one in host.residents.items()
        if before
    ]
    return snapshots, run(plan, host, STOP, END)


def run(plan, host, first, last):
    """Each leaf's estimates of some ticks, by tick and name."""
    found, frames = {}, all_frames(plan.design.launch is PACK)
    for one in hosted(host, (frame for frame in frames if first < frame.tick <= last)):
        if (route := plan.network.routes[one.origin]).primary:
            found |= {
                (one.tick, name): pair for name, *pair in zip(route.states, one.mean, one.std, strict=True)
            }
    return found


def stop(name, folder):
    file = checkpoint.Checkpoint(
        folder / "0-old.checkpoint", planned(name).network.fingerprint, False, pytest.fail
    )
    file.save({"epoch": "e", "batches": from_a_start(name, -1)[0]}, wait=True)


def resume(name, folder):
    plan, told = planned(name), []
    carry_over(StateFolder(folder), plan, {0: folder / "0-new.checkpoint"}, False, told.append)
    host = Host(plan.common, plan.batches)
    for address, _, snapshot in checkpoint.read(folder / "0-new.checkpoint").state["batches"]:
        host.residents[address].restore(snapshot)
    host.deliver([], Roster([], []))
    assert "restored by name" in told[1]
    return run(plan, host, STOP, END)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("a filter each", name) for name in list(PLANS)[1:]),
        *((name, "a filter each") for name in list(PLANS)[1:]),
    ],
)
def test_another_plan_goes_on_about_as_if_it_had_always_run(old, new, tmp_path):
    stop(old, tmp_path)
    resumed = resume(new, tmp_path)
    others = from_a_start(new, -1), from_a_start(new, STOP), from_a_start("centralized", -1)
    (mean, std), (expected, expected_std), (cold_mean, _), (_, least_std) = (
        np.array([some[key] for key in resumed]).T for some in (resumed, *(one[1] for one in others))
    )
    assert len(resumed) == 64 * (END - STOP)
    assert np.sqrt(np.mean(((mean - expected) / expected_std) ** 2)) < 0.25
    assert np.sqrt(np.mean(((cold_mean - expected) / expected_std) ** 2)) > 2
    assert (std / least_std).min() > 0.85 and (std / expected_std).max() < 1.25
    assert [path.name for path in tmp_path.glob("*.checkpoint")] == ["0-new.checkpoint"]
    assert (tmp_path / "previous" / "0-old.checkpoint").exists()


@pytest.mark.parametrize(("old", "new"), [("pack apart", "pack"), ("pack", "pack apart")])
def test_checkpoints_pass_between_plans_with_and_without_common_variables(old, new, tmp_path):
    stop(old, tmp_path)
    resumed = resume(new, tmp_path)
    others = (from_a_start(name, -1)[1] for name in (new, old))
    (mean, std), (expected, expected_std), (_, old_std) = (
        np.array([some[key] for key in resumed]).T for some in (resumed, *others)
    )
    assert len(resumed) == 42 * (END - STOP)
    assert np.sqrt(np.mean(((mean - expected) / expected_std) ** 2)) < 0.35
    assert (std / np.minimum(expected_std, old_std)).min() > 0.85
    assert (std / np.maximum(expected_std, old_std)).max() < 1.25


def test_a_checkpoint_of_a_plant_with_other_states_is_left_where_it_is(tmp_path):
    stop("centralized", tmp_path)
    other = lay_out(design(plants.chain(12)))
    carry_over(StateFolder(tmp_path), other, {0: tmp_path / "0-new.checkpoint"}, False, pytest.fail)
    assert [path.name for path in tmp_path.glob("*.checkpoint")] == ["0-old.checkpoint"]


def test_if_the_old_checkpoints_cannot_be_kept_nothing_is_changed(tmp_path):
    stop("one shared filter", tmp_path)
    (tmp_path / "previous").write_text("in the way")
    with pytest.raises(InputError, match="cannot bring the checkpoints over"):
        resume("centralized", tmp_path)
    assert [path.name for path in tmp_path.glob("*.checkpoint")] == ["0-old.checkpoint"]


def relaunched(sample, edit, tmp_path, values):
    """The launcher's output and the estimates at t = 10, from an edited copy of a state folder."""
    state = shutil.copytree(ROOT / "tests" / "samples" / sample, tmp_path / "state")
    text = (state / "launch.yaml").read_text()
    for old, new in edit.items():
        assert old in text
        text = text.replace(old, new)
    (state / "launch.yaml").write_text(text)
    with Running(state / "launch.yaml", "--state", state) as network:
        collector = network.collect()
        with SensorPublisher("bench", network.bus) as publisher:
            publisher.publish(values, 10)
        found = until(
            lambda: [one for some in list(collector.estimates.values()) for one in some if "b" in one.mean]
        )
        return network.output, found[0]


def test_a_folder_that_describes_its_plant_resumes_after_an_edit(tmp_path):
    """No heater is sent, so the tick needs the held one. Only the stored state knows that b is near a."""
    edit = {"capacitance: 1000": "capacitance: 1010", "500 +-": "505 +-"}
    output, estimate = relaunched("plant-1", edit, tmp_path, {"Ta": 31})
    assert "restored by name: 2 of 2 states, 1 of 1 learnt values, 1 of 1 inputs" in output
    assert estimate.mean["b"] == pytest.approx(31, abs=0.1) and estimate.std["b"] < 0.1


def test_the_folder_of_a_plant_with_another_name_is_set_aside(tmp_path):
    edit = {"capacitance: 1000": "capacitance: 1010", "name: pair": "name: twin"}
    output, estimate = relaunched("plant-1", edit, tmp_path, {"Ta": 31, "heater": 10})
    assert "set aside" in output and "restored" not in output
    assert (estimate.mean["b"], estimate.std["b"]) == (30, 2)


def test_checkpoints_of_format_1_are_a_guess_after_an_edit(tmp_path):
    """The stored b is 30, and the file starts it at 0 with a std of 50."""
    output, estimate = relaunched(
        "checkpoints-1", {"conductance: 1}": "conductance: 2}"}, tmp_path, {"heater": 10}
    )
    assert "kept only as a guess" in output and "set aside" not in output
    assert estimate.mean["b"] == pytest.approx(30, abs=0.5) and estimate.std["b"] > 50
