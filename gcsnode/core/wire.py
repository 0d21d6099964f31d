"""The released path of names that drivers import."""

from gcsnode.core.protocol.wire import VERSION, decode, encode

__all__ = ["VERSION", "decode", "encode"]
