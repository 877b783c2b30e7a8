"""One look at a network."""

import io
import json
import subprocess
import sys

import pytest
from rich.console import Console

from tiersense.nodes import BusError
from tiersense.orchestrator.monitor import render_snapshot, snapshot


def printed(taken):
    console = Console(file=io.StringIO(), width=80)
    console.print(render_snapshot(taken))
    return console.file.getvalue()


def test_a_snapshot_is_the_status_with_the_tree_and_the_states(hub):
    taken = snapshot(hub.bus)
    place = {"parent": "loops14", "primary": True, "period": 1.0, "order": 4}
    assert taken["observers"]["loop1"] == hub.status["observers"]["loop1"] | place
    assert taken["states"]["loop1"]["cp1_wall"] == {"mean": 21.25, "std": 0.05, "unit": "degC"}
    assert taken["channels"] == hub.status["channels"]
    assert set(taken) == {*hub.status, "states"}


def test_what_is_unknown_or_not_finite_is_null(hub):
    hub.status["channels"]["heater"].update(value=float("inf"), source=b"bytes")
    hub.publish("loop1", 101.0, float("nan"))
    del hub.description["latest"]["loop2"]
    taken = json.loads(json.dumps(snapshot(hub.bus), allow_nan=False))
    assert taken["channels"]["heater"]["value"] is None
    assert taken["states"]["loop1"]["tank1"]["mean"] is None
    assert taken["states"]["loop2"]["tank2"] == {"mean": None, "std": None, "unit": "degC"}
    assert "tank2" in printed(taken)


def test_a_silent_bus_is_reported_with_its_address(hub):
    hub.silent = True
    with pytest.raises(BusError, match=f"No network answers at {hub.bus}"):
        snapshot(hub.bus, timeout=0.1)


def test_the_plain_tables_hold_the_tree_the_states_and_the_scores(hub):
    rows = [" ".join(line.split()) for line in printed(snapshot(hub.bus)).splitlines()]
    assert "│ ├ loop1 ok 2.5 0 1 s 4 0 4003" in rows
    assert "cp1_wall 21.250 ±0.098 degC loop1" in rows
    assert "T_wall cp1_wall 21.500 21.250 ±0.098 -0.250 0.125 94 % 100" in rows


def test_printed_names_are_whole_and_plain(hub):
    hub.become("[/x]", {"[red]a\x1b[2J": (None, 1, [":smile:" + "x" * 60])})
    text = printed(snapshot(hub.bus))
    assert "[/x]" in text
    assert "[red]a?[2J" in text
    assert ":smile:" + "x" * 60 in text
    assert "\x1b" not in text


def test_a_snapshot_does_not_load_textual():
    code = "import sys, tiersense.orchestrator.monitor; sys.exit('textual' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
