"""The process at the middle of the bus. process.py has its sockets and its loop, and network.py its plan.

From publishers: door.py reads each message, and hands it to the `intake` package.
Among observers: switchboard.py routes, over the socket in exchange.py, at the times that batching.py picks.
To subscribers: board.py writes the public maps, with alarms.py for alarms and auditor.py for the counts.
"""
