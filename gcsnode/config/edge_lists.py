"""Files with one pair of node numbers on each line, as people and spreadsheets write them."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gcsnode.config.errors import ConfigurationError, quote
from gcsnode.config.text_files import read_text
from gcsnode.core.settings import MAX_PEERS

Edge = tuple[int, int]

MAX_EDGE_LIST_BYTES = 16 * 2**20

# Spreadsheets may save 7 as 7.0. A longer tail, as in 7.000, could be a thousands separator.
_NODE = re.compile(r"([0-9]{1,18})(?:\.0)?")
# A spreadsheet's error, such as #N/A, is a lost node number and not a comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|NAME\?|(?:REF|VALUE|NUM|NULL)!)")
_COLUMN_NAMES = (("from", "to"), ("source", "target"), ("src", "dst"))
_FIELD = re.compile(r"""[^\s,;|"']+""")


class _Columns(NamedTuple):
    """Where a header says that a link's two ends are."""

    separator: str | None
    start: int
    end: int


def read_edge_list(path: Path, max_nodes: int) -> tuple[int, list[Edge]]:
    """The size and edges of a connected graph. A repeated edge keeps its first orientation."""
    edges: dict[Edge, Edge] = {}
    columns = None
    for number, line in enumerate(read_text(path, MAX_EDGE_LIST_BYTES).split("\n"), 1):
        content = _COMMENT.split(line, maxsplit=1)[0]
        fields = _FIELD.findall(content.rstrip().removesuffix("{}"))  # As networkx ends a line.
        if not fields:
            continue
        if columns is not None:
            fields = _pick(columns, content, fields)
        elif not edges and _is_heading(fields):
            columns = _find_columns(content)
            continue
        try:
            edge = _parse_edge(fields, max_nodes)
        except ValueError as error:
            problem = f"{quote(content.strip())} {error}"
            raise ConfigurationError(path, f"line {number}", problem) from None
        edges.setdefault((min(edge), max(edge)), edge)
    try:
        return _check_graph(list(edges)), list(edges.values())
    except ValueError as error:
        raise ConfigurationError(path, error) from None


def _is_heading(fields: list[str]) -> bool:
    """A title or column names: mostly words. A first link with a slip in it is not one."""
    numbers = sum(re.match(r"[+-]?\d", field) is not None for field in fields)
    return 2 * numbers < len(fields) and not fields[0][0].isdigit()


def _find_columns(heading: str) -> _Columns | None:
    separator = next((each for each in ",;|\t" if each in heading), None)
    names = [cell.strip(" \"'").lower() for cell in heading.split(separator)]
    for start, end in _COLUMN_NAMES:
        if start in names and end in names:
            return _Columns(separator, names.index(start), names.index(end))
    return None


def _pick(columns: _Columns, content: str, fields: list[str]) -> list[str]:
    cells = content.split(columns.separator) if (columns.separator or "") in content else fields
    chosen = [cells[index] for index in (columns.start, columns.end) if index < len(cells)]
    return _FIELD.findall(" ".join(chosen))


def _parse_edge(fields: list[str], max_nodes: int) -> Edge:
    nodes = [int(match[1]) for field in fields[:3] if (match := _NODE.fullmatch(field))]
    if len(fields) != 2 or len(nodes) != 2:
        raise ValueError('is not a link; write two node numbers, as in "0 1", or start it with #')
    if nodes[0] == nodes[1]:
        raise ValueError(f"links node {nodes[0]} to itself; remove the line")
    if max(nodes) >= max_nodes:
        raise ValueError(
            f"names node {max(nodes)}, past the limit of {max_nodes} nodes; "
            f"number them from 0 to at most {max_nodes - 1}"
        )
    return nodes[0], nodes[1]


def _check_graph(edges: list[Edge]) -> int:
    """The number of nodes."""
    if not edges:
        raise ValueError('has no links; write two node numbers, not names, on each line: "0 1"')
    degrees = Counter(node for edge in edges for node in edge)
    size = len(degrees)
    for node in range(size):
        if node not in degrees:
            raise ValueError(f"node {node} has no link; number the nodes from 0, with no gaps")
        if degrees[node] > MAX_PEERS:
            raise ValueError(f"node {node} has {degrees[node]} links; keep at most {MAX_PEERS}")
    if unreached := set(range(size)) - _reached_from_zero(size, edges):
        raise ValueError(
            f"is disconnected: no path leads from node 0 to node {min(unreached)}; "
            "add a link between their parts"
        )
    return size


def _reached_from_zero(size: int, edges: list[Edge]) -> set[int]:
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for one, other in edges:
        neighbours[one].add(other)
        neighbours[other].add(one)
    reached, waiting = {0}, [0]
    while waiting:
        new = neighbours[waiting.pop()] - reached
        reached |= new
        waiting += new
    return reached
