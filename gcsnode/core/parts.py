"""The released path of names that drivers import."""

from gcsnode.core.settings import Profile

__all__ = ["Profile"]
