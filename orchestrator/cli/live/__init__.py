"""The commands that start a live network or connect to one. `hosts` has `keys` and `systemd`."""
