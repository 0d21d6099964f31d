"""Leaves out of a probe what the peer already holds: the place in the tree, estimate and answer.

Each end says in every probe what it holds, as a digest, and a probe is abridged only if that is
what it would have said. So nothing is assumed of which probes arrived, and a peer that does not
know abridged probes never gets one.
"""

import zlib

import attrs

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.messages import LinkEstimate, Place, Probe, Root

BLANK_PLACE = Place(Root(0, "-", 0, 0), 0, distance=0, depth=0, parent=0, height=0, size=0)

Standing = tuple[Place, LinkEstimate | None, int]
"""What may be left out: the place with a heartbeat of 0, the estimate and the answer."""


def _digest(standing: Standing) -> int:
    return zlib.crc32(schema.pack(standing)) or 1


@attrs.define(eq=False)
class Abridger:
    held_digest: int = 0  # of the last whole probe that we received
    _peer_holds: int = 0

    def omission(self, standing: Standing) -> int:
        """Its digest if the peer holds it, or else 0."""
        return self._peer_holds if self._peer_holds == _digest(standing) else 0

    def restore(self, probe: Probe, last: Probe | None) -> Probe | None:
        """Takes the peer's newest probe. None if we lack what it leaves out."""
        self._peer_holds = probe.held_digest
        if not probe.omitted:
            standing = probe.place.with_heartbeat(0), probe.estimate, probe.answer
            self.held_digest = _digest(standing)
            return probe
        if last is None or probe.omitted != self.held_digest:
            self.held_digest = 0
            return None
        place = last.place.with_heartbeat(probe.place.heartbeat)
        return probe._replace(place=place, estimate=last.estimate, answer=last.answer, omitted=0)
