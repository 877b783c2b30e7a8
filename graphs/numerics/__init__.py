"""Linear algebra that knows no plant: the `gaussian` kernel, `discretise` and the `riccati` equation."""
