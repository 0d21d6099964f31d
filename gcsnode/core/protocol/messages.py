"""What one datagram can hold. The order of the fields is the wire format."""

from typing import Annotated, NamedTuple

from gcsnode.core.protocol.fields import (
    Count,
    Delta,
    Epoch,
    Hardware,
    Identity,
    Name,
    Offset,
    Rate,
    Size,
    Span,
    Tolerance,
)
from gcsnode.core.protocol.plan import Line, Plan
from gcsnode.core.protocol.schema import Within
from gcsnode.core.protocol.snapshot import Topic
from gcsnode.core.units import SECOND

PIECE_BYTES = 1100
MAX_PIECES = 8192
WINDOW = 32
MAX_STAMPS = 8
USER_STAMPS, KERNEL_STAMPS, CARD_STAMPS = range(3)  # who took a stamp

Digest = Annotated[int, Within(0, 2**32 - 1)]


class Trial(NamedTuple):
    """Measures the round trip to a listed host, outside any session."""

    nonce: Identity
    held: Span | None  # None asks. An answer says how long after the question it left
    root: Identity  # the sender's,
    size: Size  # and the size of its cluster
    links: Size  # that the sender has


class Hello(NamedTuple):
    """Opens a session, or reopens one in which the sender hears nothing.

    With neither a challenge nor a nonce, it turns away the hello whose nonce or challenge is in
    `answer`: the instance that sent that one is in use at another address.
    """

    name: Name
    challenge: Identity  # echo this to be heard; 0 from a sender that does not know who is there
    nonce: Identity  # names the configured address that the sender is calling
    answer: Identity  # the last nonce that the sender received
    trial: Trial | None = None  # the rest is then blank, which older releases take for a repeat

    @property
    def insistent(self) -> bool:
        """A call that has long gone unanswered repeats its nonce, to ask why."""
        return self.answer == self.nonce != 0


class Stamp(NamedTuple):
    counter: Count
    time: Hardware


class Stamping(NamedTuple):
    """Whoever sends this also reads probes that are wrapped as PTP messages."""

    kind: Annotated[int, Within(USER_STAMPS, CARD_STAMPS)]  # of the stamps in this probe
    has_card: bool  # the sender's network card stamps this link's probes, both ways


class LinkEstimate(NamedTuple):
    """The leader's estimate of a link. Both ends use it, with opposite signs."""

    line: Line
    asymmetry: Offset  # added to the offset
    correction: Offset  # subtracted from it
    delta: Delta
    delay: Span  # half the round trip
    admitted: bool  # the link counts in the triggers, while the ends stay in these epochs:
    own_epoch: Epoch
    peer_epoch: Epoch

    def offset(self, own_time: int, peer_time: int) -> int:
        """The paper's o."""
        return own_time - peer_time + self.asymmetry - self.correction

    def reversed(self) -> "LinkEstimate":
        return LinkEstimate(
            line=self.line.reversed(),
            asymmetry=-self.asymmetry,
            correction=-self.correction,
            delta=self.delta,
            delay=self.delay,
            admitted=self.admitted,
            own_epoch=self.peer_epoch,
            peer_epoch=self.own_epoch,
        )

    def admits(self, own: Plan, peer: Plan) -> bool:
        """Whether the link was admitted, and neither clock has stepped since."""
        return self.admitted and self.own_epoch == own.epoch and self.peer_epoch == peer.epoch


class Root(NamedTuple):
    """A candidate for root. The lowest wins."""

    priority: Annotated[int, Within(0, 511)]
    name: Name
    instance: Identity
    term: Identity


class Place(NamedTuple):
    """The sender's place in the tree."""

    root: Root
    heartbeat: Count  # the root counts it up for as long as it lives
    distance: Count
    depth: Size
    parent: Identity
    height: Size  # of the subtree, in which a long link counts as several hops,
    size: Size  # and its number of nodes

    def with_heartbeat(self, heartbeat: int) -> "Place":
        """Every tick needs it, and `_replace` is slower."""
        return tuple.__new__(Place, (self.root, heartbeat, *self[2:]))

    def has_branch_of(self, other: "Place") -> bool:
        """Whether the route to the root and the subtree are the same."""
        return (
            self.distance == other.distance
            and self.depth == other.depth
            and self.parent == other.parent
            and self.height == other.height
            and self.size == other.size
        )


class Bound(NamedTuple):
    """A hard interval round the origin's time, as a function of the holder's hardware time."""

    origin: Identity  # the root's instance, or the reference's identity
    epoch: Epoch  # the origin's
    external: bool  # the origin is a reference
    measured_at: Hardware  # when the origin's time was read
    anchor: Hardware
    earliest: Offset  # at the anchor
    latest: Offset
    frequency: Rate
    tight_until: Hardware  # the late rates apply from here on
    origin_drift: Tolerance  # how far the origin's rate can be off,
    late_origin_drift: Tolerance
    growth: Tolerance  # and that plus how far the holder's can
    late_growth: Tolerance
    distance: Span | None = None  # how far from UTC the reference said it might be, if it did
    lineage: Identity = 0  # names one unbroken run of the origin's time; see bounds/lineage.py
    heir: Identity = 0  # the instance to which a former root has left that time


class ClockStatus(NamedTuple):
    """What neighbours need to know about the sender's clock."""

    joined: bool
    size: Size  # of the cluster whose time it keeps
    suspect: bool
    locked: bool
    informed: bool  # it has the policy of a cluster of several nodes


class Pace(NamedTuple):
    pause: Annotated[int, Within(0, 4000)]  # milliseconds until the sender's next timed probe
    calm: bool  # fewer probes would do for the sender


class Probe(NamedTuple):
    timed: bool  # sent on the sender's own timer, so its stamps make a sample
    routine: bool  # it holds no news that cannot wait for the recipient's next tick
    interval: Annotated[int, Within(1, 2 * SECOND)]  # at the full pace; timeouts count in these
    sent: Stamp | None  # when the previous timed probe left
    received: Annotated[tuple[Stamp, ...], Within(0, MAX_STAMPS)]
    plan: Plan
    status: ClockStatus
    place: Place
    bound: Bound | None
    estimate: LinkEstimate | None  # from the leader
    asymmetry: Annotated[int, Within(-(2**50), 2**50)]  # the sender's configuration of the link
    delta: Delta | None
    wanted: bool  # the sender's configuration names this peer
    answer: Identity
    cloned: bool  # the sender hears another node with the recipient's name
    stamping: Stamping | None = None  # in timed probes
    pace: Pace | None = None  # in timed probes
    held_digest: Digest = 0  # of the recipient's place, estimate and answer, as the sender has them
    omitted: Digest = 0  # unless 0, those fields are blank, and have this digest
    cluster_bound: Bound | None = None  # on the root's clock, unless `bound` is that
    utc_bound: Bound | None = None  # on UTC, now and then, if `bound` gives a wider one
    goodbye: bool = False  # the sender is stopping, and the link ends here
    bequest: bool = False  # the sender is a root that is stopping, and the recipient its heir


class Piece(NamedTuple):
    """A part of a message that may be longer than a datagram."""

    topic: Annotated[int, Within(0, len(Topic) - 1)]
    transfer: Identity
    number: Annotated[int, Within(0, MAX_PIECES - 1)]
    total: Annotated[int, Within(1, MAX_PIECES)]
    data: Annotated[bytes, Within(0, PIECE_BYTES)]


class Receipt(NamedTuple):
    topic: Annotated[int, Within(0, len(Topic) - 1)]
    transfer: Identity
    complete: Annotated[int, Within(0, MAX_PIECES)]  # pieces received without a gap
    beyond: Annotated[int, Within(0, 2**WINDOW - 1)]  # bit i: piece `complete + i` is here too
    held: Digest = 0  # of the last message on this topic, if the next may be a difference from it


Body = Hello | Probe | Piece | Receipt


class Header(NamedTuple):
    sender: Annotated[int, Within(1, 2**62)]  # an instance: one run of one node
    recipient: Identity
    echo: Identity  # the recipient's challenge
    counter: Count


class Packet(NamedTuple):
    header: Header
    body: Body


def is_routine(body: Body) -> bool:
    """Whether it can wait for the recipient's next tick."""
    if type(body) is Receipt:
        # Most messages have one piece. Of longer ones, the later receipts wake the sender.
        return body.complete == 1 and not body.beyond
    if type(body) is Hello:
        return body.trial is not None and body.trial.held is not None
    return type(body) is Probe and body.routine
