"""The protocol. It does no I/O, reads no clock and has no global randomness."""
