"""Models: what an estimator sees of a system. Each built-in one is imported only where it is used."""

MODELS = {
    "linear": "linear:Linear",
    "cell": "cell:Cell",
    "average-cell": "offsets:AverageCell",
    "cell-offsets": "offsets:CellOffsets",
}
