"""Remembers the cluster's members, since a snapshot does not mention one that has vanished.

The root sees every snapshot, and adds the missing to the view that it hands out. Every node also
notes its root and its neighbours, so that whichever takes over knows that the old root has gone.
Of other nodes that went earlier, a new root knows only how many they are, from the policy.

A node that was removed on purpose is not missing. Whichever node was told so, by its goodbye, by an
operator or by the configuration, says it in its description while anyone could miss the other.
"""

import heapq
import operator
from collections.abc import Hashable
from typing import TypeVar

import attrs

from gcsnode.core.protocol.fields import MAX_NODES
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import MissingNode, Remark, Trouble, View
from gcsnode.core.status import CallStatus, Status
from gcsnode.core.units import LONG_AGO, SECOND
from gcsnode.daemon.formats import description
from gcsnode.daemon.formats.description import MAX_FORGOTTEN, Forgotten, name_hash

MEMORY = 3600 * SECOND

_LEAVING = 30 * SECOND  # a node that is taken out while it runs is seen for a little longer
_SLACK = 5 * SECOND  # between two nodes' ideas of when something happened
_MOST_ADDRESSES = 256
_UNNAMED = "(unknown node "

_Key = TypeVar("_Key")


@attrs.define(eq=False)
class Roster:
    _seen_at: dict[str, int] = attrs.Factory(dict)  # in host time
    _peer_names: dict[int, str] = attrs.Factory(dict)  # of configured peers, by instance
    _forgotten_at: dict[int, int] = attrs.Factory(dict)  # by this node, and by the name's hash
    _removed_at: dict[int, int] = attrs.Factory(dict)  # the same, as any node has told
    _left: set[int] = attrs.Factory(set)  # the instances among our peers that have said goodbye
    _names: dict[Hashable, str] = attrs.Factory(dict)  # of the latest neighbours, by address

    def forget(self, name: str, now: int) -> None:
        self._forgotten_at.pop(name_hash(name), None)
        self._forgotten_at[name_hash(name)] = now
        if len(self._forgotten_at) > MAX_FORGOTTEN:
            del self._forgotten_at[next(iter(self._forgotten_at))]

    def forget_peer(self, call: CallStatus, now: int) -> None:
        """It has been removed from the configuration."""
        if name := self._peer_names.get(call.instance):
            self.forget(name, now + _LEAVING)

    def forgotten(self, now: int) -> tuple[Forgotten, ...]:
        ages = ((name, now - when) for name, when in reversed(self._forgotten_at.items()))
        return tuple(Forgotten(name, max(0, age) // SECOND) for name, age in ages if age < MEMORY)

    def note_neighbours(self, status: Status, now: int) -> None:
        self._seen_at.update(dict.fromkeys(_in_touch(status), now))
        if len(self._seen_at) > 2 * MAX_NODES:  # a node that is never asked only comes by here
            self._seen_at = _recent(self._seen_at, now)
        names = self._peer_names | {link.instance: link.name for link in status.links if link.known}
        called = {call.instance for call in status.calls}
        self._peer_names = {instance: names[instance] for instance in called & names.keys()}
        answering = {link.name for link in status.links if link.answering}
        self._names |= {link.address: link.name for link in status.links if link.answering}
        while len(self._names) > _MOST_ADDRESSES:
            del self._names[next(iter(self._names))]
        left = {link.instance: link.name for link in status.links if link.has_left}
        for instance in left.keys() - self._left:
            if left[instance] not in answering:  # or it has only restarted
                self.forget(left[instance], now)
        self._left = (self._left & called) | left.keys()

    def name_at(self, address: Hashable) -> str | None:
        """Of the neighbour that was last there."""
        return self._names.get(address)

    def has_left(self, call: CallStatus) -> bool:
        return call.instance in self._left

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
        left = {each.name for each in view.remarks if each.trouble == Trouble.LEFT}
        self._note_removals(view, left, taken_at)
        missing = self._not_removed(named, _unnamed(view, status.policy, known), present, taken_at)
        removed = {node.name for node in named} - {node.name for node in missing} - left
        remarks = (*view.remarks, *(Remark(name, str(Trouble.LEFT)) for name in sorted(removed)))
        decision = view.decision
        if decision in ("healthy", "nodes are missing"):
            decision = "nodes are missing" if missing else "healthy"
        return view._replace(missing=missing, decision=decision, remarks=remarks[:MAX_NODES])

    def _note_removals(self, view: View, left: set[str], taken_at: int) -> None:
        removed_at = self._removed_at | dict.fromkeys(map(name_hash, left), taken_at)
        for data in {node.description for node in view.nodes}:
            for name, seconds in said.forgotten if (said := description.decode(data)) else ():
                when = taken_at - seconds * SECOND
                removed_at[name] = max(when, removed_at.get(name, when))
        self._removed_at = _recent(removed_at, taken_at)

    def _not_removed(
        self, named: list[MissingNode], unnamed: list[MissingNode], present: set[str], taken_at: int
    ) -> tuple[MissingNode, ...]:
        def was_removed(name: int, age: int) -> bool:
            """Since it was last seen."""
            return self._removed_at.get(name, LONG_AGO) + _SLACK >= taken_at - age

        if unnamed:  # they include all the removed whose names are not known here
            known = map(name_hash, present | {node.name for node in named + unnamed})
            others = self._removed_at.keys() - known
            number = sum(was_removed(name, unnamed[0].age_ns) for name in others)
            unnamed = unnamed[: max(0, len(unnamed) - number)]
        absent = named + unnamed
        missing = [node for node in absent if not was_removed(name_hash(node.name), node.age_ns)]
        return tuple(missing[:MAX_NODES])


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
