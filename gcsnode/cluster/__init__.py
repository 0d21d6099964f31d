"""Clusters of real daemons on one host."""
