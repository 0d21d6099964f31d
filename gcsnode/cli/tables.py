"""Tables for people. Cells may hold text from peers, which must stay text."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gcsnode.config.errors import escape
from gcsnode.config.quantities import format_duration

_STYLES = {
    **dict.fromkeys(("synced", "up", "in use"), "green"),
    **dict.fromkeys(("starting", "measuring", "standby"), "yellow"),
    **dict.fromkeys(("holdover", "down", "half-open", "unstable", "apart", "suspect"), "red"),
    **dict.fromkeys(("wrong-key", "other-version", "unresolved", "voted out", "silent"), "red"),
}


def cell(value: object) -> Text:
    text = "-" if value is None else escape(str(value))
    return Text(text, style=_STYLES.get(text, ""))


def duration(nanoseconds: float | None) -> str | None:
    return None if nanoseconds is None else format_duration(nanoseconds)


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
    """In a pipe nothing is wrapped, so that lines can be searched."""
    probe = Console(highlight=False, markup=False)
    return probe if probe.is_terminal else Console(highlight=False, markup=False, width=1000)


def show(*parts: Table | Text | str) -> None:
    output = console()
    with output.capture() as captured:
        for part in parts:
            output.print(cell(part) if isinstance(part, str) else part)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
