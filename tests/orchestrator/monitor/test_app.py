"""The live monitor, as its user meets it."""

import msgpack
import pytest


async def test_the_first_screen_shows_the_tree_and_the_states_at_80_by_24(watch):
    async with watch(note="demo: simulated plant") as monitor:
        await monitor.sees("rig · hierarchy", "demo: simulated plant", "t 100 s", "all 7 ok", "q quit")
        await monitor.sees("±95 %", "all_tanks", "├ loops14", "│ └ loop4")
        assert monitor.line("│ ├ loop1").split()[2:6] == ["loop1", "ok", "2.5", "0"]
        assert "● tank1 21.250 ±0.098 degC" in " ".join(monitor.line("tank1 ").split())  # 1.96 x 0.05
        assert "○" in monitor.line("cp1_wall")
        assert (
            monitor.text.index("cp3_wall") < monitor.text.index("tank1+4") < monitor.text.index("all_tanks")
        )


async def test_an_observer_narrows_the_states_to_its_subtree_until_escape(watch):
    async with watch() as monitor:
        await monitor.sees("tank2")
        await monitor.press("left", "down")
        await monitor.sees("States of loops14", "cp1_wall", "cp4_wall", "tank1+4", without=["tank2"])
        await monitor.press("escape")
        await monitor.sees("tank2", without=["States of"])


async def test_a_filter_takes_any_letter_and_escape_clears_it(watch):
    async with watch() as monitor:
        await monitor.sees("tank2")
        await monitor.press("/", "q")
        await monitor.sees("Nothing matches")
        await monitor.press("backspace", "C", "p", "2", "enter")
        await monitor.sees("cp2_wall", without=["tank2", "cp1_wall", "PAUSED"])
        await monitor.press("escape")
        await monitor.sees("tank2")


async def test_a_standing_alarm_shows_above_every_view_and_a_cleared_one_only_in_its_own(hub, watch):
    alarm = {"state": "raised", "kind": "load", "suspects": ["tank1", "tank2"], "size": 300.0, "unit": "W"}
    hub.status |= {"alarms": [alarm], "cleared": [alarm | {"state": "cleared", "suspects": ["T_old"]}]}
    async with watch() as monitor:
        await monitor.sees("ALARM", "tank1 or tank2", "+300")
        await monitor.press("5")
        await monitor.sees("cleared", "T_old")


async def test_channels_validation_and_events_each_have_a_view(hub, watch):
    hub.status["channels"]["T_tank1"]["dropped"] = {"late": 3}
    hub.status["dropped"] = {"malformed": 2}
    hub.status["events"] = [{"at": 1.7e9, "text": "loop2 was restarted"}]
    async with watch() as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press("2")
        await monitor.sees("3 late", "1,234", "0.2 s", "malformed", "-1.5 s", " 17 ")
        await monitor.press("tab")
        await monitor.sees("21.500", "-0.250", "0.125", "94 %")
        hub.status["validation"] = {}
        hub.status["channels"] = {}
        await monitor.sees("No validation sensors")
        await monitor.press("4")
        await monitor.sees("loop2 was restarted")
        await monitor.press("?")
        await monitor.sees("1.96 standard deviations", "a source's last stamp")


async def test_a_chart_follows_the_state_until_paused_and_restarts_with_the_run(hub, watch):
    async with watch() as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press("enter")
        hub.publish("loop1", 101.0, 22.0)
        await monitor.sees("tank1  22.000 ±0.098 degC", "┤", "101 s")
        await monitor.press("p")
        hub.publish("loop1", 102.0, 23.0)
        hub.silent = True
        await monitor.until(lambda: monitor.app.feed.silent_for > 0.15)
        await monitor.sees("PAUSED", "tank1  22.000")
        hub.silent = False
        await monitor.press("p")
        await monitor.sees("tank1  23.000")
        hub.status["run"] = 1
        hub.publish("loop1", 0.0, 5.0, run=1)
        await monitor.sees("new run", "tank1  5.000", without=["┤"])


async def test_an_unwell_observer_shows_in_the_header_and_one_key_finds_it(hub, watch):
    hub.status["observers"]["loop3"]["status"] = "down"
    hub.status["observers"]["loop4"]["status"] = "novel"
    async with watch() as monitor:
        await monitor.sees("2 of 7 not ok", "novel")
        await monitor.press("n", "n")
        await monitor.sees("States of loop3", "not answering")
        assert "stale" in monitor.line("cp3_wall")


async def test_it_says_when_no_network_is_there_attaches_and_marks_values_when_it_goes(hub, watch):
    hub.silent = True
    async with watch(silence=0.4) as monitor:
        await monitor.sees(f"No network answers at {hub.bus}", "tiersense launch FILE")
        hub.silent = False
        await monitor.sees("all 7 ok")
        hub.silent = True
        await monitor.sees("network gone", "Values are stale", "States stale", "21.250", without=["is well"])
        hub.become("rig", {"shaft": (None, 1, ["rotor"])})
        hub.silent = False
        await monitor.sees("rotor", "all 1 ok", without=["stale", "tank1"])


async def test_the_description_is_asked_for_only_when_the_network_changes(hub, watch):
    async with watch() as monitor:
        await monitor.sees("all 7 ok")
        await monitor.until(lambda: not hub.description_wanted)
        await monitor.press("left", "end")
        hub.become("motor", {"shaft": (None, 1, ["rotor"])})
        await monitor.sees("motor", "rotor", "different network", without=["tank"])
        await monitor.until(lambda: not hub.description_wanted)


async def test_it_says_what_the_first_tick_is_waiting_for(hub, watch):
    sources = hub.status["sources"]
    hub.description["latest"] = {}
    hub.status.update(t=None, sources={}, waiting_for=["heater"])
    async with watch() as monitor:
        await monitor.sees("Waiting for the first samples", hub.bus)
        hub.status["sources"] = sources
        await monitor.sees("waiting for a value of heater")


def blanked(value, blank):
    return {key: blanked(item, blank) for key, item in value.items()} if isinstance(value, dict) else blank


@pytest.mark.parametrize("blank", [None, float("nan"), -1e308])
async def test_missing_and_wild_values_break_no_view(hub, watch, blank):
    hub.description = blanked(hub.description, blank)
    hub.status = blanked(hub.status, blank) | {"events": [blank, {"at": blank, "text": blank}]}
    async with watch(size=(160, 45)) as monitor:
        await monitor.sees("tank1", "unknown")
        hub.send(b"estimates/loop1/", b"\xc1")
        hub.send(b"estimates/\xff/")
        hub.send(b"estimates/loop2/", msgpack.packb({"t": 1, "mean": {"tank2": 7.5}, "std": [1]}))
        await monitor.sees("7.500")
        for key, word in (("2", "heater"), ("3", "T_wall"), ("4", "event")):
            await monitor.press(key)
            await monitor.sees(word)


async def test_names_from_the_bus_stay_plain_text(hub, watch):
    hub.become("[/x]\x1b[2J", {"[red]a\n": (None, 1, ["[b]\x1b[31m\x9b"])})
    async with watch() as monitor:
        await monitor.sees("[/x]?[2J", "[red]a?", "[b]?[31m?")
        await monitor.press("enter")
        await monitor.sees("[b]?[31m?  21.250", without=["\x1b", "\x9b"])


async def test_the_last_of_ten_thousand_states_is_one_key_away(hub, watch):
    leaves = {f"zone{n}": ("top", 1, [f"room{n}_{k}" for k in range(10)]) for n in range(1000)}
    hub.interval = 0.5
    hub.become("building", {"top": (None, 2, []), **leaves})
    async with watch() as monitor:
        await monitor.sees("all 1,001 ok", "of 10,000")
        for name in leaves:
            hub.publish(name, 101.0, 30.5)
        await monitor.press("end")
        await monitor.sees("room999_9", "30.500", without=["21.250"])


async def test_it_survives_a_tiny_terminal(watch):
    async with watch(size=(12, 5)) as monitor:
        await monitor.until(lambda: monitor.app.feed.network.status)
        await monitor.press("enter", "2", "?", "1")
        await monitor.pilot.resize_terminal(80, 24)
        await monitor.sees("cp1_wall")


@pytest.mark.parametrize("keys", [["q"], ["/", "ctrl+c"], []])
async def test_q_ctrl_c_and_the_caller_can_each_end_it(watch, keys):
    stopped = []
    async with watch(stop=lambda: bool(stopped)) as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press(*keys)
        if not keys:
            stopped.append(True)
        await monitor.until(lambda: monitor.app.return_code == 0)
