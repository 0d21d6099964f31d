"""Finds the marked examples in the manual, and compares them with real output.

An example is a `console` block directly below a comment that names one of the scenes:

    <!-- checked: healthy -->
    ```console
    $ gcsnode status
    The time is right, to within 1.2 ms of UTC.
    ...
    ```

Each `$` line is run in a shell, 80 columns wide. What it prints, errors included, must have the
same words in the same order. Figures, dates, addresses and the breaks between lines may differ, and
a line of `...` stands for anything. A table whose rows come in any order is best cut short so.
"""

import re
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]

_MARK = re.compile(r"^<!-- checked: *(\S*) *-->\n(?:```console\n(.*?)^```$)?", re.S | re.M)
_UNIT = r"(?: ?(?:ns|us|ms|s|min|h|days|years|ppm|ppb|%)(?!\w))?"
_FIGURE = re.compile(rf"(?<![\w.])[-+]?\d(?:[\d.,:TZ-]*[\dZ])?{_UNIT}")
_FINGERPRINT = re.compile(r"\b[0-9a-f]{8}\b")
_SIGN = re.compile(r"(?<=#) (?:ahead of|behind)\b")


class Example(NamedTuple):
    place: str
    scene: str
    command: str
    output: str


def examples_in(text, name):
    for block in _MARK.finditer(text):
        line = text.count("\n", 0, block.start()) + 1
        before, *commands = re.split(r"(?m)^\$ ", block[2] or "")
        if before or not commands:
            raise ValueError(f"{name}:{line}: no console block that starts with $ follows the mark")
        for typed in commands:
            command, _, output = typed.partition("\n")
            yield Example(f"{name}:{line}", block[1], command, output)


def all_examples():
    return [
        example
        for page in PAGES
        for example in examples_in(page.read_text("utf-8"), page.relative_to(PROJECT))
    ]


def masked(text):
    words = _FINGERPRINT.sub("#", " ".join(text.split()))
    return _SIGN.sub(" from", _FIGURE.sub("#", words))


def matches(shown, printed):
    pieces = (re.escape(masked(piece)) for piece in re.split(r"(?m)^ *\.\.\.$", shown))
    return re.fullmatch(".*".join(pieces), masked(printed)) is not None
