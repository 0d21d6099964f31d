"""The released path of names that drivers import."""

from gcsnode.core.link.neighbourhood import Peer

__all__ = ["Peer"]
