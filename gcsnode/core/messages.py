"""The released path of names that drivers import."""

from gcsnode.core.protocol.messages import (
    Body,
    Header,
    Hello,
    Packet,
    Piece,
    Probe,
    Receipt,
    is_routine,
)

__all__ = ["Body", "Header", "Hello", "Packet", "Piece", "Probe", "Receipt", "is_routine"]
