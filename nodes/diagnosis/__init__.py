"""Detectors, which find faults in one leaf and name them. Each is imported only where it is used.

`base` is the interface, and `detector_set` drives the detectors of a batch of leaves. These are built in:

- `signatures`: a generalised likelihood ratio (GLR) test for sensor faults, wrong inputs and unreported
  loads.
- `unknown_input`: a bank of unknown-input observers, for actuator faults.
- `injection`: a bank of Kalman filters, for false sensor and actuator signals.
- `residual`: a threshold on what the estimator leaves of each reading.

`differences` gives them a model's slopes by its inputs. `children` is a parent's check on its children's
reports, and does not follow the interface.
"""

DETECTORS = {
    "signatures": "signatures.detector:Signatures",
    "unknown-input": "unknown_input.detector:UnknownInput",
    "injection": "injection.detector:Injection",
    "residual": "residual:Residual",
}
USUAL = "signatures"
