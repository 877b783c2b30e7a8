"""State estimators. They see a model, never a graph or a bus. Each is imported only where it is used."""

ESTIMATORS = {
    "kalman": "kalman:Kalman",
    "steady-state": "steady:SteadyState",
    "extended": "kalman:Extended",
    "unscented": "sigma:Unscented",
    "central-difference": "sigma:CentralDifference",
    "moving-horizon": "horizon:MovingHorizon",
    "bank": "bank:Bank",
    "reduced-order": "reduced:ReducedOrder",
    "delta": "delta:Delta",
}
