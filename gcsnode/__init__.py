"""Gradient clock synchronization."""

__version__ = "0.1.0"
