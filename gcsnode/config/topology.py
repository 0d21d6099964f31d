"""The networks that clusters and scenarios run on: a named shape, or a file of links."""

import itertools
import random
import re
from pathlib import Path

import attrs

from gcsnode.config.edge_lists import Edge, read_edge_list
from gcsnode.config.errors import ConfigurationError, quote
from gcsnode.config.text_files import MissingFileError
from gcsnode.core.settings import MAX_PEERS

_EXAMPLES = {
    "line": "line:8",
    "ring": "ring:16",
    "grid": "grid:4x4",
    "tree": "tree:15",
    "random": "random:64x4",
}
_CHOICES = f"use a shape like {', '.join(_EXAMPLES.values())}, or the path of a file of links"


@attrs.frozen
class Topology:
    """A connected graph on the nodes 0 to size - 1. Each link appears once."""

    name: str
    size: int
    edges: tuple[Edge, ...]
    file: Path | None = None  # that it was read from


def load_topology(
    text: str, *, seed: int = 1, max_nodes: int = 10_000, folder: Path | None = None
) -> Topology:
    """Raises ConfigurationError. A relative path starts from `folder`."""
    text = text.strip()
    name = re.sub(r"\s*([:x])\s*", r"\1", text[:200].lower().replace("\u00d7", "x"))
    shape, colon, dimensions = name.partition(":")
    if colon and shape in _EXAMPLES:
        try:
            size, edges = _build(shape, dimensions, seed, max_nodes)
        except ValueError as error:
            raise ConfigurationError(f"topology {quote(text)}", error) from None
        return Topology(name, size, tuple(edges))
    if not text:
        raise ConfigurationError("topology", f"is empty; {_CHOICES}")
    path = (folder or Path()) / text
    try:
        size, edges = read_edge_list(path, max_nodes)
    except MissingFileError:
        raise ConfigurationError(
            f"topology {quote(text)}",
            f"is not a shape, and there is no file {quote(str(path))}; {_CHOICES}",
        ) from None
    return Topology(text, size, tuple(edges), path)


def _build(shape: str, dimensions: str, seed: int, max_nodes: int) -> tuple[int, list[Edge]]:
    parts = dimensions.split("x")
    expected = 2 if shape in ("grid", "random") else 1
    if len(parts) != expected or not all(re.fullmatch(r"[0-9]{1,30}", part) for part in parts):
        raise ValueError(f"has no valid size; write it like {_EXAMPLES[shape]}")
    first, last = int(parts[0]), int(parts[-1])
    size = first * last if shape == "grid" else first
    if not 1 <= size <= max_nodes:
        raise ValueError(f"has {size} nodes; use at least 1 and at most the limit of {max_nodes}")
    match shape:
        case "line":
            return size, list(itertools.pairwise(range(size)))
        case "ring":
            if size < 3:
                raise ValueError(f"a ring needs 3 nodes or more; use line:{size}")
            return size, [(node, (node + 1) % size) for node in range(size)]
        case "grid":
            across = [(node, node + 1) for node in range(size) if (node + 1) % last]
            down = [(node, node + last) for node in range(size - last)]
            return size, sorted(across + down)
        case "tree":
            return size, [((node - 1) // 2, node) for node in range(1, size)]
        case _:
            _check_degree(size, last)
            edges = _random_regular(size, last, random.Random(seed))
            return size, sorted((min(edge), max(edge)) for edge in edges)


def _check_degree(size: int, degree: int) -> None:
    lowest, highest = min(2, size - 1), min(MAX_PEERS, size - 1)
    if not lowest <= degree <= highest:
        raise ValueError(
            f"{size} connected nodes cannot have {degree} links each; "
            f"use a degree from {lowest} to {highest}"
        )
    if size * degree % 2:
        raise ValueError("nodes times degree is odd, and a link has two ends; make one even")


def _random_regular(size: int, degree: int, generator: random.Random) -> list[Edge]:
    if degree == 2:  # Only a ring is connected, and drawing until one turns up is slow.
        order = generator.sample(range(size), size)
        return list(itertools.pairwise([*order, order[0]]))

    import networkx  # Slow to import, and no other shape needs it.

    # Drawing a dense graph gets stuck, so draw the links it lacks. It is always connected.
    if 2 * degree >= size:
        lacking = networkx.random_regular_graph(size - 1 - degree, size, generator)
        return list(networkx.complement(lacking).edges)
    while True:
        graph = networkx.random_regular_graph(degree, size, generator)
        if networkx.is_connected(graph):
            return list(graph.edges)
