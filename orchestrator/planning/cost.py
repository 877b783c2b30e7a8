"""What a tick costs, in microseconds on the machine of docs/figures.md. Only the ratios matter.

`python benchmarks/speed.py sharing crossover` prints the estimates beside measurements.
"""

from __future__ import annotations

INTAKE_COST = 120.0
"""Checking samples and collecting estimates, which every scheme has to do."""
BATCH_COST = 120.0
"""The Python in a step of one batch, whatever its size."""
BOUNDARY_COST = 80.0
"""Exchanging boundary values and following their errors, which one filter on the whole plant does without."""
COMMON_COST = 500.0
"""What common variables add to a leaf's step, for each batch of leaves and of their ancestors that takes
part."""
PARENT_STEPS = 8.0
"""A parent's step, in steps of a leaf of its size: each of its states has a reading, and its model
changes more often."""


def filter_cost(order: int, batched: bool) -> float:
    """Of one filter's step. Its products cost the cube of its order, and passing over its matrices the
    square."""
    return (1.0 if batched else BATCH_COST) + 4e-3 * order**2 + 1e-4 * order**3
