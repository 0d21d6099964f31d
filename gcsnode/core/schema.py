"""The released path of names that drivers import."""

from gcsnode.core.protocol.schema import MalformedError

__all__ = ["MalformedError"]
