"""The daemon's replies as typed values. Their text comes from peers, and is escaped here."""

from typing import Any, NamedTuple

from gcsnode.cli.output.views import fleet
from gcsnode.config.errors import escape


class Status(NamedTuple):
    name: str
    state: str
    reason: str
    warnings: tuple[str, ...]


class Node(NamedTuple):
    name: str
    parent: str | None
    state: str
    offset_ns: float
    error_ns: float | None
    frequency_ppm: float
    suspicion: str
    version: str = ""
    keys: str = ""
    problems: tuple[str, ...] = ()  # the worst first
    rank: tuple[int, ...] = ()  # the lowest is the worst


class Link(NamedTuple):
    first: str
    second: str
    offset_ns: float  # first minus second, before loop correction
    residual_ns: float
    delta_ns: float
    rtt_ns: float
    fault: str = ""


class Snapshot(NamedTuple):
    root: str
    decision: str
    complete: bool
    age_ns: float
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    objections: tuple[tuple[str, str], ...]  # a node, and why its reference does not count
    # A node, and how long before the snapshot it was seen. None if it runs and is refused.
    missing: tuple[tuple[str, float | None], ...]
    stale: bool
    remarks: tuple[str, ...] = ()  # on the versions
    told: tuple[tuple[str, ...], ...] = ()  # by others: a node, its trouble, and a sentence
    left: int = 0

    def without_suffix(self, suffix: str) -> "Snapshot":
        def short(name: str) -> str:
            return name.removesuffix(suffix)

        return self._replace(
            nodes=tuple(
                node._replace(name=short(node.name), parent=node.parent and short(node.parent))
                for node in self.nodes
            ),
            links=tuple(
                link._replace(first=short(link.first), second=short(link.second))
                for link in self.links
            ),
            objections=tuple((short(name), objection) for name, objection in self.objections),
            missing=tuple((short(name), age) for name, age in self.missing),
            told=tuple((short(name), *rest) for name, *rest in self.told),
        )


def read_status(reply: dict[str, Any]) -> Status:
    name, state, reason = (_text(reply[key]) for key in ("name", "state", "reason"))
    return Status(name, state, reason, tuple(map(_text, reply.get("warnings", ()))))


def read_snapshot(reply: dict[str, Any]) -> Snapshot:
    reply = fleet.with_refused(reply)
    return Snapshot(
        root=_text(reply["root"]),
        decision=_text(reply["verdict"]["decision"]),
        complete=bool(reply["verdict"].get("complete", True)),
        age_ns=float(reply["age_ns"]),
        nodes=tuple(map(_node, reply["nodes"])),
        links=tuple(_link(link) for link in reply["links"] if None not in link["between"]),
        objections=tuple(
            (_text(each["node"]), _text(f"{each['label']} is voted out: {each['objection']}"))
            for each in reply.get("references", ())
            if each["objection"]
        ),
        missing=tuple(
            (_text(each["name"]), _earlier(each["age_ns"], reply["age_ns"]))
            for each in reply.get("missing", ())
        ),
        stale=bool(reply.get("stale")),
        remarks=tuple(map(_text, fleet.describe_versions(reply))),
        told=tuple(tuple(map(_text, each)) for each in fleet.told_by_others(reply)),
        left=len(fleet.remarked(reply, "left")),
    )


def _earlier(age_ns: float | None, snapshot_age_ns: float) -> float | None:
    return None if age_ns is None else float(age_ns) - float(snapshot_age_ns)


def _text(value: object) -> str:
    return escape(str(value))


def _node(node: dict[str, Any]) -> Node:
    return Node(
        name=_text(node["name"]),
        parent=None if node["parent"] is None else _text(node["parent"]),
        state=_text(node["state"]),
        offset_ns=float(node["offset_ns"]),
        error_ns=None if node["error_ns"] is None else float(node["error_ns"]),
        frequency_ppm=float(node["frequency_ppm"]),
        suspicion=_text(node["suspicion"] or ""),
        version=_text(node.get("version") or ""),
        keys=_text(" ".join(node.get("key_fingerprints") or ())),
        problems=tuple(_text(problem["text"]) for problem in fleet.problems_of(node)),
        rank=fleet.rank(node),
    )


def _link(link: dict[str, Any]) -> Link:
    first, second = map(_text, link["between"])
    return Link(
        first,
        second,
        offset_ns=float(link["offset_ns"]),
        residual_ns=float(link["residual_ns"]),
        delta_ns=float(link["delta_ns"]),
        rtt_ns=float(link["rtt_ns"]),
        fault=_text(link.get("fault", "")),
    )
