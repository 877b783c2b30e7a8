"""How messages travel.

`publisher`, with its `sender`, and `subscriber`, with its `alarm_feed`, are the users' ends, and `listener`
reads any public topic. Under them are `wire`, the format; `sockets`, with the addresses; `handshake`, which
says why a bus refuses; and `security`, the keys, with their `certificates`, their `roles` and the bus's
`authorizer`. `fields` reads a message that may be malformed, and `templates` and `sample_reader` write and
read large ones. `link` is the private format between observers.
"""
