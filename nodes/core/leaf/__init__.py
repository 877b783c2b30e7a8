"""The leaves. `observer` keeps the state that `loop` takes through each step.

`signals` maps channels to inputs and readings, `history` rewinds for out-of-sequence measurements, `gate`
rejects outliers, `detectors` sets up fault detection, and `reported` works out what the parents need.
`estimates` picks what is published, and `health` sets its status.
"""
