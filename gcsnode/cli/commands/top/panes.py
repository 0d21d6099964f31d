"""What each pane lists for a snapshot, whatever the size of the screen."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import attrs
from rich.cells import cell_len

from gcsnode.cli.commands.top.loops import find_loops
from gcsnode.cli.commands.top.replies import Node, Snapshot
from gcsnode.cli.output.tables import duration, shared_domain
from gcsnode.cli.output.views.fleet import some_of
from gcsnode.cli.output.views.network import name_fault
from gcsnode.config.quantities import format_duration

Row = tuple[str, ...]

_DEEPEST_INDENT = 6  # levels; a line of 1,000 nodes must not walk off the screen
_MOST_LOOP_NODES = 40


@attrs.frozen
class Pane:
    title: str
    headings: Row  # one that ends in ">" marks a column of numbers
    rows: list[Row]
    when_empty: str = "none"
    note: str = ""  # beside the title
    widths: list[int] = attrs.field(init=False)

    @widths.default
    def _widths(self) -> list[int]:
        headings = [heading.rstrip(">") for heading in self.headings]
        return [max(map(cell_len, column)) for column in zip(headings, *self.rows, strict=True)]


def build_panes(snapshot: Snapshot) -> list[Pane]:
    names = [node.name for node in snapshot.nodes] + [name for name, _ in snapshot.missing]
    domain = shared_domain(names)
    snapshot = snapshot.without_suffix(domain)
    counts = Counter(node.name for node in snapshot.nodes)
    shared = {name for name, count in counts.items() if count > 1}
    trouble = _trouble(snapshot, shared)
    panes = [_tree(snapshot, domain), _links(snapshot), _loops(snapshot, shared)]
    if any(node.version for node in snapshot.nodes):
        panes.insert(1, _hosts(snapshot))
    return [trouble, *panes] if trouble.rows else panes


def _trouble(snapshot: Snapshot, shared: set[str]) -> Pane:
    objections = defaultdict(list)
    for name, objection in snapshot.objections:
        objections[name].append(objection)
    rows: list[Row] = [
        (name, "missing", "it runs, and the others refuse it")
        if age is None
        else (name, "missing", f"last seen {format_duration(age)} earlier")
        for name, age in snapshot.missing
    ]
    rows += snapshot.told
    keys = Counter(node.keys for node in snapshot.nodes if node.keys)
    usual = max(keys, key=lambda each: (keys[each], len(each), each), default="")
    for node in sorted(snapshot.nodes, key=lambda node: (node.rank, node.name)):
        reasons = [*node.problems]
        if not node.version:  # it cannot say these itself
            reasons += [node.suspicion] if node.suspicion else []
            reasons += ["another node has this name"] if node.name in shared else []
        reasons += objections[node.name]
        reasons += [f"its keys differ: {node.keys}"] if node.keys not in ("", usual) else []
        if reasons or node.state != "synced":
            offset = f"{format_duration(node.offset_ns)} from the cluster's time"
            rows.append((node.name, _state(node), "; ".join(reasons) or offset))
    return Pane("Troubled nodes", ("node", "state", "why"), rows)


def _hosts(snapshot: Snapshot) -> Pane:
    """The versions and keys, with the rarest first. A fleet that is in order takes one row."""
    groups = defaultdict(list)
    for node in sorted(snapshot.nodes, key=lambda node: node.name):
        groups[node.version or "older", node.keys or "-"].append(node.name)
    rows: list[Row] = [
        (f"{len(names):,}", version, keys, some_of(names))
        for (version, keys), names in sorted(groups.items(), key=lambda group: len(group[1]))
    ]
    return Pane("Versions and keys", ("nodes>", "version", "keys", "names"), rows)


def _state(node: Node) -> str:
    return "suspect" if node.suspicion else node.state


def _tree(snapshot: Snapshot, domain: str) -> Pane:
    rows: list[Row] = [
        (
            guide + node.name,
            str(depth),
            _state(node),
            format_duration(node.offset_ns),
            duration(node.error_ns) or "-",
            f"{node.frequency_ppm:+.2f} ppm",
        )
        for guide, depth, node in _walk(snapshot.nodes)
    ]
    headings = ("node", "depth>", "state", "offset>", "bound>", "frequency>")
    return Pane("Tree", headings, rows, note=domain and f"all names end in {domain}")


def _walk(nodes: Sequence[Node]) -> Iterator[tuple[str, int, Node]]:
    """Depth first, and each node once, even where parents form a circle or names repeat."""
    order = sorted(range(len(nodes)), key=lambda index: nodes[index].name)
    names, children = {node.name for node in nodes}, defaultdict(list)
    for index in order:
        children[nodes[index].parent].append(index)
    seen: set[int] = set()
    for start in sorted(order, key=lambda index: nodes[index].parent in names):
        if start in seen:
            continue
        seen.add(start)
        stack = [(start, 0, "", "")]
        while stack:
            index, depth, guide, below = stack.pop()
            yield guide, depth, nodes[index]
            mine = [child for child in children.pop(nodes[index].name, ()) if child not in seen]
            seen.update(mine)
            for child in reversed(mine):
                branch, stem = ("└ ", "  ") if child == mine[-1] else ("├ ", "│ ")
                if depth >= _DEEPEST_INDENT:
                    branch, stem = "┊ ", ""
                stack.append((child, depth + 1, below + branch, below + stem))


def _links(snapshot: Snapshot) -> Pane:
    links = sorted(
        snapshot.links,
        key=lambda link: (link.fault != "alone", -max(abs(link.offset_ns), abs(link.residual_ns))),
    )
    rows: list[Row] = [
        (
            link.first,
            link.second,
            *map(format_duration, (link.offset_ns, link.residual_ns, link.rtt_ns)),
            name_fault(link.fault),
        )
        for link in links
    ]
    shared = any(link.fault == "shared" for link in links)
    note = "shared: an error among links that cannot be told apart" if shared else ""
    headings = ("from", "to", "offset>", "link error>", "rtt>", "fault")
    return Pane("Worst links", headings, rows, note=note)


def _loops(snapshot: Snapshot, shared: set[str]) -> Pane:
    # Links name their ends, so two nodes of one name would close loops that do not exist.
    links = [link for link in snapshot.links if shared.isdisjoint((link.first, link.second))]
    rows: list[Row] = [
        (
            format_duration(loop.sum_ns),
            format_duration(loop.tolerance_ns),
            str(len(loop.nodes)),
            " > ".join([*loop.nodes, loop.nodes[0]][:_MOST_LOOP_NODES])
            + (" > ..." if len(loop.nodes) >= _MOST_LOOP_NODES else ""),
        )
        for loop in find_loops(links)
    ]
    headings = ("sum>", "noise>", "links>", "loop")
    return Pane("Loops that do not add up", headings, rows, "none found")
