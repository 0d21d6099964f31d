"""Keeps the system clock on the logical clock."""
