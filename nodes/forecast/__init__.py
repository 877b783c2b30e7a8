"""What the hub and the observers keep for forecasts, with no socket and no clock.

`state` takes what a forecast starts from out of an observer. `record` keeps what the inputs have done, and
`corrections` what the readings have done to the estimates. Forecasts are made in `orchestrator/forecasting`.
"""
