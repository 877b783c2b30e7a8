"""The `unknown-input` detector: a bank of observers, each blind to one actuator or sensor.

- `actuation` gives the leaf's model with its unknown inputs, and `decoupling` is one observer's update.
- `bank` says what each observer is blind to, and updates them all.
- `isolation` decides from the residuals which actuator has failed, and `multiple` takes over if no one has.
- `detector` joins these, and `coverage` says which faults can be seen, for `check`.
"""
