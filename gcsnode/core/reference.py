"""The released path of names that drivers import."""

from gcsnode.core.link.reference import ReferenceSample, ReferenceSettings

__all__ = ["ReferenceSample", "ReferenceSettings"]
