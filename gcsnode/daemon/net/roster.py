"""Remembers the cluster's members, since a snapshot does not mention one that has vanished.

The root sees every snapshot, and adds the missing to the view that it hands out. Every node also
notes its root and its neighbours, so that whichever takes over knows that the old root has gone.
Of other nodes that went earlier, a new root knows only how many they are, from the policy.
"""

import heapq

import attrs

from gcsnode.core.protocol.fields import MAX_NODES
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import MissingNode, View
from gcsnode.core.status import CallStatus, Status
from gcsnode.core.units import SECOND

MEMORY = 3600 * SECOND

_UNNAMED = "(unknown node "


@attrs.define(eq=False)
class Roster:
    _seen_at: dict[str, int] = attrs.Factory(dict)  # in host time
    _peer_names: dict[int, str] = attrs.Factory(dict)  # of configured peers, by instance

    def note_neighbours(self, status: Status, now: int) -> None:
        self._seen_at.update(dict.fromkeys(_in_touch(status), now))
        if len(self._seen_at) > 2 * MAX_NODES:  # a node that is never asked only comes by here
            self._forget(now)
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
        self._forget(taken_at)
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
        missing = (*named, *_unnamed(view, status.policy, known))[:MAX_NODES]
        decision = "nodes are missing" if missing and view.decision == "healthy" else view.decision
        return view._replace(missing=missing, decision=decision)

    def _forget(self, now: int) -> None:
        recent = [(when, name) for name, when in self._seen_at.items() if now - when < MEMORY]
        self._seen_at = {name: when for when, name in heapq.nlargest(2 * MAX_NODES, recent)}


def _unnamed(view: View, policy: Policy, known: int) -> list[MissingNode]:
    age = view.time - policy.whole_at
    number = policy.full_size - known if 0 <= age < MEMORY else 0
    return [MissingNode(f"{_UNNAMED}{each + 1})", age) for each in range(min(number, MAX_NODES))]


def _is_named(node: MissingNode) -> bool:
    return not node.name.startswith(_UNNAMED)


def _in_touch(status: Status) -> set[str]:
    return {status.place.root.name, *(link.name for link in status.links if link.state == "up")}
