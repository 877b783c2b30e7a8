"""The filters of a batch, behind the one interface in `base`.

`kalman` is the batched Kalman filter, for any plant that is linear in its states. `single` makes a batch of
one from any estimator and model.
"""
