"""Remembers the cluster's members, since a snapshot does not mention one that has vanished.

The root sees every snapshot, and adds the missing to the view that it hands out. Every node also
notes its root and its neighbours, so that whichever takes over knows that the old root has gone.
Of other nodes that went earlier, a new root knows only how many they are, from the policy.

A node that was removed on purpose is not missing. Whichever node was told so, by an operator or by
its configuration, says it in its description for as long as anyone could miss the other.
"""

import heapq
import operator
from typing import TypeVar

import attrs

from gcsnode.core.protocol.fields import MAX_NODES
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import MissingNode, View
from gcsnode.core.status import CallStatus, Status
from gcsnode.core.units import LONG_AGO, SECOND
from gcsnode.daemon.formats import description
from gcsnode.daemon.formats.description import MAX_FORGOTTEN, Forgotten, name_hash

MEMORY = 3600 * SECOND

_LEAVING = 30 * SECOND  # a node that is taken out while it runs is seen for a little longer
_UNNAMED = "(unknown node "

_Key = TypeVar("_Key")


@attrs.define(eq=False)
class Roster:
    _seen_at: dict[str, int] = attrs.Factory(dict)  # in host time
    _peer_names: dict[int, str] = attrs.Factory(dict)  # of configured peers, by instance
    _forgotten_at: dict[int, int] = attrs.Factory(dict)  # by this node, and by the name's hash
    _removed_at: dict[int, int] = attrs.Factory(dict)  # the same, as any node has told

    def forget(self, name: str, now: int) -> None:
        self._forgotten_at.pop(name_hash(name), None)
        self._forgotten_at[name_hash(name)] = now
        if len(self._forgotten_at) > MAX_FORGOTTEN:
            del self._forgotten_at[next(iter(self._forgotten_at))]

    def forget_peer(self, call: CallStatus, now: int) -> None:
        """It has been removed from the configuration."""
        if name := self._peer_names.get(call.instance):
            self.forget(name, now)

    def forgotten(self, now: int) -> tuple[Forgotten, ...]:
        ages = ((name, now - when) for name, when in reversed(self._forgotten_at.items()))
        return tuple(Forgotten(name, age // SECOND) for name, age in ages if age < MEMORY)

    def note_neighbours(self, status: Status, now: int) -> None:
        self._seen_at.update(dict.fromkeys(_in_touch(status), now))
        if len(self._seen_at) > 2 * MAX_NODES:  # a node that is never asked only comes by here
            self._seen_at = _recent(self._seen_at, now)
        names = self._peer_names | {link.instance: link.name for link in status.links if link.known}
        called = {call.instance for call in status.calls}
        self._peer_names = {instance: names[instance] for instance in called & names.keys()}

    def name_of(self, call: CallStatus) -> str:
        """The core forgets a link that stays down. Its problem must not end under that name."""
        return self._peer_names.get(call.instance, call.peer.label)

    def complete(self, view: View, status: Status, taken_at: int) -> View:
        """The view with all who are known to be missing from it, the latest to go first."""
        seen = [(node.name, taken_at) for node in view.nodes]
        seen += [(node.name, taken_at - node.age_ns) for node in view.missing if _is_named(node)]
        for name, when in seen:
            self._seen_at[name] = max(when, self._seen_at.get(name, when))
        self._seen_at = _recent(self._seen_at, taken_at)
        # A neighbour that the snapshot lacks has only just come, and will be in the next.
        present = {node.name for node in view.nodes} | _in_touch(status)
        absent = sorted(
            (max(0, taken_at - when), name)
            for name, when in self._seen_at.items()
            if name not in present
        )
        named = [MissingNode(name, age) for age, name in absent]
        namesakes = len(view.nodes) - len({node.name for node in view.nodes})
        known = len(present) + namesakes + len(named)
        self._note_removals(view, taken_at)
        missing = self._not_removed(
            [*named, *_unnamed(view, status.policy, known)], present, taken_at
        )
        decision = view.decision
        if decision in ("healthy", "nodes are missing"):
            decision = "nodes are missing" if missing else "healthy"
        return view._replace(missing=missing, decision=decision)

    def _note_removals(self, view: View, taken_at: int) -> None:
        removed_at = self._removed_at
        for data in {node.description for node in view.nodes}:
            for name, seconds in said.forgotten if (said := description.decode(data)) else ():
                when = taken_at - seconds * SECOND
                removed_at[name] = max(when, removed_at.get(name, when))
        self._removed_at = _recent(removed_at, taken_at)

    def _not_removed(
        self, absent: list[MissingNode], present: set[str], taken_at: int
    ) -> tuple[MissingNode, ...]:
        if absent and (removed_at := self._removed_at):
            names = present | {node.name for node in absent}
            nameless = len(removed_at.keys() - map(name_hash, names))  # so among the unnamed
            absent = [
                node
                for node in absent
                if taken_at - node.age_ns
                > removed_at.get(name_hash(node.name), LONG_AGO) + _LEAVING
            ]
            while nameless and absent and not _is_named(absent[-1]):
                nameless -= 1
                absent.pop()
        return tuple(absent[:MAX_NODES])


def _recent(times: dict[_Key, int], now: int) -> dict[_Key, int]:
    recent = [(key, when) for key, when in times.items() if now - when < MEMORY]
    return dict(heapq.nlargest(2 * MAX_NODES, recent, operator.itemgetter(1)))


def _unnamed(view: View, policy: Policy, known: int) -> list[MissingNode]:
    age = view.time - policy.whole_at
    number = policy.full_size - known if 0 <= age < MEMORY else 0
    return [MissingNode(f"{_UNNAMED}{each + 1})", age) for each in range(min(number, MAX_NODES))]


def _is_named(node: MissingNode) -> bool:
    return not node.name.startswith(_UNNAMED)


def _in_touch(status: Status) -> set[str]:
    return {status.place.root.name, *(link.name for link in status.links if link.state == "up")}
