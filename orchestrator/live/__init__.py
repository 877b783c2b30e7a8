"""Running a network as processes."""
