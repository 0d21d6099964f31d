"""What the root computes from a snapshot. Pure functions, which a driver may run in a thread."""
