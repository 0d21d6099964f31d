"""The released path of names that drivers import."""

from gcsnode.core.bounds.reading import Reading, Source, State

__all__ = ["Reading", "Source", "State"]
