"""Elects the root, and keeps a shortest-path tree to it.

Each node adopts the best root that it hears of, and the Bellman-Ford rule picks its parent. On its
own that rule keeps a dead root alive for ever. So a root counts up a heartbeat, and a node buries
a root whose heartbeat stands still. The same ends any root that corrupted state has invented.

Heartbeats move a hop each tick, and urgent news overtakes them. Far from the root that leaves a
long gap behind it, so a heartbeat that ends a gap is urgent too. The last heartbeat of a dead root
also reaches far nodes late, so they do not wait out their time once a neighbour has given it up.
"""

import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs

from gcsnode.core.protocol.fields import IDENTITY_LIMIT, MAX_NODES
from gcsnode.core.protocol.identities import new_identity
from gcsnode.core.protocol.messages import Place, Root
from gcsnode.core.units import LONG_AGO, MILLISECOND, SECOND, HardwareTime, is_recent

_COST_PER_HOP = 25  # a round allows each hop the time that a link of this cost takes
_OVERDUE_INTERVALS = 8
_SILENT_INTERVALS = 18
_SHORTEST_TIMEOUT = 2250 * MILLISECOND
_BURIED_FOR = 60 * SECOND
_MOST_BURIED = 256


class Offer(NamedTuple):
    """A neighbour's place in the tree, as its last probe gave it."""

    neighbour: int  # its instance
    place: Place
    cost: int  # of the link to it
    interval: int  # between its probes


class _Route(NamedTuple):
    distance: int
    depth: int
    parent: int


class _Burial(NamedTuple):
    heartbeat: int  # the root's last; a higher one brings it back
    at: HardwareTime


@attrs.define(eq=False)
class Election:
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    _identity: Root = attrs.field(metadata={"fixed": True})
    _interval: int = attrs.field(metadata={"fixed": True})
    place: Place
    _term: int
    _heartbeat: int = 0  # our own
    _advanced_at: HardwareTime = LONG_AGO  # when the root's last rose
    _buried: dict[Root, _Burial] = attrs.Factory(dict)

    @classmethod
    def alone(cls, generator: random.Random, identity: Root, interval: int) -> "Election":
        place = Place(identity, heartbeat=0, distance=0, depth=0, parent=0, height=0, size=1)
        return cls(generator, identity, interval, place, identity.term)

    @property
    def is_root(self) -> bool:
        return self.place.root.instance == self._identity.instance

    def beat(self, now: HardwareTime) -> None:
        self._heartbeat = (self._heartbeat + 1) % IDENTITY_LIMIT
        for root, burial in list(self._buried.items()):
            if not is_recent(burial.at, now, _BURIED_FOR) or len(self._buried) > _MOST_BURIED:
                del self._buried[root]

    def relay(self, now: HardwareTime, places: Iterable[Place]) -> None:
        """Takes up the root's heartbeat alone, which will do unless that is overdue."""
        root, heartbeat = self.place.root, self.place.heartbeat
        for place in places:
            if place.heartbeat > heartbeat and place.root == root:
                heartbeat = place.heartbeat
        if heartbeat > self.place.heartbeat:
            self.place, self._advanced_at = self.place.with_heartbeat(heartbeat), now

    def is_overdue(self, now: HardwareTime) -> bool:
        return not is_recent(self._advanced_at, now, _OVERDUE_INTERVALS * self._interval)

    def update(self, now: HardwareTime, offers: Sequence[Offer], priority: int) -> bool:
        """Returns whether the neighbours must hear at once."""
        before, me, overdue = self.place, self._identity, self.is_overdue(now)
        own = Root(priority, me.name, me.instance, self._term)
        places = [offer.place for offer in offers]
        height, size = 0, 1
        for _, place, cost, _ in offers:
            if place.root == own and place.heartbeat > self._heartbeat:
                self._term = new_identity(self._generator)  # ours would never be news again
            if place.parent == me.instance:
                height = max(height, place.height + 1 + cost // _COST_PER_HOP)
                size += place.size
        root, heartbeat = own, self._heartbeat
        if not self.is_root and self._is_alive(now, offers) and before.root < own:
            root, heartbeat = before.root, before.heartbeat
        for place in places:
            theirs = place.root
            news = place.heartbeat > heartbeat if theirs == root else theirs < root
            if news and theirs.instance != me.instance and not self._is_buried(place):
                root, heartbeat, self._advanced_at = theirs, place.heartbeat, now
        route = _Route(distance=0, depth=0, parent=0) if root is own else self._route(root, offers)
        self.place = Place(
            root=root,
            heartbeat=heartbeat,
            distance=route.distance,
            depth=route.depth,
            parent=route.parent,
            height=min(height, MAX_NODES),
            size=min(size, MAX_NODES),
        )
        ends_gap = overdue and root is not own and heartbeat > before.heartbeat
        # Routes to a lost root grow longer round loops until it is buried, and must not race.
        rerouted = route.parent != before.parent and route.distance <= before.distance
        return ends_gap or root != before.root or rerouted

    def _is_buried(self, place: Place) -> bool:
        burial = self._buried.get(place.root)
        return burial is not None and place.heartbeat <= burial.heartbeat

    def _is_alive(self, now: HardwareTime, offers: Sequence[Offer]) -> bool:
        root, heartbeat = self.place.root, self.place.heartbeat
        if any(offer.place.heartbeat > heartbeat and offer.place.root == root for offer in offers):
            return True
        slowest = max([self._interval] + [offer.interval for offer in offers])
        # Heartbeats bunch up on a long way, which leaves longer gaps.
        intervals = _SILENT_INTERVALS + min(self.place.depth, 400) ** 0.5
        timeout = max(_SHORTEST_TIMEOUT, intervals * slowest)
        if doubters := [offer.neighbour for offer in offers if offer.place.root > root]:
            # Any other neighbour may only be new, and not have heard of our root yet.
            timeout = 0 if self.place.parent in doubters else _OVERDUE_INTERVALS * slowest
        if is_recent(self._advanced_at, now, timeout):
            return True
        self._buried[root] = _Burial(heartbeat, now)
        return False

    def _route(self, root: Root, offers: Sequence[Offer]) -> _Route:
        """The shortest. Of equal routes the present one stays."""
        before, me = self.place, self._identity.instance
        best = min(
            (offer for offer in offers if offer.place.root == root and offer.place.parent != me),
            key=lambda offer: (
                offer.place.distance + offer.cost,
                offer.neighbour != before.parent,
                offer.neighbour,
            ),
            default=None,
        )
        if best is None:
            return _Route(IDENTITY_LIMIT, before.depth, parent=0)
        distance = min(best.place.distance + best.cost, IDENTITY_LIMIT)
        return _Route(distance, min(best.place.depth + 1, MAX_NODES), best.neighbour)
