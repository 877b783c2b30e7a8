"""The process at the middle of the bus. `process` binds the `ports` and runs the `loop`, for a `network`.

From publishers: `samples` has the `decoder` read each message, and hands it to the `intake` package.

Among observers: `router` forwards messages over the `router_socket`, as `boundary_groups` complete.

To subscribers: `publisher` writes the public messages, with `alarms`, `parameters` and `statistics`.

To the forecaster and back: `forecasts`, with `limit_alarms`.
"""
