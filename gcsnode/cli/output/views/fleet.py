"""What `network` and `top` say of the nodes' problems, keys and versions, however many they are."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gcsnode.cli.output.tables import count

Entry = dict[str, Any]

_SEVERITIES = {"critical": 0, "warning": 1, "notice": 2}
_FINE = len(_SEVERITIES)
_FIRST_TO_TELL = "0.3.0"
_MOST_NAMES = 3
_SEEN_FROM_OUTSIDE = {
    "restarting": "{} has seen it start again and again; its log says why it ends",
    "late": "its report missed the deadline at {}, with those of any nodes behind it",
}


class Group(NamedTuple):
    """One problem, and all the nodes that have it."""

    problem: Entry
    names: list[str]


def problems_of(node: Entry) -> list[Entry]:
    return node.get("problems") or []


def rank(node: Entry) -> tuple[int, int, int]:
    """The lowest is the worst."""
    problems = problems_of(node)
    state = 0 if node["state"] == "missing" else 1 if node.get("suspicion") else 2
    return (
        state + (node["state"] == "synced" and not node.get("suspicion")),
        min(map(_severity, problems), default=_FINE),
        -len(problems),
    )


def group_problems(nodes: Iterable[Entry]) -> list[Group]:
    """The worst first, and then those that most nodes have."""
    groups: dict[tuple[str, str], Group] = {}
    for node in sorted(nodes, key=lambda node: node["name"]):
        for problem in problems_of(node):
            group = groups.setdefault((problem["code"], problem["text"]), Group(problem, []))
            if node["name"] not in group.names[-1:]:
                group.names.append(node["name"])
    return sorted(groups.values(), key=lambda each: (_severity(each.problem), -len(each.names)))


def some_of(names: Sequence[str], every: bool = False) -> str:
    if len(names) > _MOST_NAMES + 1 and not every:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def remarked(reply: Entry, trouble: str) -> dict[str, str]:
    """The nodes of which this was remarked, and a witness for each."""
    remarks = (each for each in reply.get("remarks", ()) if each["trouble"] == trouble)
    return dict(sorted((each["name"], each["witness"]) for each in remarks))


def with_refused(reply: Entry) -> Entry:
    """A node that is heard and refused is missing, even if it has said goodbye before."""
    refused = {
        problem["subject"]
        for node in reply["nodes"]
        for problem in problems_of(node)
        if problem["code"] in ("peer-wrong-key", "peer-other-version")
    }
    returned = refused & remarked(reply, "left").keys()
    if not returned:
        return reply
    missing = [{"name": name, "age_ns": None} for name in sorted(returned)]
    return reply | {
        "missing": [*reply.get("missing", ()), *missing],
        "remarks": [each for each in reply["remarks"] if each["name"] not in returned],
    }


def told_by_others(reply: Entry) -> list[tuple[str, str, str]]:
    """Troubles that a node cannot tell of itself in time: its name, the trouble, and a sentence."""
    own = {(node["name"], each["code"]) for node in reply["nodes"] for each in problems_of(node)}
    return [
        (name, trouble, words.format(witness))
        for trouble, words in _SEEN_FROM_OUTSIDE.items()
        for name, witness in remarked(reply, trouble).items()
        if (name, trouble) not in own
    ]


def names_by_keys(nodes: Iterable[Entry]) -> dict[str, list[str]]:
    """The nodes that have each list of keys, from the rarest list to the usual one."""
    groups = defaultdict(list)
    for node in nodes:
        if keys := node.get("key_fingerprints"):
            groups[" ".join(keys)].append(node["name"])
    # A change of key begins by adding one, so the shorter list is more likely the one left behind.
    order = sorted(groups, key=lambda keys: (len(groups[keys]), len(keys), keys))
    return {keys: sorted(groups[keys]) for keys in order}


def describe_keys(reply: Entry, every: bool = False) -> list[str]:
    """One line if all agree. Only "on all" means that the next step of a change is safe."""
    groups = names_by_keys(reply["nodes"])
    told = sum(map(len, groups.values()))
    silent = len(reply["nodes"]) + len(reply.get("missing", ())) - told
    unknown = f", and unknown on {silent:,} more" if silent else ""
    if len(groups) == 1:
        where = f"{count(told, 'node')}{unknown}" if silent or told == 1 else f"all {told:,} nodes"
        return [f"Keys: {keys} on {where}." for keys in groups]
    lines = [f"Keys: {keys} on {some_of(names, every)}." for keys, names in groups.items()]
    lead = f"The nodes' keys differ{unknown}. Make them alike before the next step of a change."
    return [lead, *lines] if lines else []


def describe_versions(reply: Entry, every: bool = False) -> list[str]:
    """Nothing if all run one release. A daemon that does not send `asked` is too old to know."""
    nodes = reply["nodes"]
    if "asked" not in reply:
        return []
    if not any(node["version"] for node in nodes):
        return [
            f"The view has passed through a node that is older than {_FIRST_TO_TELL}, which drops "
            f"the nodes' versions, keys and problems: {_suspects(reply)}."
        ]
    versions = Counter(node["version"] for node in nodes if node["version"])
    lines = []
    if old := sorted(node["name"] for node in nodes if not node["version"]):
        lines.append(
            f"Older than {_FIRST_TO_TELL}: {some_of(old, every)}. Such a node tells nothing of its "
            "keys or problems, and lacks some of the others' behaviour until it is upgraded."
        )
    if len(versions) > 1:
        counts = (f"{version} on {count(number, 'node')}" for version, number in versions.items())
        lines.append(f"Versions: {some_of(sorted(counts), every)}.")
    return lines


def _suspects(reply: Entry) -> str:
    parents = {node["name"]: node["parent"] for node in reply["nodes"]}
    path, name = [], parents.pop(reply["asked"], None) or reply["root"]
    while name in parents:
        path.append(name)
        name = parents.pop(name)
    return some_of(path) if len(path) == 1 else f"at least one of {some_of(path[::-1])}"


def _severity(problem: Entry) -> int:
    return _SEVERITIES.get(problem.get("severity", ""), _SEVERITIES["warning"])
