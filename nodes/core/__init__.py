"""The observers, with no socket and no clock.

Start at `runner`, which takes `messages` in order and steps one batch of observers; `spec` configures it, and
`observer` is what it asks of them. `host` has the runners of one process.

- `leaf`: full-order models, fed by samples through the one leaf loop.
- `parent`: the reduced models above them, fed by pseudo-measurements.
- `fusion`: observers of one model, which exchange information contributions.
- `common`: variables that many leaves have in common, which their parent estimates from such contributions.
- `filters`: the batched Kalman filter, and any other estimator as a batch of one.
- `exchange`: what observers take from each other and send to their parents.
"""
