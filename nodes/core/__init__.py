"""The observer, with no socket and no clock.

Start at `observer`, which takes `messages` in order and steps one `stack` of filters; `spec` configures it.

- `leaf`: many linear Kalman filters at once, with `sensors`, `inputs` and the algebra in `stacked`.
- `solo`: one filter of any kind, taken through a step by `course`, with `sway` and a detector's `scene`.
- `parent`: the reduced models above them, fed by `reports`.
- `fusion`: observers of one model, which exchange `evidence` in a `shared_course`.

`feeds` and `loans` take other observers' estimates out of an `inbox`. `history` rewinds for late samples,
`gate` rejects spikes, and `host` runs the observers of one process.
"""
