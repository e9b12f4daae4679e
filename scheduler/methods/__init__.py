"""The algorithms that drive a fleet."""
