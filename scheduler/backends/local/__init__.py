"""Ways to start workers on this machine."""
