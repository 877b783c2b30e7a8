"""The process at the middle of the bus. `process` binds the `ports` and runs the `loop`, for a `network`.

At the ports: `connections` and `subscriptions` hold each client to its key's roles.

From publishers: `samples` has the `decoder` read each message, and hands it to the `intake` package.
`streams` acknowledges it once `journal_writer` has put it into the `journal`, which `recovery` reads.

Among observers: `router` forwards `frame_parts` and their own messages over the `router_socket`, as
`boundary_groups` complete.

To subscribers: `publisher` writes the public messages, with `estimates`, `channel_table`, `alarms`,
`alarm_log`, `parameters` and `statistics`.

To the forecaster and back: `forecasts`, with `limit_alarms`. To the launchers and back: `reloads`.
"""
