"""Runs the observers' processes on a Ray cluster. See docs/cluster.md.

Each process has an `agent`, a Ray actor that starts it as a launcher would. Ray places the agents, and
restarts those of a dead node on another. In the launcher, a `remote_child` stands for each process, and
`placement` holds the connection to Ray, which `connection` makes. Ray is imported only when it is used.
"""
