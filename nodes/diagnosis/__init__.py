"""Detectors, which find faults in one leaf and name them. Each is imported only where it is used."""

DETECTORS = {
    "signatures": "signatures:Signatures",
    "unknown-input": "unknown_input:UnknownInput",
    "injection": "injection:Injection",
    "residual": "residual:Residual",
}
USUAL = "signatures"
