"""Models: what an estimator sees of a system. Each built-in one is imported only where it is used.

`base` is the interface. `graph` makes a model of part of a plant, and `linear` of matrices. `cell` is a
battery cell, with its parameters in `tables`, and `offsets` is a pack of those.
"""

MODELS = {
    "linear": "linear:LinearModel",
    "cell": "cell:Cell",
    "average-cell": "offsets:AverageCell",
    "cell-offsets": "offsets:CellOffsets",
}
