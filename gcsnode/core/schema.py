"""Checks decoded msgpack against the annotations of a NamedTuple, and builds the value.

The annotations are the one statement of what may arrive: every number has a range and every
text and list a length. Fields that a later release appends are ignored.
"""

import functools
import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import msgpack

Value = TypeVar("Value")
_Reader = Callable[[Any], Any]


class MalformedError(ValueError):
    """A peer's bytes do not fit the schema. The message never quotes them."""


class Within(NamedTuple):
    """The range of a number, or of the length of a text, a byte string or a list."""

    low: float
    high: float


def pack(value: object) -> bytes:
    return cast(bytes, msgpack.packb(value))


def unpack(data: bytes) -> object:
    """Decodes with every length limited by the size of the input, and no maps or extensions."""
    size = len(data)
    try:
        return msgpack.unpackb(
            data,
            use_list=False,
            max_str_len=256,
            max_bin_len=size,
            max_array_len=size,
            max_map_len=0,
            max_ext_len=0,
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError("not msgpack") from error


def check(kind: type[Value], raw: object) -> Value:
    return cast(Value, _reader(cast(Any, kind))(raw))


def decode(kind: type[Value], data: bytes) -> Value:
    return check(kind, unpack(data))


@functools.cache
def fields_of(kind: type) -> tuple[Any, ...]:
    return tuple(typing.get_type_hints(kind, include_extras=True).values())


def split_annotation(annotation: Any) -> tuple[Any, Within | None]:
    """The plain type behind `Annotated` and `NewType`, and its range."""
    limits = None
    if typing.get_origin(annotation) is Annotated:
        annotation, limits = typing.get_args(annotation)
    return getattr(annotation, "__supertype__", annotation), limits


@functools.cache
def _reader(annotation: Any) -> _Reader:
    kind, limits = split_annotation(annotation)
    origin = typing.get_origin(kind)
    if origin in (types.UnionType, typing.Union):
        present = _reader(typing.get_args(kind)[0])
        return lambda raw: None if raw is None else present(raw)
    if kind is bool:
        return _read_flag
    if limits is None:
        return _record_reader(kind)
    if kind in (int, float):
        return _number_reader(kind, *limits)
    if origin is tuple:
        whole, item = _sized_reader(tuple, *limits), _reader(typing.get_args(kind)[0])
        return lambda raw: tuple([item(value) for value in whole(raw)])
    return _sized_reader(kind, *limits)


def _read_flag(raw: object) -> bool:
    if type(raw) is not bool:
        raise MalformedError("not a flag")
    return raw


def _number_reader(kind: Any, low: float, high: float) -> _Reader:
    def read(raw: Any) -> Any:
        if type(raw) is not kind or not low <= raw <= high:  # NaN fails this too
            raise MalformedError("a number of the wrong type or out of range")
        return raw

    return read


def _sized_reader(kind: type, low: float, high: float) -> _Reader:
    def read(raw: Any) -> Any:
        if not isinstance(raw, kind) or not low <= len(cast(bytes, raw)) <= high:
            raise MalformedError("a text or list of the wrong type or length")
        return raw

    return read


def _record_reader(kind: Any) -> _Reader:
    readers = [_reader(field) for field in fields_of(kind)]
    count = len(readers)

    def read(raw: object) -> object:
        if not isinstance(raw, tuple) or len(raw) < count:
            raise MalformedError("a record with missing fields")
        return tuple.__new__(kind, [field(v) for field, v in zip(readers, raw, strict=False)])

    return read
