"""The process at the middle of the bus."""
