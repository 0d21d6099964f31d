"""One round over the tree: the flood down, the convergecast up, and the verdict down again.

Synchronization between neighbours never waits for a round. A node waits for its children until a
deadline, and then reports without them. A round that is lost all the same is replaced by the root's
next one, so nothing here needs to be repaired. Neighbours are named by their instances.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import attrs

from gcsnode.core.protocol.fields import MAX_NODES
from gcsnode.core.protocol.messages import Place
from gcsnode.core.protocol.snapshot import Capture, Report, Topic, Verdict
from gcsnode.core.units import MILLISECOND, SECOND, HardwareTime, is_recent

NOBODY = 0  # asks the root for a round, and gives it the verdict

Post = Callable[[int, Topic, object], None]
"""Sends a message to a neighbour, unless its link has gone."""

_AWAIT_VERDICT = 3 * SECOND
_LEAST_PATIENCE = SECOND  # lets a lost piece be repeated several times
_PATIENCE_PER_RECORD = 2 * MILLISECOND


def patience(place: Place, interval: int) -> int:
    """How long a node waits for its children. Its parent waits longer, and so loses no more."""
    return _LEAST_PATIENCE + 2 * place.height * interval + place.size * _PATIENCE_PER_RECORD


class _Share(NamedTuple):
    child: int
    records: int


@attrs.define(eq=False)
class _Round:
    identity: int
    began_at: HardwareTime
    deadline: HardwareTime
    parent: int  # who asked us
    epoch: int  # in which our record was taken
    records: list[bytes]  # ours first
    awaited: set[int]
    shares: list[_Share] = attrs.Factory(list)  # in the order of the records
    reported: bool = False


class Snapshot(NamedTuple):
    """Every node's record. Whichever call completes the root's round returns it, once."""

    round: int
    records: tuple[bytes, ...]


class OwnInstruction(NamedTuple):
    """Our part of a verdict, and the record that it answers."""

    encoded: bytes
    epoch: int
    captured_at: HardwareTime


@attrs.define(eq=False)
class Rounds:
    _post: Post = attrs.field(metadata={"fixed": True})
    _round: _Round | None = None
    _last_identity: int = 0
    late: frozenset[int] = frozenset()  # the children that our last report lacked

    @property
    def deadline(self) -> HardwareTime | None:
        return self._round.deadline if self._round and not self._round.reported else None

    @property
    def is_leading(self) -> bool:
        """Whether a round that began here is under way."""
        return self._round is not None and self._round.parent == NOBODY

    def awaits_verdict(self, now: HardwareTime) -> bool:
        return self._round is not None and is_recent(self._round.began_at, now, _AWAIT_VERDICT)

    def accepts(self, sender: int, capture: Capture, parent: int) -> bool:
        """Whether the flood has reached us by the tree, for the first time. If so, `begin`."""
        current = self._round
        if current and current.identity == capture.round and current.parent == sender:
            return False
        if sender == parent and capture.round != self._last_identity:
            return True
        # The tree has changed, and the sender must not wait for us.
        self._post(sender, Topic.REPORT, Report(capture.round, ()))
        return False

    def begin(
        self,
        now: HardwareTime,
        identity: int,
        *,
        parent: int,
        children: Collection[int],
        record: bytes,
        epoch: int,
        patience: int,
    ) -> Snapshot | None:
        deadline = HardwareTime(now + patience)
        current = _Round(identity, now, deadline, parent, epoch, [record], set(children))
        self._round, self._last_identity = current, identity
        for child in children:
            self._post(child, Topic.CAPTURE, Capture(identity))
        return self._report_if_complete(current)

    def handle_report(self, sender: int, report: Report) -> Snapshot | None:
        current = self._round
        if not current or current.identity != report.round or sender not in current.awaited:
            return None
        current.awaited.remove(sender)
        records = report.records[: MAX_NODES - len(current.records)]
        # In the same order each round, whoever reports first, so that a report repeats the last.
        before = [share for share in current.shares if share.child < sender]
        place = 1 + sum(share.records for share in before)
        current.records[place:place] = records
        current.shares.insert(len(before), _Share(sender, len(records)))
        return self._report_if_complete(current)

    def await_only(self, children: Collection[int]) -> Snapshot | None:
        """Stops waiting for those that are our children no more."""
        if self._round is None:
            return None
        self._round.awaited.intersection_update(children)
        return self._report_if_complete(self._round)

    def extend(self, patience: int) -> None:
        """A new tree learns its height only level by level."""
        if current := self._round:
            current.deadline = HardwareTime(current.began_at + patience)

    def expire(self, now: HardwareTime) -> Snapshot | None:
        """Reports what is there, if the deadline has come."""
        current = self._round
        if current is None or current.reported or now < current.deadline:
            return None
        return self._report(current)

    def handle_verdict(self, sender: int, verdict: Verdict) -> OwnInstruction | None:
        """Passes the verdict on. Returns our own part, once for each round."""
        current, instructions = self._round, verdict.instructions
        if not current or current.identity != verdict.policy.round or current.parent != sender:
            return None
        if not current.reported or not instructions:
            return None
        self._round, start = None, 1
        for share in current.shares:
            end = start + share.records
            if share.records:
                part = Verdict(verdict.policy, instructions[start:end])
                self._post(share.child, Topic.VERDICT, part)
            start = end
        return OwnInstruction(instructions[0], current.epoch, current.began_at)

    def _report_if_complete(self, current: _Round) -> Snapshot | None:
        return None if current.awaited or current.reported else self._report(current)

    def _report(self, current: _Round) -> Snapshot | None:
        self.late, current.awaited, current.reported = frozenset(current.awaited), set(), True
        if current.parent == NOBODY:
            return Snapshot(current.identity, tuple(current.records))
        self._post(current.parent, Topic.REPORT, Report(current.identity, tuple(current.records)))
        return None
