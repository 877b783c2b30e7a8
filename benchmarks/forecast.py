"""Forecasts: against one filter, against simulated truth, on measured plants, and their cost.

python benchmarks/forecast.py agreement | held | imperfect | parents | speed
python benchmarks/forecast.py motor | house --data FOLDER
"""

import argparse
import subprocess
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from fit_bands import columns

from fixtures import packs, plants
from fixtures.forecasts import agreement, in_process, trial
from fixtures.imperfect import simulated
from fixtures.running import COMMAND
from tables import header, row
from tiersense.graphs.dynamics.nonlinear import NonlinearDynamics
from tiersense.nodes.intake.scores import BAND
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.forecasting import Forecaster, forecast_spec
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.studies.forecasting import ForecastStudy
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

APART = {"auto": {"periods": [2, 10, 60], "share_filters": False}}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def percent(mask):
    return f"{100 * np.mean(mask):.0f} %" if np.size(mask) else ""


def tolerant(launch):
    """With a tolerance of 10 %, and a simulated plant that is as far from its file."""
    launch = loads(launch.text.replace("\nplant:\n", "\nplant:\n  tolerance: 10%\n"))
    return replace(launch, scenario=replace(launch.scenario, parameter_error=0.1))


def of_agreement(options):
    cases = plants.SHAPES | {
        "rig, 10 % off": lambda: tolerant(plants.example("rig")),
        "grid 26 x 26, by samples": lambda: plants.grid(26),
    }
    cases |= {name: lambda name=name: plants.example(name) for name in ("motor", "hydraulic", "cell", "pack")}
    cases |= {
        "common: plenum": lambda: plants.example("plenum"),
        "common: three packs": lambda: packs.packs(3, 40),
        "common: rod with a meter": lambda: packs.with_meter(
            packs.rod_sketch(150), 0.02, mean=["c<0..149>"]
        ).launch(),
        "common: manifold": lambda: packs.manifold_sketch(40).launch(APART),
    }
    distances = "RMS distance", "Largest", "After ten ticks", "Largest of the last estimate"
    header("Plant", *distances, "Least std ratio", "Median")
    for name, make in cases.items():
        if options.only in name:
            distance, ratio = agreement(launch := make(), run := trial(launch, 300, 150))
            tree, one = ([*Replay(in_process(launch, way)).run(run.log)][-1] for way in (None, "centralized"))
            before = np.max(np.abs(tree.mean - one.mean) / (one.std + 1e-9))
            figures = (
                rms(distance),
                distance.max(),
                distance[10:].max(),
                before,
                ratio.min(),
                np.median(ratio),
            )
            row(name, *(f"{one:.2f}" for one in figures))


def rolling(launch, rows, horizon, origins, planned):
    """The means, the stds and whether all is ok, from each of the `origins`. The rows are a tick apart."""
    study = ForecastStudy(in_process(launch), horizon * launch.period)
    inputs, place = launch.driving_inputs(), {rows[at][0]: at for at in origins}
    for tick in study.estimates(rows[: max(origins) + 2]):
        if (at := place.get(tick.t)) is not None:
            plan = [(t, {name: values[name] for name in inputs}) for t, values in rows[at : at + horizon + 1]]
            for way in planned:
                ticks = study.ahead(plan if way else None)
                found = [(one.mean, one.std, set(study.statuses.values()) == {"ok"}) for one in ticks]
                mean, std, ok = map(np.array, zip(*found, strict=True))
                yield at, way, mean, std, ok


def of_held(options):
    cases = {name: plants.example(name) for name in ("rig", "building", "motor")}
    cases |= {"valves that shut": plants.valves(4), "rig, 10 % off": tolerant(cases["rig"])}
    leads = 10, 50, 200
    header("Plant", *(f"In band at {lead} ticks" for lead in leads), "RMS std over RMSE, at 200")
    for name, launch in cases.items():
        steps = list(simulate(launch, launch.period, duration=4000.5 * launch.period, seed=1))
        rows, truth = [(one.t, one.channels) for one in steps], np.array([one.truth for one in steps])
        found = rolling(launch, rows, 200, range(1000, 3801, 100), [False])
        error, std = np.transpose(
            [(mean - truth[at + 1 : at + 201], std) for at, _, mean, std, _ in found], (1, 2, 0, 3)
        )
        inside = (np.abs(error[lead - 1]) <= BAND * std[lead - 1] for lead in leads)
        # For each state, so that units do not matter.
        ratio = np.median(np.sqrt((std[-1] ** 2).mean(axis=0) / (error[-1] ** 2).mean(axis=0)))
        row(name, *map(percent, inside), f"{ratio:.2f}")


def of_imperfect(options):
    """Simulated plants whose capacitances and conductances are off, with the true inputs as the plan."""
    cases = {name: plants.example(name) for name in ("rig", "building")} | {"chain": plants.chain(60)}
    header("Plant", "Off by", "Stated", "ok", "In band if ok", "Beyond 5 stds if ok", "In band if not")
    for name, launch in cases.items():
        for share, stated in (0, False), (0.03, False), (0.1, False), (0.1, True):
            if options.only not in name:
                continue
            file, found = tolerant(launch) if stated else launch, []
            for seed in (1, 2, 3):
                rows, truth = simulated(launch, 2000, seed, parameter_error=share)
                for at, _, mean, std, ok in rolling(file, rows, 200, range(500, 1800, 180), [True]):
                    found.append((np.abs(mean - truth[at + 1 : at + 201]) / std, ok))
            size, ok = (np.concatenate(some) for some in zip(*found, strict=True))
            wild = f"{100 * np.mean(size[ok] > 5):.2f} %" if ok.any() else ""
            inside = percent(size[ok] <= BAND), wild, percent(size[~ok] <= BAND)
            row(name, percent(share), "yes" if stated else "no", percent(ok), *inside)


def started(launch, past, horizon):
    """A live forecast's engine, and an origin for it after `past` ticks."""
    study = ForecastStudy(plan := in_process(launch), horizon * launch.period)
    for _ in study.estimates(trial(launch, past, 1).log):
        pass
    return Forecaster(forecast_spec(plan, parents=True)), study.start()


def of_parents(options):
    """The parents of one level together, on their reduced model, against the whole plant's equations."""
    leads = 30, 300, 3000
    header("Plant", "Level", "Super-states", *(f"Largest distance at {lead} ticks" for lead in leads))
    for name, make in plants.SHAPES.items():
        forecaster, origin = started(launch := make(), 600, leads[-1])
        spec, points = forecaster.spec, list(forecaster.run(origin, leads[-1]))
        level = {node.name: node.level for node in in_process(launch).design.nodes}
        for rank in sorted({level[parent] for parent, _ in spec.super_states}):
            own = {
                at: key for at, key in enumerate(spec.super_states, len(spec.names)) if level[key[0]] == rank
            }
            model = launch.plant.reduce({str(key): spec.super_states[key] for key in own.values()})
            if model.boundary:
                continue
            dynamics, entries, cells = NonlinearDynamics(model), list(own), []
            u = np.array([origin.held[spec.places[channel]] for channel in dynamics.channels])
            for lead in leads:
                point = min(points, key=lambda one, lead=lead: abs(one.tick - origin.tick - lead))
                seconds = (point.tick - origin.tick) * launch.period
                (reduced,), _, _ = dynamics.advance(points[0].mean[entries][None], u, seconds)
                cells.append(f"{(np.abs(reduced - point.mean[entries]) / point.std[entries]).max():.1f}")
            row(name, rank, len(own), *cells)


def of_speed(options):
    cases = {name: plants.example(name) for name in ("rig", "building", "hydraulic", "cell", "pack")}
    cases |= {"5 rigs": plants.rigs(5), "grid 18 x 18": plants.grid(18), "chain": plants.chain(2000)}
    header("Plant", "States", "CPU for 300 ticks, s", "For 30,000, s")
    for name, launch in cases.items():
        cells = []
        for horizon in (300, 30_000)[: 1 if launch.models else 2]:
            forecaster, origin = started(launch, 120, horizon)
            start = time.process_time()
            list(forecaster.run(origin, horizon))
            cells.append(f"{time.process_time() - start:.2f}")
        row(name, len(launch.names), *[*cells, ""][:2])


def measured(launch, logs, leads, every, unit):
    """`logs` has each log with the row from which it is scored. All sensors are scored, fused or not."""
    sensors = {name: one for name, one in launch.channels.items() if one.measures}
    entries = [list(launch.names).index(one.measures) for one in sensors.values()]
    noise, found = np.array([one.std for one in sensors.values()]), defaultdict(list)
    sound = defaultdict(list)
    for log, first in logs:
        names = [name for name in log if name in launch.channels]
        rows = [
            (float(t), {name: float(log[name][at]) for name in names}) for at, t in enumerate(log["time"])
        ]
        readings = np.array([log[name] for name in sensors]).T
        origins = range(first, len(rows) - leads[-1] - 1, every)
        for at, planned, mean, std, ok in rolling(launch, rows, leads[-1], origins, [True, False]):
            for lead in leads:
                error, change = readings[at + lead] - [mean[lead - 1, entries], readings[at]]
                found[lead, planned].append([error, std[lead - 1, entries], change])
                sound[lead, planned].append(ok[lead - 1])
    print(f"{len(found[leads[0], True])} origins, {len(sensors)} sensors\n")
    scores = "RMSE, K", "Persistence, K", "RMS std, K", "In band", "Worst sensor", "ok", "In band if ok"
    header("Ahead", "Inputs", *scores)
    for lead, planned in sorted(found, key=lambda key: (not key[1], key[0])):
        error, std, change = np.transpose(found[lead, planned], (1, 0, 2))
        inside = np.abs(error) <= BAND * np.hypot(std, noise)
        row(
            f"{lead * launch.period / unit[1]:g} {unit[0]}",
            "planned" if planned else "held",
            *(f"{rms(one):.2f}" for one in (error, change, std)),
            percent(inside),
            percent(inside.mean(axis=0).min()),
            percent(ok := np.array(sound[lead, planned])),
            percent(inside[ok]),
        )


def fitted(sketch, logs, *flags):
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "fit", sketch, *logs, "-o", out := Path(folder, "fitted.yaml"), *flags]
        subprocess.run(command, check=True, capture_output=True)
        return load(out)


def of_motor(options):
    folder = Path(options.data, "motor")
    training = [folder / f"id_{number}.csv" for number in (1, 2, 3, 4, 7, 8, 9, 11)]
    launch = (
        load(options.file)
        if options.file
        else fitted("motor-sketch", training, "--dt", "1", "--restart", "1500")
    )
    logs = [(columns(folder / f"id_{number}.csv", timed=False), 600) for number in (5, 6, 10)]
    measured(launch, logs, (60, 300, 600), 200, ("min", 60))


def of_house(options):
    folder = Path(options.data, "house")
    launch = (
        load(options.file) if options.file else fitted(folder / "two-sensors.yaml", [folder / "train.csv"])
    )
    early, late = (columns(folder / name) for name in ("train.csv", "test.csv"))
    log = {key: np.r_[early[key], late[key]] for key in early}
    measured(launch, [(log, len(early["time"]))], (6, 36, 144), 30, ("h", 3600))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "study", choices=["agreement", "held", "imperfect", "parents", "speed", "motor", "house"]
    )
    parser.add_argument("--data", help="It has the folders motor and house.")
    parser.add_argument("--file", help="A launch file for the motor or the house, in place of a new fit.")
    parser.add_argument(
        "--only", default="", help="For agreement and imperfect: the plants with this in their name."
    )
    options = parser.parse_args()
    if options.study in ("motor", "house") and not options.data:
        parser.error("the measured plants need --data")
    tune()
    globals()[f"of_{options.study}"](options)
