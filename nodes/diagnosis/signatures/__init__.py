"""The `signatures` detector: a generalised likelihood ratio (GLR) test for sensor, input and load faults.

- `hypotheses` lists the faults that a leaf considers, and what each does to its model.
- `glr_filter` is the recursion: a Kalman filter, and each hypothesis's signature in its innovations.
- `glr_test` holds the likelihood ratios against thresholds, and picks the best hypothesis.
- `jumps` tests a sudden change in a reading, and `steps` says whether it is more abrupt than any healthy one.
- `repeats` finds stuck sensors without the model.
- `faults` follows the size of an identified fault until it is over.
- `detector` joins these for one leaf, tick by tick, and `state` is its memory.
- `block` runs the recursion for many leaves and ticks at once, which is several times cheaper. `batch` keeps
  quiet leaves there, and hands a leaf to `detector` while it shows any sign of a fault.
- `coverage` says which faults can be seen, for `check`.
"""
