"""What the hub and the observers keep for forecasts, with no socket and no clock.

`state` takes what a forecast starts from out of an observer, and `record` keeps what the inputs have done.
The forecasts themselves are made in `orchestrator/forecasting`.
"""
