"""State estimators. They see a model, never a graph or a bus. Each is imported only where it is used."""

ESTIMATORS = {
    "kalman": "kalman:KalmanFilter",
    "steady-state": "steady:SteadyStateKalmanFilter",
    "extended": "kalman:ExtendedKalmanFilter",
    "unscented": "sigma:UnscentedKalmanFilter",
    "central-difference": "sigma:CentralDifferenceKalmanFilter",
    "moving-horizon": "horizon:MovingHorizonEstimator",
    "bank": "bank:MultipleModelEstimator",
    "reduced-order": "reduced:ReducedOrderKalmanFilter",
    "delta": "delta:DeltaFilter",
}
