"""Tables for people. Cells may hold text from peers, which must stay text."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gcsnode.config.errors import escape
from gcsnode.config.quantities import format_duration

Part = Table | Text | str

_GAP = "  "
_STYLES = {
    **dict.fromkeys(("synced", "up", "in use"), "green"),
    **dict.fromkeys(("starting", "measuring", "standby", "late"), "yellow"),
    **dict.fromkeys(("holdover", "down", "half-open", "unstable", "apart", "suspect"), "red"),
    **dict.fromkeys(("wrong-key", "other-version", "unresolved", "voted out", "silent"), "red"),
    **dict.fromkeys(("missing", "restarting", "bad"), "red"),
}


def cell(value: object) -> Text:
    text = "-" if value is None else escape(str(value))
    return Text(text, style=_STYLES.get(text, ""))


def duration(nanoseconds: float | None) -> str | None:
    return None if nanoseconds is None else format_duration(nanoseconds)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shared_domain(names: Sequence[str]) -> str:
    """Such as ".example.com". Left in, it would crowd out the parts that differ."""
    first = names[0] if len(names) > 1 and names[0][-1:].isalpha() else ""
    endings = (first[place:] for place in range(1, len(first)) if first[place] == ".")
    return next((end for end in endings if all(name[1:].endswith(end) for name in names)), "")


def paragraph(label: str, text: str) -> Table:
    """The text wraps beside its label."""
    built = Table.grid()
    built.add_column(no_wrap=True, style="bold")
    built.add_column(overflow="fold")
    built.add_row(Text(label), cell(text))
    return built


class Column(NamedTuple):
    heading: str  # one that ends in ">" marks numbers
    read: Callable[[dict[str, Any]], object]
    is_name: bool = False  # of a host, which can be long and must stay in one piece

    @classmethod
    def text(cls, heading: str, key: str) -> "Column":
        return cls(heading, lambda entry: entry.get(key))

    @classmethod
    def time(cls, heading: str, key: str) -> "Column":
        return cls(f"{heading}>", lambda entry: duration(entry.get(key)))


def listing(
    columns: Sequence[Column], entries: Sequence[dict[str, Any]], domain: str = ""
) -> list[Part]:
    """A table in which no cell is folded.

    If it is too wide, names lose the `domain` that they all share. If that is not enough, an entry
    takes several lines, as in the output of `df`.
    """
    width = console().width
    rows = [[Text(column.heading.rstrip(">"), style="bold") for column in columns]]
    rows += [[cell(column.read(entry)) for column in columns] for entry in entries]
    if len(lines := _lay_out(columns, rows, width)) == len(rows) or not domain:
        return [*lines]
    for row in rows[1:]:
        for column, text in zip(columns, row, strict=True):
            if column.is_name:
                text.remove_suffix(domain)
    return [*_lay_out(columns, rows, width), f"All names end in {domain}"]


def _lay_out(columns: Sequence[Column], rows: list[list[Text]], width: int) -> list[Text]:
    widths = [max(text.cell_len for text in texts) for texts in zip(*rows, strict=True)]
    groups = _group_columns(columns, widths, width)
    lines = []
    for row in rows:
        for group in groups:
            line = Text(_GAP if group is not groups[0] else "")
            for index in group:
                padding = " " * (widths[index] - row[index].cell_len)
                is_number = columns[index].heading.endswith(">")
                padded = (padding, row[index]) if is_number else (row[index], padding)
                line.append(Text.assemble(*padded, _GAP))
            line.rstrip()
            lines.append(line)
    return lines


def _group_columns(columns: Sequence[Column], widths: list[int], width: int) -> list[list[int]]:
    """The columns of each line. Names part from figures, so that the figures stay together."""
    if sum(widths) + len(_GAP) * (len(widths) - 1) <= width:
        return [list(range(len(columns)))]
    groups, used = [[0]], widths[0]
    for index in range(1, len(columns)):
        used += len(_GAP) + widths[index]
        if used > width or columns[index].is_name != columns[index - 1].is_name:
            groups.append([])
            used = len(_GAP) + widths[index]
        groups[-1].append(index)
    return groups


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A heading that ends in ">" marks a column of numbers. Empty headings give no header."""
    built = Table(box=None, pad_edge=False, show_header=any(headings), header_style="bold")
    for heading in headings:
        justify = "right" if heading.endswith(">") else "left"
        built.add_column(heading.rstrip(">"), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        built.add_row(*map(cell, row))
    return built


def console() -> Console:
    """In a pipe nothing is wrapped, so that lines can be searched, unless COLUMNS is set."""
    probe = Console(highlight=False, markup=False)
    if probe.is_terminal or os.environ.get("COLUMNS", "").isdigit():
        return probe
    return Console(highlight=False, markup=False, width=1000)


def show(*parts: Part) -> None:
    output = console()
    with output.capture() as captured:
        for part in parts:
            output.print(cell(part) if isinstance(part, str) else part)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
