"""Runs the proximal-gradient family: on one thread, on several, on the fleet, or with simulated delays."""
