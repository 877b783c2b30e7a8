"""The `compare` command, which runs several schemes on the same data."""
