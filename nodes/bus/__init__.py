"""How messages travel.

`publisher` and `subscriber` are the users' ends, and `listener` reads any public topic. Under them are
`wire`, the format; `sockets`, with the addresses; `handshake`, which says why a bus refuses; and `security`,
the keys, with their `certificates`, their `roles` and the bus's `authorizer`. `fields` reads a message that
may be malformed. `link` is the private format between observers.
"""
