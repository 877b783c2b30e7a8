"""Every page of the manual can be followed, and gives what it promises."""

import json
from pathlib import Path

import numpy as np
import pytest
from manual.pages import PAGES, blocks
from manual.reader import Reader
from matplotlib.image import imread

from support import table, until
from tiersense.graphs.errors import InputError

PROMISES = {}


def promise(page):
    """A check that runs at the end of that page, in its folder and with its network still up."""
    assert page in [one.name for one in PAGES]
    return lambda check: PROMISES.setdefault(page, check)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_can_be_followed_and_keeps_its_promises(page, tmp_path):
    with Reader(tmp_path) as reader:
        reader.follow(page)
        for picture in tmp_path.glob("*.png"):
            assert imread(picture).std() > 0.05, f"{picture.name} is blank"
        if page.name in PROMISES:
            PROMISES[page.name](reader)


def error_of(state, estimates):
    return table(estimates)[state] - table("truth.csv")[state]


@promise("README.md")
def the_three_lines_reach_the_rig(reader):
    until(lambda: reader.status()["channels"]["T_tank1"]["source"] == "bench")


@promise("wire.md")
def a_plain_socket_reaches_the_network(reader):
    until(lambda: reader.status()["channels"]["T_tank"]["value"] == 21.4)


@promise("tutorial.md")
def the_junction_is_in_its_band_though_the_values_are_off(reader):
    error, std = error_of("junction", "estimates.csv")[60:], table("estimates.csv")["junction.std"][60:]
    assert (abs(error) < 1.96 * std).mean() > 0.95
    assert abs(error).max() < 3


@promise("commands.md")
def the_copy_keeps_the_examples_comments(reader):
    assert Path("rig.yaml").read_text().startswith("# Four pumped coolant loops")


@promise("cell.md")
def the_charge_is_found_from_a_start_25_points_off(reader):
    assert abs(error_of("soc", "out.csv")[-1]) < 0.03


@promise("models.md")
def the_estimator_of_your_own_follows_the_pendulum_in_real_processes(reader):
    reader.run("tiersense", "simulate", "blend.yaml", "-o", "log.csv", "--truth", "truth.csv")
    reader.run("tiersense", "replay", "blend.yaml", "log.csv", "-o", "out.csv", "--distributed")
    assert error_of("rate", "out.csv")[100:].std() < 0.2 * table("truth.csv")["rate"][100:].std()


@promise("faults.md")
def the_step_is_named_sized_and_cleared(reader):
    alarms = [json.loads(line) for line in Path("alarms.jsonl").read_text().splitlines()]
    assert {(one["kind"], *one["suspects"]) for one in alarms} == {("sensor-offset", "T_tank")}
    first, last = alarms[0], alarms[-1]
    assert (first["state"], last["state"]) == ("raised", "cleared")
    assert 100 <= first["t"] < 110 and 150 <= last["t"] < 180
    assert first["size"] == pytest.approx(2, rel=0.2)


@promise("recording.md")
def a_recording_replays_as_the_log_that_fed_it(reader):
    reader.run("tiersense", "replay", "cooler.yaml", "log.csv", "-o", "direct.csv")
    for file in ("estimates.csv", "changed.csv"):
        np.testing.assert_allclose(table(file)["junction"], table("direct.csv")["junction"], atol=1e-9)


@promise("hosts.md")
def each_host_gets_its_keys_and_its_unit(reader):
    assert {key.stem for key in Path("keys/bus/allowed").iterdir()} >= {"east", "west", "laptop"}
    for host in ("desk", "east", "west"):
        assert host in Path(f"units/tiersense-rig-{host}.service").read_text().split("ExecStart")[1]


@promise("python.md")
def the_middle_of_the_rod_is_estimated_within_its_band(reader):
    mean, std, truth, filtered, smoothed, *_ = map(float, reader.printed[0].split())
    assert smoothed < filtered
    assert truth > 25
    assert abs(mean - truth) < 3 * std < 0.5


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("```sh\nls\n```", AssertionError, "a reason to skip it"),
        ("<!-- shell -->\n```sh\ncat absent.txt\ntrue\n```", AssertionError, "absent.txt"),
        (
            "<!-- shell -->\n```sh\necho 1 > a\n```\n<!-- part-of: a -->\n```text\n2\n```",
            AssertionError,
            "a does not",
        ),
        ("```sh\ntiersense publish log.csv\n```", AssertionError, "no network"),
        ("<!-- skip: slow -->\n```sh\ntiersense check rig --quick\n```", Exception, "No such option"),
        ("```yaml\nperiod: 1\n```", InputError, "period"),
        ("<!-- into: rig -->\n```yaml\nsensors: {T: {measures: tnak1, std: 1}}\n```", InputError, "tnak1"),
        ("<!-- part-of: rig -->\n```yaml\nname: rag\n```", AssertionError, "does not say this"),
        ("<!-- prints: 3 -->\n```python\nprint(1 + 1)\n```", AssertionError, "3 is not in"),
        ("```python\nprint(2)\n```\n<!-- output -->\n```text\n3\n```", AssertionError, "2"),
    ],
)
def test_a_wrong_example_fails_with_its_place(text, error, message, tmp_path):
    (tmp_path / "new.md").write_text(text)
    with pytest.raises(error, match=f"(?s){message}.*new.md:[1-9]"), Reader(tmp_path) as reader:
        reader.follow(tmp_path / "new.md")
