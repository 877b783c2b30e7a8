"""Delays, sizes, misses and false alarms of the `signatures` detector.

python benchmarks/faults.py rig [--runs 100] [--hours 24] [--parameter-error 0.1 [--stated]] [--only NAME]
python benchmarks/faults.py stated [--runs 100] [--seeds 4] [--ticks 1500] [--unstated] [--only NAME]
python benchmarks/faults.py motor --data FOLDER        (with the bench's id_1.csv to id_11.csv)
python benchmarks/faults.py measured FITTED.yaml --train LOG... --test LOG...
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from fixtures import plants
from fixtures.faults import Added, Healthy, Responses, Trials, calibrated, each, watched
from fixtures.imperfect import simulated, stating
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.logs import LogOptions, open_log
from tiersense.orchestrator.studies.simulation import simulate

TRAINING, TESTS = (1, 2, 3, 4, 7, 8, 9, 11), (5, 6, 10)
PLANTS = {
    "rig": lambda: plants.example("rig"),
    "rig, with its meters off": lambda: plants.example("rig"),
    "building": lambda: plants.example("building"),
    "plate": lambda: plants.grid(8),
    "rod": lambda: plants.chain(60),
    "tree": lambda: plants.tree(60),
    "valves": lambda: plants.valves(4),
}
ERROR, METER_GAIN, METER_NOISE = 0.2, 0.1, 0.05


def report(trials, name, faults_of, runs, ticks):
    results = [trials.run(number, faults_of(number), ticks) for number in range(runs)]
    named = [found for found, _ in results if all(found)]
    delays = [max(delay for delay, _, _ in found) for found in named] or [np.nan]
    sized = sum(all(error <= 0.2 for _, _, error in found) for found in named)
    row(
        name,
        runs,
        runs - len(named),
        sum(not (any(found) or others) for found, others in results),
        sum(all(first for _, first, _ in found) for found in named),
        "{:.0f}, {:.0f}".format(*np.percentile(delays, [50, 95])),
        sum(delay <= 5 for delay in delays),
        "" if name == "stuck" else sized,
        sum(others for _, others in results),
    )


def table(trials, cases, runs, only):
    header(
        "Fault",
        "Runs",
        "Missed",
        "No alarm at all",
        "Kind and first suspect right",
        "Delay in ticks: median, 95 %",
        "Within 5 ticks",
        "First size within 20 %",
        "Other alarms",
    )
    for name, (faults_of, ticks) in cases.items():
        if only in name:
            report(trials, name, faults_of, runs, ticks)


def rig(options):
    launch, period, spacing = plants.example("rig"), 2.0, 30
    launch = replace(launch, scenario=replace(launch.scenario, parameter_error=options.parameter_error))
    # Two hours of the same true plant, to calibrate on.
    before = 3600 if options.parameter_error and not options.stated else 0
    ticks = max(round(options.hours * 3600 / period), options.runs * spacing + 1000)
    steps = list(simulate(launch, period, duration=(before + ticks) * period, seed=options.seed))
    rows = [(step.t, step.channels) for step in steps]
    known = stating(launch, tolerance=options.parameter_error) if options.stated else launch
    known = calibrated(known, [rows[:before]]) if before else watched(known)
    rows, steps = rows[before:], steps[before:]
    spacing *= (ticks - 1000) // options.runs // spacing
    began = time.process_time()
    # Only at every thirtieth tick are the parents' snapshots up to date.
    log = Healthy(known, rows, [121 + spacing * number for number in range(options.runs)])
    cost = (time.process_time() - began) / ticks / 4
    print(
        f"{len(log.alarms)} false alarms in {ticks * period / 3600:.1f} h; {cost * 1e3:.2f} ms a leaf-tick",
        flush=True,
    )
    for alarm in log.alarms:
        print(" ", alarm["t"], alarm["kind"], *alarm["suspects"])
    sensors = sensors_of(launch)
    trials = Trials([log], period, Responses(launch, rows, sensors, period, options.seed))
    walls, tanks = ([name.format(loop) for loop in "1234"] for name in ("cp{}_wall", "tank{}"))

    def pair(number):
        """A step, and in turn a step or a load in another loop."""
        first, second = number % 4, (number % 4 + 1 + number // 4 % 3) % 4
        step = Added("step", "T_" + (tanks, walls)[number // 12 % 2][first], 2.0)
        other = Added("step", f"T_{tanks[second]}", -2.0), Added("load", walls[second], 300.0)
        return [step, other[number // 24 % 2]]

    def in_one_loop(number):
        """Loads on a loop's cold plate and on its tank, which cancel in its energy balance."""
        wall, tank = walls[number % 4], tanks[number % 4]
        return [Added("load", wall, 300.0), Added("load", tank, -300.0)]

    cases = {
        "2 K step": (each("step", sensors, 2.0), 400),
        "stuck": (each("stuck", sensors), 400),
        "300 W on a cold plate": (each("load", walls, 300.0), 400),
        "300 W on a tank": (each("load", tanks, 300.0), 400),
        "two at once": (pair, 400),
        "two loads in one loop": (in_one_loop, 400),
        "drift of 0.01 K/s": (each("drift", sensors, 0.01), 800),
    }
    table(trials, cases, options.runs, options.only)
    if options.only in "left out":
        left_out(trials, sensors, np.array([step.truth for step in steps]))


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


def stated(options):
    """Each seed is another true plant. The faults are spread over the seeds' runs."""
    header(
        "Plant",
        "Hours",
        "False alarms",
        "Healthy sensors left out",
        "2 K steps: right, of",
        "Drifts: right, of",
        "Their median delay",
        "ms a tick",
    )
    for name, launch in ((name, make()) for name, make in PLANTS.items() if options.only in name):
        meters = {
            key: one.nominal
            for key, one in launch.channels.items()
            if "meters" in name and key[:4] in ("flow", "load")
        }
        inputs = {key: {"std": METER_NOISE * size, "tolerance": METER_GAIN} for key, size in meters.items()}
        known = watched(launch if options.unstated else stating(launch, inputs, tolerance=ERROR))
        logs, cost, each_seed = [], 0.0, -(-options.runs // options.seeds)
        # Only at every thirtieth tick are the parents' snapshots up to date.
        starts = 121 + 30 * np.linspace(0, (options.ticks - 500) // 30, each_seed).astype(int)
        for seed in range(options.seed, options.seed + options.seeds):
            rows, random = (
                simulated(launch, options.ticks, seed, parameter_error=ERROR)[0],
                np.random.default_rng(seed),
            )
            for key, size in meters.items():
                gain = 1 + METER_GAIN * random.standard_normal()
                for _, values in rows:
                    values[key] = gain * values[key] + METER_NOISE * size * random.standard_normal()
            began = time.process_time()
            logs.append(Healthy(known, rows, starts.tolist() if options.runs else []))
            cost += (time.process_time() - began) / options.ticks / options.seeds
        sensors, trials = sensors_of(launch), Trials(logs, launch.period)
        sensors = np.random.default_rng(0).permutation(sensors).tolist()
        cases = (each("step", sensors, 2.0), 20), (each("drift", sensors, 0.02 / launch.period), 370)
        found = [
            [trials.run(number, of(number), ticks)[0][0] for number in range(options.runs)]
            for of, ticks in cases
        ]
        row(
            name,
            f"{options.seeds * options.ticks * launch.period / 3600:.1f}",
            ", ".join(
                [
                    str(len(alarms := [one for log in logs for one in log.alarms])),
                    *sorted({one["kind"] for one in alarms}),
                ]
            ),
            sum(len(log.left_out) for log in logs),
            *(f"{sum(bool(one and one[1]) for one in some)}, {options.runs}" for some in found),
            f"{np.median([one[0] for one in found[1] if one] or [np.nan]):.0f}",
            f"{cost * 1e3:.1f}",
        )


def sensors_of(launch):
    return [name for name, one in launch.channels.items() if one.role == "sensor"]


def motor(options):
    options.train, options.test = (
        [Path(options.data) / f"id_{k}.csv" for k in runs] for runs in (TRAINING, TESTS)
    )
    measured(options, plants.example("motor"), LogOptions(dt=1.0))


def measured(options, launch=None, how=None):
    launch = launch or load(options.file)

    def read(path):
        with open_log(str(path), how or LogOptions(), channels=launch.channels) as log:
            return list(log)

    launch, tests = calibrated(launch, map(read, options.train)), list(map(read, options.test))
    # A run starts at every tenth tick at most, when the motor's parent has an up-to-date snapshot.
    after = min(800, min(map(len, tests)) // 2 - 20)
    spacing = max(sum(len(rows) - after - 100 for rows in tests) // options.runs // 10 * 10, 10)
    logs = [Healthy(launch, rows, range(101, len(rows) - after, spacing)) for rows in tests]
    hours = sum(len(log.frames) for log in logs) * launch.period / 3600
    print(f"{sum(len(log.alarms) for log in logs)} false alarms in {hours:.1f} h")
    for alarm in (alarm for log in logs for alarm in log.alarms):
        print(" ", alarm["t"], alarm["kind"], *alarm["suspects"])
    sensors = sensors_of(launch)
    cases = {
        "2 K step": (each("step", sensors, 2.0), 60),
        "5 K step": (each("step", sensors, 5.0), 60),
        "stuck": (each("stuck", sensors), min(300, after)),
        "drift of 0.05 K a tick": (each("drift", sensors, 0.05 / launch.period), after),
    }
    table(Trials(logs, launch.period), cases, options.runs, options.only)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plant", choices=["rig", "stated", "motor", "measured"])
    parser.add_argument("file", nargs="?")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--parameter-error", type=float, default=0.0)
    parser.add_argument("--stated", action="store_true", help="state that error, and do not calibrate")
    parser.add_argument("--unstated", action="store_true", help="trust the file, to compare with")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--ticks", type=int, default=1500)
    parser.add_argument("--only", default="")
    parser.add_argument("--data")
    parser.add_argument("--train", nargs="+")
    parser.add_argument("--test", nargs="+")
    arguments = parser.parse_args()
    if arguments.plant == "motor" and not arguments.data:
        parser.error("the motor needs --data FOLDER")
    if arguments.plant == "measured" and not (arguments.file and arguments.train and arguments.test):
        parser.error("a measured plant needs FITTED.yaml, --train and --test")
    tune()
    {"rig": rig, "stated": stated, "motor": motor, "measured": measured}[arguments.plant](arguments)
