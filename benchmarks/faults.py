"""Delays, sizes, misses and false alarms of the `signatures` detector.

python benchmarks/faults.py rig [--runs 100] [--hours 24] [--parameter-error 0.1] [--only PART-OF-A-NAME]
python benchmarks/faults.py motor --data FOLDER        (with the bench's id_1.csv to id_11.csv)

Faults are added to the readings of one healthy run. A load adds the plant's noise-free response to them,
which is exact for a linear plant. Each run starts from the healthy observers' snapshots of its own time.
"""

import argparse
import csv
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fixtures.plants import example
from tables import header, row
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import Roster
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile.description import Fault
from tiersense.orchestrator.logs import Row
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration
from tiersense.orchestrator.studies.replay import Replay, hosted
from tiersense.orchestrator.studies.simulation import simulate

KINDS = {"step": "sensor-offset", "drift": "sensor-drift", "stuck": "sensor-stuck", "load": "load"}
TRAINING, TESTS = (1, 7, 8, 9), (5, 6, 10)


class Added(NamedTuple):
    kind: str
    place: str
    size: float = 0.0


class Resumed(Replay):
    """Takes frames in place of rows."""

    def _frames(self, rows):
        return rows


class Healthy:
    """A run with no fault: its alarms, and snapshots to start faulty runs from, at the ticks `starts`."""

    def __init__(self, launch, rows, starts):
        self.plan, self.rows = lay_out(design(launch), in_process=True), rows
        self.frames, self.snapshots, self._starts = [], {}, set(starts)
        ticks = Replay(self.plan, self._engine).run(rows)
        self.alarms = [one for tick in ticks for one in tick.alarms if is_new(one)]

    def _engine(self, plan, frames):
        host = Host(plan.common, plan.batches)
        for index, frame in enumerate(frames):
            self.frames.append(frame)
            yield from hosted(host, [frame])
            if index + 1 in self._starts:
                self.snapshots[index + 1] = {key: one.snapshot() for key, one in host.residents.items()}

    def again(self, start, ticks, change):
        """The ticks from `start` on. `change` takes a tick's count and its values, and alters those."""
        plan = self.plan
        host = Host(plan.common, plan.batches)
        for key, snapshot in self.snapshots[start].items():
            host.residents[key].restore(snapshot)
        host.deliver([], Roster([], []))  # makes each say its last boundary values again
        number = {name: index for index, name in enumerate(plan.common.channels)}

        def frames():
            for count, frame in enumerate(self.frames[start : start + ticks]):
                values = dict(self.rows[start + count][1])
                change(count, values)
                held = np.array([values.get(name, np.nan) for name in number])
                ((offset, channels, _, _),) = frame.measurements
                channels = channels[~np.isnan(held[channels])]
                yield replace(
                    frame,
                    measurements=[(offset, channels, held[channels], None)],
                    held=np.where(np.isnan(held), frame.held, held),
                )

        return Resumed(plan, lambda _, frames: hosted(host, frames)).run(frames())


def is_new(alarm):
    return alarm["state"] == "raised" and not alarm["revised"]


class Trials:
    """`responses` gives, for a start and a vertex, what 1 W there adds to each channel at each tick."""

    def __init__(self, logs, period, responses=None):
        self.logs, self.period, self.responses = logs, period, responses
        self.starts = [(log, start) for log in logs for start in sorted(log.snapshots)]

    def changer(self, log, start, faults):
        loads = {one: self.responses(start, one.place) for one in faults if one.kind == "load"}

        def change(count, values):
            for fault in faults:
                if fault.kind == "load":
                    for channel, response in next(loads[fault]).items():
                        values[channel] += fault.size * response
                elif fault.kind == "stuck":
                    values[fault.place] = log.rows[start][1][fault.place]
                elif fault.kind == "absent":
                    del values[fault.place]
                else:
                    values[fault.place] += fault.size * (count * self.period if fault.kind == "drift" else 1)

        return change

    def run(self, number, faults, ticks):
        """Delay, rightness and error of size of each fault's first alarm; and how many others came."""
        log, start = self.starts[number % len(self.starts)]
        found, others, end = {}, 0, ticks
        for count, tick in enumerate(log.again(start, ticks, self.changer(log, start, faults))):
            # Alarms that stood in the healthy run are told again at the first tick.
            for alarm in filter(is_new, tick.alarms if count else []):
                named = [one for one in faults if one.place in alarm["suspects"] and one not in found]
                if not named:
                    others += 1
                    continue
                fault = min(named, key=lambda one: alarm["suspects"].index(one.place))
                size, right = fault.size, alarm["kind"] == KINDS[fault.kind]
                error = abs(alarm["size"] / size - 1) if size and right else np.inf
                found[fault] = count, right and alarm["suspects"][0] == fault.place, error
                if len(found) == len(faults):
                    end = count + 5  # to see what the neighbours make of it
            if count >= end:
                break
        return [found.get(fault) for fault in faults], others

    def report(self, name, faults_of, runs, ticks):
        results = [self.run(number, faults_of(number), ticks) for number in range(runs)]
        named = [found for found, _ in results if all(found)]
        delays = [max(delay for delay, _, _ in found) for found in named] or [np.nan]
        sized = sum(all(error <= 0.2 for _, _, error in found) for found in named)
        row(
            name,
            runs,
            runs - len(named),
            sum(all(first for _, first, _ in found) for found in named),
            "{:.0f}, {:.0f}".format(*np.percentile(delays, [50, 95])),
            sum(delay <= 5 for delay in delays),
            "" if name == "stuck" else sized,
            sum(others for _, others in results),
        )

    def table(self, cases, runs, only):
        header(
            "Fault",
            "Runs",
            "Missed",
            "Kind and first suspect right",
            "Delay in ticks: median, 95 %",
            "Within 5 ticks",
            "First size within 20 %",
            "Other alarms",
        )
        for name, (faults_of, ticks) in cases.items():
            if only in name:
                self.report(name, faults_of, runs, ticks)


def watched(launch, calibration=None):
    return replace(
        launch, diagnosis=replace(launch.diagnosis, everywhere=True, calibration=calibration or {})
    )


def calibrated(launch, logs):
    calibration = Calibration(design(watched(launch)))
    for rows in logs:
        for _ in calibration.run(rows):
            pass
    return watched(launch, calibration.result())


def each(kind, places, size=0.0):
    """Takes the places in turn, and changes sign after each round."""
    return lambda number: [
        Added(kind, places[number % len(places)], size * (-1 if number // len(places) % 2 else 1))
    ]


def rig(options):
    launch, period, spacing = example("rig"), 2.0, 30
    launch = replace(launch, scenario=replace(launch.scenario, parameter_error=options.parameter_error))
    before = 3600 if options.parameter_error else 0  # two hours of the same true plant, to calibrate on
    ticks = max(round(options.hours * 3600 / period), options.runs * spacing + 1000)
    steps = list(simulate(launch, period, duration=(before + ticks) * period, seed=options.seed))
    rows = [(step.t, step.channels) for step in steps]
    launch = calibrated(launch, [rows[:before]]) if before else watched(launch)
    rows, steps = rows[before:], steps[before:]
    spacing *= (ticks - 1000) // options.runs // spacing
    began = time.process_time()
    # Only at every thirtieth tick are the parents' snapshots up to date.
    log = Healthy(launch, rows, [121 + spacing * number for number in range(options.runs)])
    cost = (time.process_time() - began) / ticks / 4
    print(
        f"{len(log.alarms)} false alarms in {ticks * period / 3600:.1f} h; {cost * 1e3:.2f} ms a leaf-tick",
        flush=True,
    )
    for alarm in log.alarms:
        print(" ", alarm["t"], alarm["kind"], *alarm["suspects"])
    sensors = [name for name in log.plan.common.channels if launch.channels[name].role != "input"]
    sensors = [name for name in sensors if name not in ("T_cp2_fluid", "T_hx8_wall")]
    trials = Trials([log], period, Responses(launch, rows, sensors, period, options.seed))
    walls, tanks = ([name.format(loop) for loop in "1234"] for name in ("cp{}_wall", "tank{}"))

    def pair(number):
        """A step, and in turn a step or a load in another loop."""
        first, second = number % 4, (number % 4 + 1 + number // 4 % 3) % 4
        step = Added("step", "T_" + (tanks, walls)[number // 12 % 2][first], 2.0)
        other = Added("step", f"T_{tanks[second]}", -2.0), Added("load", walls[second], 300.0)
        return [step, other[number // 24 % 2]]

    cases = {
        "2 K step": (each("step", sensors, 2.0), 400),
        "stuck": (each("stuck", sensors), 400),
        "300 W on a cold plate": (each("load", walls, 300.0), 400),
        "300 W on a tank": (each("load", tanks, 300.0), 400),
        "two at once": (pair, 400),
        "drift of 0.01 K/s": (each("drift", sensors, 0.01), 800),
    }
    trials.table(cases, options.runs, options.only)
    if options.only in "left out":
        left_out(trials, sensors, np.array([step.truth for step in steps]))


class Responses:
    """The difference of two noise-free simulations of the true plant, on the log's inputs."""

    def __init__(self, launch, rows, sensors, period, seed):
        self.launch, self.rows, self.sensors, self.period, self.seed = launch, rows, sensors, period, seed

    def __call__(self, start, vertex):
        def run(size):
            scenario = replace(self.launch.scenario, faults=(Fault(vertex, "step", size=size, of="vertex"),))
            return simulate(
                replace(self.launch, scenario=scenario),
                self.period,
                duration=1e4,
                seed=self.seed,
                inputs=(Row(*one) for one in self.rows[start : start + 1000]),
                noise=False,
            )

        for loaded, free in zip(run(1.0), run(0.0), strict=True):
            yield {name: loaded.channels[name] - free.channels[name] for name in self.sensors}


def left_out(trials, sensors, truth, ticks=100):
    """Over all vertices, for `ticks` from the alarm on, against a run without that sensor from the onset."""
    print()
    header("Fault", "RMSE after the alarm, over that without the sensor", "Worst sensor")
    for kind, size in (("step", 2.0), ("stuck", 0.0), ("drift", 0.01)):
        squares = []
        for number, sensor in enumerate(sensors):
            log, start = trials.starts[number]
            means, raised = [], None
            for count, tick in enumerate(
                log.again(start, 800, trials.changer(log, start, [Added(kind, sensor, size)]))
            ):
                means.append(tick.mean)
                if raised is None and any(sensor in alarm["suspects"] for alarm in tick.alarms):
                    raised = count
                if raised is not None and count >= raised + ticks:
                    break
            if raised is None:
                continue
            absent = log.again(start, len(means), trials.changer(log, start, [Added("absent", sensor)]))
            errors = np.array([means, [tick.mean for tick in absent]]) - truth[start : start + len(means)]
            squares.append((errors[:, raised:] ** 2).mean(axis=(1, 2)))
        faulty, without = np.array(squares).T
        row(kind, f"{np.sqrt(faulty.sum() / without.sum()):.2f}", f"{np.sqrt(faulty / without).max():.2f}")


def motor(options):
    def read(number):
        with open(Path(options.data) / f"id_{number}.csv") as file:
            return [
                (float(t), {name: float(value) for name, value in line.items() if name in launch.channels})
                for t, line in enumerate(csv.DictReader(file))
            ]

    launch = example("motor")
    launch = calibrated(launch, map(read, TRAINING))
    tests = [read(number) for number in TESTS]
    spacing = (sum(len(rows) - 900 for rows in tests) // options.runs) // 10 * 10
    logs = [Healthy(launch, rows, range(101, len(rows) - 800, spacing)) for rows in tests]
    hours = sum(map(len, tests)) / 3600
    print(f"{sum(len(log.alarms) for log in logs)} false alarms in {hours:.1f} h")
    for alarm in (alarm for log in logs for alarm in log.alarms):
        print(" ", alarm["t"], alarm["kind"], *alarm["suspects"])
    sensors = ["endwind_1", "outer_yoke", "bearing"]
    cases = {
        "2 K step": (each("step", sensors, 2.0), 60),
        "5 K step": (each("step", sensors, 5.0), 60),
        "stuck": (each("stuck", sensors), 300),
        "drift of 0.05 K/s": (each("drift", sensors, 0.05), 800),
    }
    Trials(logs, 1.0).table(cases, options.runs, options.only)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plant", choices=["rig", "motor"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--parameter-error", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--data")
    arguments = parser.parse_args()
    if arguments.plant == "motor" and not arguments.data:
        parser.error("the motor needs --data FOLDER")
    tune()
    {"rig": rig, "motor": motor}[arguments.plant](arguments)
