"""Checks decoded msgpack against the annotations of a NamedTuple, and builds the value.

The annotations are the one statement of what may arrive: every number has a range and every
text and list a length. Fields that a later release appends are ignored, and those that an earlier
release lacks take their defaults.
"""

import functools
import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, NoReturn, TypeVar, cast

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
    return _reader(kind)(raw)  # type: ignore[arg-type, no-any-return]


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
def _reader(kind: Any) -> _Reader:
    """Compiles one function for a record, which is three times as fast as one for each field."""
    scope: dict[str, Any] = {"refuse": _refuse, "new": tuple.__new__, "kind": kind}
    fields = fields_of(kind)
    names = [f"field{number}" for number in range(len(fields))]
    values = [_expression(field, name, scope) for field, name in zip(fields, names, strict=True)]
    scope["defaults"] = defaults = tuple(kind._field_defaults.values())
    required = len(names) - len(defaults)
    exec(
        f"def read(raw):\n"
        f"    if not isinstance(raw, tuple): refuse()\n"
        f"    if len(raw) < {len(names)}:\n"
        f"        if len(raw) < {required}: refuse()\n"
        f"        raw += defaults[len(raw) - {required}:]\n"
        f"    {', '.join(names)}, = raw[:{len(names)}]\n"
        f"    return new(kind, ({', '.join(values)},))",
        scope,
    )
    return cast(_Reader, scope["read"])


def _expression(annotation: Any, name: str, scope: dict[str, Any]) -> str:
    """Source that gives the checked value of the variable `name`, or refuses it."""
    kind, limits = split_annotation(annotation)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return f"(None if {name} is None else {_expression(arguments[0], name, scope)})"
    if kind is bool:
        return f"({name} if type({name}) is bool else refuse())"
    if limits is None:
        scope[f"read_{kind.__name__}"] = _reader(kind)
        return f"read_{kind.__name__}({name})"
    value, size = name, name if kind in (int, float) else f"len({name})"
    if origin is tuple:
        value = f"tuple([{_expression(arguments[0], 'item', scope)} for item in {name}])"
    test = f"type({name}) is {(origin or kind).__name__}"
    # NaN fails the comparison too.
    return f"({value} if {test} and {limits.low!r} <= {size} <= {limits.high!r} else refuse())"


def _refuse() -> NoReturn:
    raise MalformedError("a field is missing, of the wrong type or out of range")
