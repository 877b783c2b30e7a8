"""The `unknown-input` detector: a bank of observers, each blind to one actuator or sensor.

`actuation` gives the leaf's model with its unknown inputs, and `decoupling` is one observer's update.
`isolation` decides from the residuals which actuator has failed, and `detector` joins the three.
"""
