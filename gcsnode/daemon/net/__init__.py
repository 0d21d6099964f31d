"""Sockets, their timestamps, the envelope round each datagram, and where peers are."""
