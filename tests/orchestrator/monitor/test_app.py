"""The live monitor, as its user meets it."""

import time

import msgpack
import pytest
import zmq

from fixtures.running import free_bus, until
from support import tiersense

MOTOR = """
name: motor
plant: {vertices: {rotor: {capacitance: 1, disturbance: 1}}}
sensors: {T: {measures: rotor, std: 0.1}}
observers: {shaft: {period: 1, vertices: [rotor]}}
"""
DETECTOR = """
from tiersense.nodes import Alarm, Detector

class Scripted(Detector):
    def start(self, belief):
        return 0
    def update(self, memory, sample, prior):
        return int(sample.values[0])
    def alarms(self, memory):
        old, new = Alarm("old", "load", ["T_old"]), Alarm("new", "load", ["tank1", "tank2"], 300.0, unit="W")
        return [[], [old], [new]][memory]
"""


async def test_the_first_screen_shows_the_tree_and_the_states_at_80_by_24(relay, watch):
    relay.override(b"status/", "observers", "loop1", rate=2.5)
    async with watch(relay.bus, note="demo: simulated plant") as monitor:
        await monitor.sees("rig · hierarchy", "demo: simulated plant", "t 100 s", "all 7 ok", "q quit")
        await monitor.sees("±95 %", "all_tanks", "├ loops14", "│ └ loop4")
        assert monitor.line("│ ├ loop1").split()[2:6] == ["loop1", "ok", "2.5", "0"]
        assert "● tank1 21.250 ±0.098 degC" in " ".join(monitor.line("tank1 ").split())  # 1.96 x 0.05
        assert "○" in monitor.line("cp1_wall")
        assert (
            monitor.text.index("cp3_wall") < monitor.text.index("tank1+4") < monitor.text.index("all_tanks")
        )


async def test_an_observer_narrows_the_states_to_its_subtree_until_escape(rig, watch):
    async with watch(rig.bus) as monitor:
        await monitor.sees("tank2")
        await monitor.press("left", "down")
        await monitor.sees("States of loops14", "cp1_wall", "cp4_wall", "tank1+4", without=["tank2"])
        await monitor.press("escape")
        await monitor.sees("tank2", without=["States of"])


async def test_a_filter_takes_any_letter_and_escape_clears_it(rig, watch):
    async with watch(rig.bus) as monitor:
        await monitor.sees("tank2")
        await monitor.press("/", "q")
        await monitor.sees("Nothing matches")
        await monitor.press("backspace", "C", "p", "2", "enter")
        await monitor.sees("cp2_wall", without=["tank2", "cp1_wall", "PAUSED"])
        await monitor.press("escape")
        await monitor.sees("tank2")


async def test_a_standing_alarm_shows_above_every_view_and_a_cleared_one_only_in_its_own(
    launch, watch, tmp_path
):
    (tmp_path / "detector.py").write_text(DETECTOR)
    network = launch(MOTOR + "diagnosis: {detectors: [detector.py:Scripted]}")
    network.publish((0, {"T": 0}), (1, {"T": 1}), (2, {"T": 2}))
    async with watch(network.bus) as monitor:
        await monitor.sees("ALARM", "tank1 or tank2", "+300", without=["T_old"])
        await monitor.press("5")
        await monitor.sees("cleared", "T_old")


async def test_channels_validation_and_events_each_have_a_view(launch, relay_of, watch):
    network = launch().run_to_100()
    network.publish(*[(100, {"T_tank1": float("nan")})] * 3, *[(100, {"unlisted": 1})] * 1234)
    with zmq.Context() as context, context.socket(zmq.XPUB) as slow:
        slow.connect(network.bus)
        assert slow.poll(30_000)
        samples = [msgpack.packb({"t": 98.5, "values": {"heater": 0}, "seq": seq}) for seq in (0, 18)]
        for payload in [b"\xc1", *samples]:
            slow.send_multipart([b"samples/slow/", payload])
    relay = relay_of(network)
    relay.override(b"status/", "channels", "heater", age=0.2)
    async with watch(relay.bus) as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press("2")
        await monitor.sees("3 not-finite", "1,234", "0.2 s", "not-msgpack", "-1.5 s", " 17 ")
        await monitor.press("tab")
        await monitor.sees("21.500", "-0.250", "0.061", "94 %")  # the RMSE is 0.25 x sqrt(0.06)
        relay.override(b"status/", validation={}, channels={})
        await monitor.sees("No validation sensors")
        await monitor.press("4")
        victim = next(child for name, child in network.children().items() if name != "the bus")
        victim.kill()
        await monitor.sees(f"(pid {victim.pid}) died")
        await monitor.press("?")
        await monitor.sees("1.96 standard deviations", "a source's last stamp")


async def test_a_chart_follows_the_state_until_paused_and_restarts_with_the_run(launch, watch):
    network = launch().run_to_100()
    async with watch(network.bus) as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press("enter")
        network.publish((101, {"heater": 0, "T_tank1": 22}))
        await monitor.sees("tank1  22.000 ±0.098 degC", "┤", "101 s")
        await monitor.press("p")
        network.publish((102, {"heater": 0, "T_tank1": 23}))
        until(lambda: network.status()["observers"]["loop1"]["t"] == 102)
        # Two more messages have been read, so the estimate that came before them has been too.
        for _ in range(2):
            start = time.monotonic()
            await monitor.until(lambda: monitor.app.feed.silent_for < time.monotonic() - start)  # noqa: B023
        await monitor.sees("PAUSED", "tank1  22.000")
        await monitor.press("p")
        await monitor.sees("tank1  23.000")
        network.publish(*[(t, {"heater": 0, "T_tank1": 5}) for t in range(10)])
        await monitor.sees("new run", "tank1  5.000")
        times, _, _ = monitor.app.feed.network.states[0].observer.history.series(0)
        assert times.max() < 10


async def test_an_unwell_observer_shows_in_the_header_and_one_key_finds_it(relay, watch):
    relay.override(b"status/", "observers", "loop3", status="down")
    relay.override(b"status/", "observers", "loop4", status="novel")
    async with watch(relay.bus) as monitor:
        await monitor.sees("2 of 7 not ok", "novel")
        await monitor.press("n", "n")
        await monitor.sees("States of loop3", "not answering")
        assert "stale" in monitor.line("cp3_wall")


async def test_it_says_when_no_network_is_there_attaches_and_marks_values_when_it_goes(launch, watch):
    bus = free_bus()
    async with watch(bus, silence=1.0) as monitor:
        await monitor.sees(f"No network answers at {bus}", "tiersense launch FILE")
        network = launch(bus=bus).run_to_100()
        await monitor.sees("all 7 ok")
        network.stop()
        await monitor.sees("network gone", "Values are stale", "States stale", "21.250", without=["is well"])
        launch(MOTOR.replace("name: motor", "name: rig"), bus).publish((0, {"T": 20}))
        await monitor.sees("rotor", "all 1 ok", without=["stale", "tank1"])


async def test_the_description_is_asked_for_only_when_the_network_changes(launch, relay_of, watch):
    network = launch().run_to_100()
    relay = relay_of(network)
    async with watch(relay.bus) as monitor:
        await monitor.sees("all 7 ok")
        await monitor.until(lambda: b"network/" not in relay.subscriptions)
        await monitor.press("left", "end")
        network.stop()
        launch(MOTOR, network.bus)
        await monitor.sees("motor", "rotor", "different network", without=["tank"])
        await monitor.until(lambda: b"network/" not in relay.subscriptions)


async def test_it_says_what_the_first_tick_is_waiting_for(launch, watch):
    network = launch()
    async with watch(network.bus) as monitor:
        await monitor.sees("Waiting for the first samples", network.bus)
        network.publish((0, {"T_tank1": 20}))
        await monitor.sees("waiting for a value of heater")


def blanked(value, blank):
    return {key: blanked(item, blank) for key, item in value.items()} if isinstance(value, dict) else blank


@pytest.mark.parametrize("blank", [None, float("nan"), -1e308])
async def test_missing_and_wild_values_break_no_view(relay, watch, blank):
    relay.edits = dict.fromkeys([b"network/", b"status/"], lambda body: blanked(body, blank))
    relay.override(b"status/", events=[blank, {"at": blank, "text": blank}])
    async with watch(relay.bus, size=(160, 45)) as monitor:
        await monitor.sees("tank1", "unknown")
        relay.send(b"estimates/loop1/", b"\xc1")
        relay.send(b"estimates/\xff/")
        relay.send(b"estimates/loop2/", msgpack.packb({"t": 1, "mean": {"tank2": 7.5}, "std": [1]}))
        await monitor.sees("7.500")
        for key, word in (("2", "heater"), ("3", "T_wall"), ("4", "event")):
            await monitor.press(key)
            await monitor.sees(word)


async def test_names_from_the_bus_stay_plain_text(relay, watch):
    relay.rename({"rig": "[/x]\x1b[2J", "loop1": "[red]a\n", "tank1": "[b]\x1b[31m\x9b"})
    async with watch(relay.bus) as monitor:
        await monitor.sees("[/x]?[2J", "[red]a?", "[b]?[31m?")
        await monitor.press("enter")
        await monitor.sees("[b]?[31m?  21.250", without=["\x1b", "\x9b"])


async def test_the_last_of_ten_thousand_states_is_one_key_away(relay, watch):
    """The relay repeats one leaf's messages for a thousand, since so large a network is slow to plan."""
    zones = {f"zone{n}": [f"room{n}_{k}" for k in range(10)] for n in range(1000)}
    estimate = {}

    def estimate_of(zone, mean):
        return estimate | {"mean": dict.fromkeys(zones[zone], mean), "std": dict.fromkeys(zones[zone], 0.05)}

    def describe(body):
        top, leaf = body["observers"]["system"], body["observers"]["loop1"] | {"parent": "system"}
        body["observers"] = {"system": top | {"states": {}}}
        body["observers"] |= {zone: leaf | {"states": dict.fromkeys(zones[zone], "degC")} for zone in zones}
        estimate.update(body["latest"]["loop1"])
        body["latest"] = {zone: estimate_of(zone, 21.25) for zone in zones}

    def report(body):
        body["observers"] = dict.fromkeys(["system", *zones], body["observers"]["loop1"])

    relay.edits = {b"network/": describe, b"status/": report}
    async with watch(relay.bus) as monitor:
        await monitor.sees("all 1,001 ok", "of 10,000")
        for zone in zones:
            relay.send(f"estimates/{zone}/".encode(), msgpack.packb(estimate_of(zone, 30.5) | {"t": 101.0}))
        await monitor.press("end")
        await monitor.sees("room999_9", "30.500", without=["21.250"])


async def test_it_survives_a_tiny_terminal(rig, watch):
    async with watch(rig.bus, size=(12, 5)) as monitor:
        await monitor.until(lambda: monitor.app.feed.network.status)
        await monitor.press("enter", "2", "?", "1")
        await monitor.pilot.resize_terminal(80, 24)
        await monitor.sees("cp1_wall")


@pytest.mark.parametrize("keys", [["q"], ["/", "ctrl+c"], []])
async def test_q_ctrl_c_and_the_caller_can_each_end_it(rig, watch, keys):
    stopped = []
    async with watch(rig.bus, stop=lambda: bool(stopped)) as monitor:
        await monitor.sees("all 7 ok")
        await monitor.press(*keys)
        if not keys:
            stopped.append(True)
        await monitor.until(lambda: monitor.app.return_code == 0)


FOULED = """
processes: 1
plant:
  vertices: {pot: {capacitance: 100 +- 5%, initial: 25, initial_std: 0.1, disturbance: 0.01}}
  sinks: {air: {value: 20}}
  sources: [{into: pot, power: heater}]
  edges: [{type: conduction, from: pot, to: air, conductance: 30 +- 10%}]
sensors: {T: {measures: pot, std: 0.05}}
observers: {only: {period: 1, vertices: [pot]}}
"""


async def test_a_fouled_conductance_heads_the_learnt_parameters(launch, watch):
    network = launch(FOULED)
    network.publish(*((t, {"heater": 100, "T": 25}) for t in range(100)))  # 100 W over 5 K is 20 W/K
    async with watch(network.bus, size=(110, 24)) as monitor:
        await monitor.sees("t 99 s", "6 Parameters")
        await monitor.press("shift+tab")
        await monitor.sees(" -3.3 ", "The furthest from the launch file come first")
        learnt, band, stated, tolerance, *_, observer = monitor.line("▌").split()[-9:]
    assert (float(stated), tolerance, observer) == (30, "10", "only")
    assert abs(float(learnt) - 20) < float(band.lstrip("±")) < 1
    assert "%   -3.3" in tiersense("monitor", "--once", "--bus", network.bus).stdout


async def test_a_recorder_in_trouble_shows_above_every_view_and_a_healthy_one_does_not(relay, watch):
    def recorder(state, problem):
        report = {"path": "run", "state": state, "problem": problem, "since": 1.7e9, "messages": 12}
        relay.edits[b"status/"] = lambda body: body.update(recording=report)

    async with watch(relay.bus) as monitor:
        recorder("paused", "No space left on device")
        await monitor.press("2")
        await monitor.sees("Recording has paused since", "No space left on device")
        recorder("losing", "estimates missing: 3")
        await monitor.sees("The recorder is losing messages (estimates missing: 3)")
        recorder("ok", None)
        await monitor.sees("all 7 ok", without=["ecord"])
