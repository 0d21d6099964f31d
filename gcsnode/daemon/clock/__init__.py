"""The host's clocks, the clock page, and the steering of the system clock."""
