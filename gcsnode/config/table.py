"""A typed reader for a TOML table, whose errors name the source, the key and the fix.

There is no schema: a table learns its keys from what it is asked, and `finish` refuses the rest.
A reader called without a default requires its key. With `None`, its result is optional.
"""

import enum
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from gcsnode.config import scalars
from gcsnode.config.errors import ConfigurationError, closest, quote, shorten
from gcsnode.config.quantities import exact_duration, exact_ratio, parse_duration, parse_ratio
from gcsnode.core.units import MICROSECOND, PPM

Default = TypeVar("Default")
Value = TypeVar("Value")
Choice = TypeVar("Choice", bound=str)

# Examples in errors, for keys that have no default to show.
_USUAL_DURATION = 20 * MICROSECOND
_USUAL_RATIO = 50 * PPM
_OFF = ("off", "false", "no", "none", "never")


class Required(enum.Enum):
    REQUIRED = enum.auto()


REQUIRED = Required.REQUIRED


class Override(NamedTuple):
    """A value that comes from somewhere else than its table, such as an environment variable."""

    source: str
    value: object


class Table:
    def __init__(
        self,
        values: Mapping[str, object],
        source: str,
        path: str = "",
        advise_on: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        """`advise_on` may know better than a guess what an unknown key was meant to do."""
        self._advise_on = advise_on
        self.source = source
        self.path = path
        self._values = values
        self._asked: dict[str, None] = {}  # A set that keeps its order.
        self._words: dict[str, str] = {}  # What a key takes in place of a value, such as "auto".
        self._children: dict[str, list[Table]] = {}
        self._root = self

    def has(self, key: str) -> bool:
        return key in self._values

    def is_overridden(self, key: str) -> bool:
        return isinstance(self._values.get(key), Override)

    def is_auto(self, key: str) -> bool:
        """Whether the key is absent or says "auto". If not, read it as its type."""
        self._words[key] = "auto"
        value = self._take(key)
        return value is None or (isinstance(value, str) and value.strip().lower() == "auto")

    def is_off(self, key: str) -> bool:
        """Whether the key says "off", or is false. If not, read it as its type."""
        self._words[key] = "off"
        value = self._take(key)
        return isinstance(value, str | bool) and scalars.spell(value).lower() in _OFF

    def duration(
        self,
        key: str,
        default: Default | Required = REQUIRED,
        *,
        minimum: int | None = None,
        maximum: int | None = None,
    ) -> int | Default:
        """In nanoseconds."""

        def convert(value: object) -> int:
            example = exact_duration(scalars.example(default, _USUAL_DURATION, minimum, maximum))
            duration = parse_duration(scalars.spell(value), example)
            return scalars.within(duration, minimum, maximum, lambda ns: quote(exact_duration(ns)))

        return self._read(key, default, convert)

    def ratio(
        self,
        key: str,
        default: Default | Required = REQUIRED,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        usual: float = _USUAL_RATIO,
    ) -> float | Default:
        def convert(value: object) -> float:
            example = exact_ratio(scalars.example(default, usual, minimum, maximum))
            ratio = parse_ratio(scalars.spell(value), example)
            return scalars.within(ratio, minimum, maximum, lambda each: quote(exact_ratio(each)))

        return self._read(key, default, convert)

    def number(
        self,
        key: str,
        default: Default | Required = REQUIRED,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> float | Default:
        def convert(value: object) -> float:
            number = scalars.to_number(value, scalars.example(default, 0.5, minimum, maximum))
            return scalars.within(number, minimum, maximum, "{:.14g}".format)

        return self._read(key, default, convert)

    def integer(
        self,
        key: str,
        default: Default | Required = REQUIRED,
        *,
        minimum: int | None = None,
        maximum: int | None = None,
    ) -> int | Default:
        def convert(value: object) -> int:
            number = scalars.to_integer(value, scalars.example(default, 0, minimum, maximum))
            return scalars.within(number, minimum, maximum, str)

        return self._read(key, default, convert)

    def integers(self, key: str, default: Default | Required = REQUIRED) -> list[int] | Default:
        return self._read(key, default, scalars.to_integers)

    def boolean(self, key: str, default: Default | Required = REQUIRED) -> bool | Default:
        return self._read(key, default, scalars.to_boolean)

    def text(self, key: str, default: Default | Required = REQUIRED) -> str | Default:
        return self._read(key, default, scalars.to_text)

    def parsed(
        self, key: str, parse: Callable[[str], Value], default: Default | Required = REQUIRED
    ) -> Value | Default:
        """Text that has passed through `parse`, whose ValueError gives the cause and the fix."""

        def convert(value: object) -> Value:
            if not isinstance(value, str | bool):
                parse(scalars.spell(value))  # quotes are the fix only if this would do in quotes
            return parse(scalars.to_text(value))

        return self._read(key, default, convert)

    def converted(self, key: str, convert: Callable[[object], Value], default: Value) -> Value:
        """For a value with several forms. `convert` raises ValueError with the cause and fix."""
        return self._read(key, default, convert)

    def choice(
        self, key: str, choices: Sequence[Choice], default: Default | Required = REQUIRED
    ) -> Choice | Default:
        listed = ", ".join(f'"{choice}"' for choice in choices)

        def convert(value: object) -> Choice:
            text = scalars.spell(value)
            for choice in choices:
                if choice.lower() == text.lower():
                    return choice
            raise ValueError(f"{quote(text)} is not a choice; use one of {listed}")

        return self._read(key, default, convert, f"set it to one of {listed}")

    def table(self, key: str) -> "Table":
        """The table `[key]`, which is empty when absent."""
        if key not in self._children:
            values = self._take(key)
            if values is not None and not isinstance(values, dict):
                raise self.error(key, f"must be a table; put its keys under one line [{key}]")
            self._children[key] = [self._child(key, values or {}, "")]
        return self._children[key][0]

    def tables(self, key: str, limit: int) -> list["Table"]:
        """The tables `[[key]]`. Errors count them from 1."""
        if key not in self._children:
            entries = self._take(key)
            if entries is None:
                entries = []
            if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
                raise self.error(key, f"must be a list of tables; start each with a line [[{key}]]")
            if len(entries) > limit:
                raise self.error(key, f"there are {len(entries)}; keep at most {limit}")
            self._children[key] = [
                self._child(key, values, f"[{number}]") for number, values in enumerate(entries, 1)
            ]
        return list(self._children[key])

    def error(self, key: str, message: str) -> ConfigurationError:
        """`message` gives the cause, then the fix."""
        return ConfigurationError(self._source_of(key), self._path_of(shorten(key)), message)

    def missing(self, key: str, fix: str) -> ConfigurationError:
        """The error for a required key, which may well be there, misspelt or misplaced."""
        if misspelt := closest(key, self._unasked()):
            fix = f"is {quote(misspelt)} a misspelling of it? If not, {fix}"
        elif self._root is self and any(_holds(each, key) for each in self._values.values()):
            fix = f"if it is the {key} under a [table] line, move it to the top of the file"
        return self.error(key, f"is required; {fix}")

    def finish(self) -> None:
        """Refuse any key that was never asked for, here or in the tables inside this one.

        Advice on a misplaced key is best when the rest of the file has been read by now.
        """
        for table in self._family():
            for key in table._unasked():
                raise table.error(key, f"unknown key; {table._advise(key)}")

    def _take(self, key: str) -> object:
        self._asked[key] = None
        value = self._values.get(key)
        return value.value if isinstance(value, Override) else value

    def _read(
        self,
        key: str,
        default: Default | Required,
        convert: Callable[[object], Value],
        fix_when_missing: str = "add it",
    ) -> Value | Default:
        value = self._take(key)
        if value is None:
            if isinstance(default, Required):
                raise self.missing(key, fix_when_missing)
            return default
        try:
            return convert(value)
        except ValueError as error:
            alternative = f', or write "{self._words[key]}"' if key in self._words else ""
            raise self.error(key, f"{error}{alternative}") from None

    def _source_of(self, key: str) -> str:
        value = self._values.get(key)
        return value.source if isinstance(value, Override) else self.source

    def _path_of(self, key: str) -> str:
        return ".".join(part for part in (self.path, key) if part)

    def _child(self, key: str, values: Mapping[str, object], suffix: str) -> "Table":
        child = Table(values, self._source_of(key), self._path_of(key) + suffix)
        child._root = self._root
        return child

    def _family(self) -> Iterator["Table"]:
        yield self
        for children in self._children.values():
            for child in children:
                yield from child._family()

    def _unasked(self) -> list[str]:
        return [key for key in self._values if key not in self._asked]

    def _advise(self, key: str) -> str:
        homes = {table._heading(): None for table in self._root._family() if key in table._asked}
        homes.pop(self._heading(), None)
        if homes:
            return f"it belongs {' or '.join(homes)}"
        if advice := self._root._advise_on(key):
            return advice
        if meant := closest(key, self._asked):
            return f'did you mean "{meant}"?'
        return f"remove it, or use one of {', '.join(self._asked)}" if self._asked else "remove it"

    def _heading(self) -> str:
        if not self.path:
            return "at the top of the file, above the first [table] line"
        name = re.sub(r"\[[0-9]+\]", "", self.path)
        return f"under [[{name}]]" if self.path.endswith("]") else f"under [{name}]"


def _holds(value: object, key: str) -> bool:
    """Whether `value` is a table, or a list of tables, that has `key`."""
    tables = value if isinstance(value, list) else [value]
    return any(isinstance(table, dict) and key in table for table in tables)
