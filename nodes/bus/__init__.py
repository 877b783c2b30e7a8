"""How messages travel: the wire format, sockets, the hub, and users' publisher and subscriber."""
