"""State folders of `auto` trees that a release wrote still resume, whatever the planner now chooses.

In each `samples/state-*` folder the checkpoints are from the tick before the first row of `log.csv`.
`estimates.csv` and `alarms.json` are the last estimates and the standing alarms of an uninterrupted run.
"""

import json
import shutil

import pytest
import yaml

from fixtures.running import Running
from support import ROOT, table
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator import System

FOLDERS = sorted((ROOT / "tests" / "samples").glob("state-*"))
SAME_FILTERS, SHARED_FILTER = 0.05, 0.5
"""Tolerances in standard deviations. One filter that leaves share does not give the estimates of their
own."""

each_sample = pytest.mark.parametrize("sample", FOLDERS, ids=lambda folder: folder.name)


def largest_error(sample, means):
    """The largest distance of any stored estimate from `means`, in the stored standard deviations."""
    stored = table(sample / "estimates.csv")
    names = [name for name in stored if f"{name}.std" in stored]
    return max(abs(means[name] - stored[name][0]) / stored[f"{name}.std"][0] for name in names)


@pytest.mark.parametrize(
    ("sample", "share"),
    [(folder, False) for folder in FOLDERS]
    + [(folder, True) for folder in FOLDERS if "diagnosis:" not in (folder / "launch.yaml").read_text()],
    ids=lambda value: getattr(value, "name", "shared" if value else "apart"),
)
def test_a_released_state_folder_resumes_as_if_never_stopped(sample, share, tmp_path):
    state = shutil.copytree(sample, tmp_path / "state")
    if not share:
        document = yaml.safe_load((sample / "launch.yaml").read_text())
        document["observers"]["auto"]["share_filters"] = False
        (state / "launch.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    log = table(sample / "log.csv")
    times = log.pop("time")
    with Running(state / "launch.yaml", "--state", state) as network:
        collector = network.collect()
        with SensorPublisher("bench", network.bus) as publisher:
            for row, t in enumerate(times):
                publisher.publish({name: column[row] for name, column in log.items()}, t)
        observers = network.status()["observers"]
        collector.reach(times[-1], list(observers))
        alarms = network.status()["alarms"]
        output = network.output
    assert "set aside" not in output
    leaves = [collector.estimates[name] for name, one in observers.items() if one["primary"]]
    for estimates in leaves:
        assert [one.t for one in estimates] == times.tolist()
    means = {name: mean for estimates in leaves for name, mean in estimates[-1].mean.items()}
    assert largest_error(sample, means) <= (SHARED_FILTER if share else SAME_FILTERS)

    def identity(alarm):
        return alarm["id"], alarm["observer"], alarm["kind"], alarm["suspects"][0], alarm["since"]

    if "restored by name" in output:
        kept = {path.name: path.read_bytes() for path in (state / "previous").iterdir()}
        assert kept == {path.name: path.read_bytes() for path in sample.glob("*.checkpoint")}
    stored = json.loads((sample / "alarms.json").read_text())
    assert sorted(map(identity, alarms)) == sorted(map(identity, stored))


@each_sample
def test_a_cold_start_does_not_reach_the_stored_estimates(sample):
    """If it did, the test above would pass without reading the checkpoints."""
    log = table(sample / "log.csv")
    result = System.load(sample / "launch.yaml").estimate(log.pop("time"), log)
    assert largest_error(sample, {name: mean[-1] for name, mean in result.mean.items()}) > 10 * SHARED_FILTER


def test_files_left_from_another_number_of_processes_do_not_hide_a_released_state(tmp_path):
    state = shutil.copytree(ROOT / "tests" / "samples" / "state-rod-1", tmp_path / "state")
    shutil.copy(ROOT / "tests" / "samples" / "state-offices-1" / "5-leaf3.checkpoint", state)
    (state / "launch.yaml").write_text((state / "launch.yaml").read_text().replace("processes: 2", ""))
    with Running(state / "launch.yaml", "--state", state) as network:
        assert "restored by name" in network.output
        assert "set aside" not in network.output
    assert (state / "5-leaf3.checkpoint").exists()
