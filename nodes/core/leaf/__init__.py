"""The leaves. `observer` keeps the `state` that `loop` takes through each step.

`signals` maps channels to inputs and readings, `history` rewinds for out-of-sequence measurements,
`detectors` sets up fault detection, and `reported` works out what the parents need. `estimates` picks what is
published, and `health` sets its status.

`errors` follows what a filter's covariance lacks: parameters, silent inputs and misfits. `validation` checks
the readings, with the `gate` and the `consistency` test. `input_trials` checks the inputs, with
`input_screen` and `frozen_inputs`. `causes` words the events, from `input_fit` and the common `mistakes`.
"""
