import json

import pytest

from fixtures import plants
from support import tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.check import report
from tiersense.orchestrator.cli.check.command import check
from tiersense.orchestrator.launchfile import Branch, load
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.checkup import check_up
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

ISLAND = """
plant:
  vertices: {tank: {capacitance: 100, disturbance: 1}, "[red]lid": {capacitance: 10}}
sensors: {T: {measures: tank, std: 0.1}}
observers: {all: {period: 1, vertices: [tank, "[red]lid"], host: shed}}
"""


def test_a_warning_names_its_vertex_as_written_and_leaves_the_status_zero(tmp_path, capsys):
    (file := tmp_path / "island.yaml").write_text(ISLAND)
    text = tiersense("check", file).stdout
    assert text.startswith("island: 2 vertices, 1 sensor, 1 observer (hierarchy); marginal, 1 warning\n")
    assert "warning: no sensor informs [red]lid" in text
    assert "shed" in text
    check(str(file), as_json=True)
    data = json.loads(capsys.readouterr().out)
    assert data["stability"]["closed"] == ["[red]lid"]
    assert data["stability"]["time_constant"] is None
    assert data["observers"]["all"]["sensors"] == ["T"]
    assert data["observers"]["all"]["least_known"] == {
        "state": "[red]lid",
        "std": pytest.approx(10),
        "unit": "",
    }


def test_a_large_tree_is_abridged_unless_verbose_and_both_fit_80_columns():
    leaves = {f"leaf{cell}": {"period": 2, "vertices": [f"c{cell}"], "overlap": 1} for cell in range(30)}
    checkup = check_up(design(plants.chain(30, observers={"top": {"period": 10, "children": leaves}})))
    short, full = (list(report.lines(checkup, verbose)) for verbose in (False, True))
    assert len(short) < 45
    assert sum(line.startswith("  leaf") for line in full) == 30
    assert "Super-states of top" in full
    assert max(map(len, short + full)) <= 80


def test_a_small_gain_condition_that_fails_on_a_stable_network_is_called_conservative():
    text = " ".join(report.lines(check_up(design(plants.example("rig"), "aggregate")), False))
    assert "Stable at" in text
    assert "The small-gain condition fails" in text
    assert "It is conservative" in text


def test_the_written_tree_keeps_crlf_and_gives_the_same_numbers(tmp_path):
    source, written = tmp_path / "auto.yaml", tmp_path / "tree.yaml"
    text = plants.rigs(1).text
    source.write_bytes(original := text.replace("\n", "\r\n").encode())
    with pytest.raises(InputError, match="would overwrite"):
        check(str(source), write=str(source))
    assert source.read_bytes() == original
    check(str(source), "centralized", write=str(written))
    assert written.read_bytes().count(b"\n") == written.read_bytes().count(b"\r\n") > 0
    assert isinstance(load(written).observers, Branch)

    rows = [(step.t, step.channels) for step in simulate(load(source), 2, duration=130)]

    def numbers(path):
        ticks = Replay(lay_out(design(load(path)), in_process=True)).run(rows)
        return [(one.mean.tolist(), one.std.tolist()) for tick in ticks for one in (tick, *tick.upper)]

    assert numbers(written) == numbers(source)
