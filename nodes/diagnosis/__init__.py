"""Detectors, which find faults in one leaf and name them. Each is imported only where it is used.

`base` is the interface, and `watch` drives a leaf's detectors together. Each detector has its helpers:

- `signatures` weighs the `causes` by their likelihood `ratios`, comes to a `verdict`, and follows its
  `findings`. `repeats` finds stuck sensors, `casebook` is its memory, and `reach` says what it can see.
- `unknown_input` runs observers from `decoupling` on the model from `actuation`; `isolation` judges them.
- `injection` runs a filter for each of its `targets`.
- `residual` needs none.

`children` is no detector, but a parent's check on its children's reports.
"""

DETECTORS = {
    "signatures": "signatures.detector:Signatures",
    "unknown-input": "unknown_input.detector:UnknownInput",
    "injection": "injection.detector:Injection",
    "residual": "residual:Residual",
}
USUAL = "signatures"
