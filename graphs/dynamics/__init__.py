"""Stepping a plant. `compiled` lays equations out in arrays, for all that follow.

`discrete` steps a batch of linear models, `nonlinear` steps any one model, and `simulator` the true plant.
"""
