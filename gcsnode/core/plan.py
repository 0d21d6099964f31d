"""The released path of names that drivers import."""

from gcsnode.core.protocol.plan import Line, Plan

__all__ = ["Line", "Plan"]
