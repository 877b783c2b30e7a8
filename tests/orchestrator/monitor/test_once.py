"""One look at a network."""

import io
import json
import subprocess
import sys

import pytest
from rich.console import Console

from tiersense.nodes import BusError
from tiersense.nodes.core.status import WORDS
from tiersense.orchestrator.monitor import formats, render_snapshot, snapshot


def printed(taken):
    console = Console(file=io.StringIO(), width=80)
    console.print(render_snapshot(taken))
    return console.file.getvalue()


def test_a_snapshot_is_the_status_with_the_tree_and_the_states(relay):
    sent = []
    relay.edits[b"status/"] = sent.append
    taken = snapshot(relay.bus, timeout=30)
    status = next(one for one in sent if one["channels"] == taken["channels"])
    place = {"parent": "loops14", "primary": True, "period": 1.0, "order": 2}
    assert taken["observers"]["loop1"] == status["observers"]["loop1"] | place
    assert taken["states"]["loop1"]["cp1_wall"] == pytest.approx({"mean": 21.25, "std": 0.05, "unit": "degC"})
    assert set(taken) == {*status, "states"}


def test_what_is_unknown_or_not_finite_is_null(relay):
    relay.override(b"status/", "channels", "heater", value=float("inf"), source=b"bytes")
    relay.edits[b"network/"] = lambda body: body["latest"].__delitem__("loop2")
    relay.override(b"network/", "latest", "loop1", "mean", tank1=float("nan"))
    taken = json.loads(json.dumps(snapshot(relay.bus, timeout=30), allow_nan=False))
    assert taken["channels"]["heater"]["value"] is None
    assert taken["states"]["loop1"]["tank1"]["mean"] is None
    assert taken["states"]["loop2"]["tank2"] == {"mean": None, "std": None, "unit": "degC"}
    assert "tank2" in printed(taken)


def test_a_silent_bus_is_reported_with_its_address(relay):
    relay.silent = True
    with pytest.raises(BusError, match=f"No network answers at {relay.bus}"):
        snapshot(relay.bus, timeout=0.1)


def test_the_plain_tables_hold_the_tree_the_states_and_the_scores(rig, relay):
    relay.override(b"status/", "observers", "loop1", rate=2.5)
    rows = [" ".join(line.split()) for line in printed(snapshot(relay.bus, timeout=30)).splitlines()]
    (worker,) = (child for name, child in rig.children().items() if name != "the bus")
    assert f"│ ├ loop1 ok 2.5 0 1 s 2 0 {worker.pid}" in rows
    assert "cp1_wall 21.250 ±0.098 degC loop1" in rows
    # The RMSE is 0.25 x sqrt(0.06).
    assert "T_wall cp1_wall 21.500 21.250 ±0.098 -0.250 0.061 94 % 100" in rows


def test_printed_names_are_whole_and_plain(relay):
    relay.rename({"rig": "[/x]", "loop1": "[red]a\x1b[2J", "tank1": ":smile:" + "x" * 60})
    text = printed(snapshot(relay.bus, timeout=30))
    assert "[/x]" in text
    assert "[red]a?[2J" in text
    assert ":smile:" + "x" * 60 in text
    assert "\x1b" not in text


def test_a_snapshot_does_not_load_textual():
    code = "import sys, tiersense.orchestrator.monitor; sys.exit('textual' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_dead_observers_values_are_marked_as_old(relay):
    relay.override(b"status/", "observers", "loop1", status="down")
    taken = snapshot(relay.bus, timeout=30)
    old = [name for states in taken["states"].values() for name, one in states.items() if one.get("old")]
    rows = [line.split()[0] for line in printed(taken).splitlines() if line.endswith("old, from 100 s")]
    assert old == rows == ["tank1", "cp1_wall"]


def test_every_status_has_a_meaning():
    assert set(WORDS) <= set(formats.MEANINGS)
