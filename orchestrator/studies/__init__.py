"""Offline work, by the command that it serves.

replay      replay.py; statuses.py words the times of trouble, which it keeps in spans.py;
            reloads.py joins the replays of several launch files
simulate    simulation.py drives truth.py with stimuli.py, and reads it through devices.py
compare     compare.py scores a scheme against one of references.py
demo        scorecard.py
check       checkup.py gathers findings.py, stability.py and bounds.py, which use error_dynamics.py and
            spectrum.py
calibrate   diagnosis.py, which also tells `check` what the detectors can see
place       placement.py searches, and forecast.py rates each set of sensors

patterns.py picks states by name for `place` and `plot`. memory.py limits the studies that hold every tick.
"""
