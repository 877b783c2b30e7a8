"""Delays, misses and false alarms of the `unknown-input` detector, for a change of 25 % in either pump.

python benchmarks/actuators.py [SEEDS [PLANT...]]

The plants are numbered from 0, in the order of the table.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

LAUNCH = Path(__file__).resolve().parents[1] / "launch"
CASES = [(pump, factor) for factor in (0.75, 1.25) for pump in ("command1", "command2")]

# A, B, C and E are from Appendix A of P. Tannous, "Estimation and Fault Diagnosis for Vehicle Energy Systems"
# (2020). E is printed with a zero too many, and is the last column of B here. The period, the commands, the
# noise and the changes of d, about the paper's 10, are ours. The log always says that d is 0.
PAPER = """
models:
  fuel:
    type: linear
    parameters:
      states: [x<1..10>]
      inputs: [command1, command2, d]
      outputs: [x10, x9, x7, x3, x1, x6]
      A:
        - [-0.3845, 0.2983, 0, 0, 0, 0, 0, 0.0862, 0, 0]
        - [0.3995, -0.5148, 0.1153, 0, 0, 0, 0, 0, 0, 0]
        - [0, 0.11, -0.3565, 0.2465, 0, 0, 0, 0, 0, 0]
        - [0, 0, 0.2465, -1.2982, 0.5923, 0.4594, 0, 0, 0, 0]
        - [0, 0, 0, 0.993, -1.4099, 0.4169, 0, 0, 0, 0]
        - [0, 0, 0, 0.4594, 0.2487, -1.9904, 0.3005, 0, 0, 0.9819]
        - [0, 0, 0, 0, 0, 0, -1.42e-4, 1.4e-4, 0, 0]
        - [0.1102, 0, 0, 0, 0, 0, 17.5457, -18.2123, 0, 0.5564]
        - [0, 0, 0, 0, 0, 0, 0, 0, -0.69, 0.69]
        - [0, 0, 0, 0, 0, 7.8e-6, 0, 4.4e-6, 5.3e-6, -1.75e-5]
      B: [[0, -31.03, 1], [0, 41.56, 1], [0, 0, 1], [0, 0, 1], [0, 0, 1], [0, 0, 1], [0, 0, 0], [0, 0, 0],
          [65.25, 0, 0], [-4.95e-4, 0, 0]]
sensors:
  P10: {measures: x10, std: 0.1}
  P9: {measures: x9, std: 0.1}
  P7: {measures: x7, std: 0.1}
  P3: {measures: x3, std: 0.1}
  P1: {measures: x1, std: 0.1}
  P6: {measures: x6, std: 0.1}
inputs:
  command<1..2>: {nominal: 0.6}
  d: {nominal: 10}
observers:
  fuel:
    period: 0.5
    model: fuel
    diagnosis: [{type: unknown-input, disturbances: [d], trust_sensors: true}]
scenario:
  inputs:
    command<1..2>: {between: [0.45, 0.8], hold: 40}
    d: {between: [0, 20], hold: 5}
  faults:
    - {channel: d, kind: stuck, size: 0}
"""


def hydraulic(options=""):
    """launch/hydraulic.yaml with the detector on, and without the thermal half, which it never sees."""
    text = (LAUNCH / "hydraulic.yaml").read_text()
    thermal = r"degC|\*small|\*metal|chiller|sinks:|sources:|load\d|advection|convection|T_\w+:|flow|signals"
    lines = [line for line in text.splitlines() if not re.search(thermal, line)]
    leaf = f"""observers:
  hydraulics:
    period: 0.5
    vertices: [p_tank, p_out1, p_out2, p_mid2, p_join, p_drain, fouling]
    diagnosis: [{{type: unknown-input, {options}}}]
scenario:"""
    return re.sub(r"(?s)observers:.*scenario:", leaf, "\n".join(lines)) + "\n  faults:\n"


def failing(pump, factor, start, end=1e9):
    return f"    - {{actuator: {pump}, kind: scale, size: {factor}, start: {start}, end: {end}}}\n"


def rows_of(text, duration, seed):
    launch = loads(text, "actuators.yaml")
    return [(step.t, step.channels) for step in simulate(launch, launch.period, duration=duration, seed=seed)]


def planned(text):
    return lay_out(design(loads(text, "actuators.yaml")), in_process=True)


def alarms_of(text, rows):
    return [alarm for tick in Replay(planned(text)).run(rows) for alarm in tick.alarms]


def calibrated(text, rows):
    calibration = Calibration(design(loads(text, "actuators.yaml")))
    list(calibration.run(rows))
    return f"diagnosis: {{everywhere: false, calibration: {calibration.result()}}}\n{text}"


def trial(model, plant, seed, found):
    """Each fault for 20 s, in a random order, with 40 s or more of health before it."""
    rng = np.random.default_rng(seed)
    cases = [
        (*CASES[k], 70 * place + 40 + int(rng.integers(10))) for place, k in enumerate(rng.permutation(4))
    ]
    faults = "".join(failing(pump, factor, start, start + 20) for pump, factor, start in cases)
    alarms = alarms_of(model, rows_of(plant + faults, 300, seed))
    raised = [one for one in alarms if one["state"] == "raised" and not one["revised"]]
    for pump, factor, start in cases:
        if first := next((one for one in raised if start < one["t"] <= start + 20), None):
            raised.remove(first)
            told = [one for one in alarms if one["raised"] == first["t"]]
            size = [one for one in told if one["t"] <= start + 20][-1]["size"]
            named = all(one["suspects"][0] == pump for one in told)
            alone = all(one["suspects"] == [pump] for one in told)
            over = told[-1]["t"] - start - 20 if told[-1]["state"] == "cleared" else np.inf
            found[pump].append((first["t"] - start, named, alone, abs(size - 100 * (factor - 1)), over))
    return len(raised)


def main(seeds=10, *only):
    tune()
    # The real plant's first pump is 5 % stronger than the model's, and its second line has a fifth more loss.
    off = (
        hydraulic()
        .replace("head_per_speed: 0.06", "head_per_speed: 0.063", 1)
        .replace("loss: 8", "loss: 9.6")
    )
    plants = {
        "the paper's matrices": (PAPER, PAPER, seeds),
        "`hydraulic.yaml`": (hydraulic(), hydraulic(), seeds),
        "a wrong model, calibrated": (hydraulic(), off, seeds * 2 // 5 or 1),
    }
    header(
        *("Plant", "Pump", "Found", "Named first / alone", "Delay, median / worst, s"),
        *("Size error, worst, points", "Cleared after, worst, s", "False alarms"),
    )
    for name, (model, plant, count) in [list(plants.items())[k] for k in only or range(len(plants))]:
        if model != plant:
            model = calibrated(model, rows_of(plant, 600, 1000))
        found = defaultdict(list)
        false = sum(trial(model, plant, seed, found) for seed in range(100, 100 + count))
        for pump in ("command1", "command2"):
            delay, named, alone, error, over = np.array(found[pump] or [[np.nan, 0, 0, np.nan, np.nan]]).T
            row(
                *(name, pump[-1], f"{len(found[pump])} of {2 * count}", f"{named.sum():g} / {alone.sum():g}"),
                *(f"{np.median(delay):g} / {delay.max():g}", f"{error.max():.1f}", f"{over.max():g}"),
                f"{false} in {count * 220 / 3600:.1f} h" if pump == "command1" else "",
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
