"""Fits the panes to the terminal, and scrolls them."""

import textwrap
from collections import Counter
from itertools import zip_longest

import attrs
from rich.cells import cell_len, set_cell_size
from rich.text import Text

from gcsnode.cli.commands.top.observer import Observation
from gcsnode.cli.commands.top.panes import Pane, Row
from gcsnode.cli.commands.top.replies import Snapshot
from gcsnode.cli.output.tables import cell, count
from gcsnode.config.quantities import format_duration

_KEYS = "q quit  Tab next pane  Up/Down PgUp/PgDn Home/End scroll  z zoom"
_PLAIN = str.maketrans("├└│┊…", "+`|:~")
_TWO_COLUMNS = 150  # the width from which the links stand beside the nodes
_GAP = 2
_FRAME = 2  # lines of a pane above its rows
_MOST_NOTICE_LINES = 2
_NARROWEST = 8
_HEADING_WIDTH = len("gcsnode top   is holdover  snapshot 99.9 ms old")  # without the name


@attrs.define(eq=False)
class Screen:
    plain: bool = False  # ASCII only
    _focus: str = ""  # a pane's title; the first has it until a key is pressed
    _zoomed: bool = False
    _titles: list[str] = attrs.Factory(list)
    _tops: Counter[str] = attrs.Factory(Counter)  # the first row shown in each pane
    _extents: dict[str, tuple[int, int]] = attrs.Factory(dict)  # its rows shown, and in all

    @property
    def _focused(self) -> str:
        return self._focus if self._focus in self._titles else "".join(self._titles[:1])

    def press(self, key: str) -> None:
        if not self._titles:
            return
        title = self._focus = self._focused
        page, total = self._extents.get(title, (1, 0))
        moves = {"up": -1, "down": 1, "page-up": -page, "page-down": page}
        moves |= {"home": -total, "end": total}
        if key in moves:
            self._tops[title] = max(0, min(total - page, self._tops[title] + moves[key]))
        elif key in ("tab", "back-tab"):
            place = self._titles.index(title) + (1 if key == "tab" else -1)
            self._focus = self._titles[place % len(self._titles)]
        elif key == "z":
            self._zoomed = not self._zoomed

    def lines(self, seen: Observation, width: int, height: int, *, keys: bool) -> list[Text]:
        self._titles = [pane.title for pane in seen.panes]
        lines = _header(seen, max(width, _NARROWEST))
        room = height - len(lines) - keys
        panes = seen.panes
        if self._zoomed or room < (_FRAME + 1) * len(panes):
            panes = [pane for pane in panes if pane.title == self._focused]
        if width >= _TWO_COLUMNS and len(panes) > 2:
            half = (width - _GAP) // 2
            sides = (self._column(side, half, room, keys) for side in (panes[:-2], panes[-2:]))
            for left, right in zip_longest(*sides, fillvalue=Text()):
                lines.append(Text.assemble(left, " " * (half + _GAP - left.cell_len), right))
        else:
            lines += self._column(panes, width, room, keys)
        if keys:
            lines += [Text()] * (height - len(lines))
            lines[max(0, height - 1) :] = [Text(_KEYS, style="dim")]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
            if self.plain:
                line.plain = line.plain.translate(_PLAIN)
        return lines[: max(1, height)]

    def _column(self, panes: list[Pane], width: int, height: int, keys: bool) -> list[Text]:
        lines = []
        for pane, page in zip(panes, _share(panes, height - _FRAME * len(panes)), strict=True):
            total = len(pane.rows)
            first = self._tops[pane.title] = max(0, min(self._tops[pane.title], total - page))
            self._extents[pane.title] = page, total
            extent = f"{first + 1}-{first + page} of {total:,}" if total > page else f"{total}"
            focused = keys and pane.title == self._focused
            title = f"{'>' if focused else ' '} {pane.title} ({extent})  {pane.note}"
            title = set_cell_size(title, width)
            lines.append(Text(title, style="bold reverse" if focused else "reverse"))
            if not total:
                lines.append(Text(pane.when_empty))
                continue
            widths = _fitted(pane, width)
            lines.append(_row(pane, tuple(each.rstrip(">") for each in pane.headings), widths))
            lines[-1].stylize("bold")
            lines += [_row(pane, row, widths) for row in pane.rows[first : first + page]]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        return lines


def _header(seen: Observation, width: int) -> list[Text]:
    lines = [Text.assemble(("gcsnode top", "bold"))]
    notices = [(seen.problem, "red")] if seen.problem else []
    if status := seen.status:
        name, room = status.name, max(_NARROWEST, width - _HEADING_WIDTH)
        name = name if cell_len(name) <= room else _without_middle(name, room)
        lines[0] = Text.assemble(lines[0], f"  {name} is ", cell(status.state))
        if status.state != "synced":
            notices.append((status.reason, "yellow"))
        if status.warnings:
            more = f" 1 of {len(status.warnings)}" if len(status.warnings) > 1 else ""
            notices.append((f"warning{more}: {status.warnings[0]}", "yellow"))
    if snapshot := seen.snapshot:
        if seen.problem or snapshot.stale:
            lines[0].append("  OUT OF DATE", "bold red")
        else:
            lines[0].append(f"  snapshot {format_duration(snapshot.age_ns)} old")
        states = Counter("suspect" if node.suspicion else node.state for node in snapshot.nodes)
        states += Counter(missing=len(snapshot.missing), left=snapshot.left)
        counts = (Text.assemble(f"{number:,} ", cell(state)) for state, number in states.items())
        verdict = _verdict(snapshot)
        style = "green" if verdict == "healthy" else "yellow"
        root = Text.assemble("  verdict: ", (verdict, style), f"  root: {snapshot.root}")
        lines.append(Text(", ").join(counts) + root)
        notices += [(remark, "") for remark in snapshot.remarks[:1]]
    for notice, style in notices:
        parts = textwrap.wrap(notice, width, max_lines=_MOST_NOTICE_LINES, placeholder=" ...")
        lines += [Text(part, style=style) for part in parts]
    return lines


def _verdict(snapshot: Snapshot) -> str:
    findings = [] if snapshot.decision == "healthy" else [snapshot.decision]
    if bad := sum(link.fault == "alone" for link in snapshot.links):
        findings.append(count(bad, "bad link"))
    if troubled := sum(bool(node.problems) for node in snapshot.nodes) + len(snapshot.told):
        findings.append(f"problems on {troubled:,}")
    if len({node.keys for node in snapshot.nodes} - {""}) > 1:
        findings.append("keys differ")
    verdict = ", ".join(findings) or "healthy"
    return verdict if snapshot.complete else f"{verdict}, incomplete"


def _share(panes: list[Pane], room: int) -> list[int]:
    """Rows for each pane: in turn while it has more to show, with two turns for the tree."""
    pages = [0] * len(panes)
    turns = [*range(len(panes)), *(i for i, pane in enumerate(panes) if pane.title == "Tree")]
    for index in turns * max(0, room):
        if sum(pages) < room and pages[index] < len(panes[index].rows):
            pages[index] += 1
    return pages


def _fitted(pane: Pane, width: int) -> list[int]:
    """Numbers are never cut. The widest column of text gives way first."""
    widths = [min(each, width) for each in pane.widths]
    texts = [index for index, heading in enumerate(pane.headings) if not heading.endswith(">")]
    for _ in range(sum(widths) + _GAP * (len(widths) - 1) - width):
        widest = max(texts, key=lambda index: widths[index])
        widths[widest] -= widths[widest] > _NARROWEST
    return widths


def _row(pane: Pane, row: Row, widths: list[int]) -> Text:
    cells = []
    for heading, text, width in zip(pane.headings, row, widths, strict=True):
        shown = cell(text) if heading in ("state", "fault") else Text(text)
        if cell_len(text) > width and heading in ("node", "from", "to"):
            shown = Text(_without_middle(text, width))
        shown.truncate(width, overflow="ellipsis")
        shown.align("right" if heading.endswith(">") else "left", width)
        cells.append(shown)
    return Text(" " * _GAP).join(cells)


def _without_middle(name: str, width: int) -> str:
    """Host names tend to differ at one end or the other."""
    ending = set_cell_size(name[::-1], width // 2)[::-1]
    return f"{set_cell_size(name, width - 1 - width // 2)}…{ending}"
