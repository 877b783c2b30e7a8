"""Applies an edited launch file to a running network. See docs/changes.md.

`request` asks the bus for it. The bus's launcher then has the `coordinator` take every host through the steps
of a `changeover`, its own directly and the other `hosts` by messages. Each reads its own `source` file, and
starts the new processes on `standby` before it stops the old ones. `bus` changes the hub's plan.

A launcher has one thread for its processes, so whatever waits here is one of the generators of `steps`.
"""
