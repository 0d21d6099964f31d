"""What travels up and down the tree in a round. The order of the fields is the wire format."""

import enum
from typing import Annotated, NamedTuple

from gcsnode.core.protocol.fields import (
    MAX_NODES,
    OFFSET_LIMIT,
    Count,
    Delta,
    Epoch,
    Hardware,
    Identity,
    Leap,
    Logical,
    Name,
    Offset,
    Rate,
    Size,
    Span,
    Stratum,
    Text,
    Tolerance,
)
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.schema import Within
from gcsnode.core.settings import MAX_PEERS, MAX_REFERENCES

# Inner nodes pass records and instructions on without decoding them.
Encoded = Annotated[tuple[Annotated[bytes, Within(0, 16384)], ...], Within(0, MAX_NODES)]
# What a node's driver says of it, for people. The core only carries it from the record to the view.
MAX_DESCRIPTION_BYTES = 512
Description = Annotated[bytes, Within(0, MAX_DESCRIPTION_BYTES)]


class Topic(enum.IntEnum):
    CAPTURE = 0  # down the tree: Capture
    REPORT = 1  # up: Report
    VERDICT = 2  # down: Verdict
    POLICY = 3  # to a neighbour that has none: Policy
    ASK = 4  # up: Capture, naming the latest round that the sender knows
    VIEW = 5  # down: View


class Capture(NamedTuple):
    round: Identity


class LinkRecord(NamedTuple):
    """From the link's leader."""

    peer: Identity
    line: Line
    slope_deviation: Tolerance
    asymmetry: Offset
    correction: Offset
    delta: Delta  # without any passing inflation
    noise: Span
    delay: Span
    moves: Count  # how often the estimate jumped in the last minute
    apart: bool
    unsettled: bool = False  # its line has just moved, by no more than its noise now says
    queueing: Span = 0  # what queues usually add to the delay

    @property
    def round_trip(self) -> int:
        return 2 * self.delay


class ReferenceRecord(NamedTuple):
    label: Name
    line: Line
    slope_deviation: Tolerance
    delta: Delta
    uncertainty: Span
    distance: Span
    leap: Leap
    stratum: Stratum
    source: Identity = 0  # those that have the same share one vote; 0 if it has its own
    smeared: bool = False
    steady_for: Span = OFFSET_LIMIT  # from the sample after its last jump to its latest
    preferred: bool = False  # of its host's references, this one is believed


class Trouble(enum.StrEnum):
    """What a remark can say of a node. A later release may add others."""

    FOLLOWS = "follows"  # it cannot lock with the others, so it follows them and is not followed
    LATE = "late"  # its report missed the last round's deadline
    LEFT = "left"  # it has said goodbye
    ODD_SETTINGS = "odd-settings"  # its `[sync]` is not that of most members
    RESTARTING = "restarting"
    SMALL_MTU = "small-mtu"  # large datagrams vanish on their way to it


class Remark(NamedTuple):
    name: Name
    trouble: Text
    witness: Text = ""  # the neighbour that saw it, unless the root did


FREE, UNLOCKING, LOCKED = range(3)


class NodeRecord(NamedTuple):
    """One node at the moment when the flood reached it."""

    instance: Identity
    name: Name
    parent: Identity
    hardware: Hardware
    time: Logical
    frequency: Rate
    epoch: Epoch
    joined: bool
    clustered: bool
    tenure: Span  # for how long the time that it has was kept, by it or by those it joined
    waiting: bool  # it has just started, and expects more links or references
    remembered: bool  # its frequency comes from a state file
    jumpy: bool  # it has had to step again and again
    has_references: bool  # in its configuration, working or not
    state: Text
    error: Span | None
    origin: Identity  # of that error bound
    peers: Annotated[tuple[Identity, ...], Within(0, MAX_PEERS)]
    links: Annotated[tuple[LinkRecord, ...], Within(0, MAX_PEERS)]
    references: Annotated[tuple[ReferenceRecord, ...], Within(0, MAX_REFERENCES)]
    on_reference: bool = False  # its time came from a reference
    reference_expected_for: Span = 0  # what is left of the policy's
    smear: Smear | None = None
    description: Description = b""
    recalled: Logical | None = None  # a reference's time from before its reboot, carried to now
    uptime: Span = 0
    lock: Annotated[int, Within(FREE, LOCKED)] | None = None  # None if it only locks with all
    settings: Identity = 0  # a digest of those that hold for the whole cluster
    remarks: Annotated[tuple[Remark, ...], Within(0, MAX_PEERS)] = ()  # on its neighbours


class Report(NamedTuple):
    round: Identity
    records: Encoded  # of the subtree, its top first


class Correction(NamedTuple):
    peer: Identity
    value: Offset


class Ruling(NamedTuple):
    label: Name
    objection: Text  # empty for a reference that counts
    correction: Offset


class Instruction(NamedTuple):
    """The verdict for one node."""

    join: bool
    shift: Offset  # applies only in the epoch of the node's record
    frequency: Rate
    slew: Rate
    suspicion: Text
    cloned: bool
    corrections: Annotated[tuple[Correction, ...], Within(0, MAX_PEERS)]
    rulings: Annotated[tuple[Ruling, ...], Within(0, MAX_REFERENCES)]
    outvoted: Text  # names a reference elsewhere that does not count
    # As in a record, for the time that the node has after the shift. None until it has that time.
    tenure: Span | None = None
    on_reference: bool = False
    troubles: Annotated[tuple[Text, ...], Within(0, 32)] = ()  # what was remarked of this node
    remote: bool = False  # it is far from most members, and would make a poor root

    @property
    def trim(self) -> float:
        """The released name of `slew`."""
        return self.slew


class Verdict(NamedTuple):
    policy: Policy
    instructions: Encoded  # in the order of the report; empty for a record that was not used

    def withheld(self) -> "Verdict":
        """The same round's verdict, which ends the round and tells nobody anything."""
        return self._replace(instructions=(b"",) * len(self.instructions))


class NodeView(NamedTuple):
    name: Name
    parent: Size | None  # an index into the view's nodes
    state: Text
    epoch: Epoch
    offset_ns: Offset  # from the time that the cluster keeps
    frequency: Rate
    error_ns: Span | None
    shift_ns: Offset
    suspicion: Text
    has_references: bool = False  # in its configuration, working or not
    description: Description = b""


class LinkView(NamedTuple):
    first: Size
    second: Size
    offset_ns: Offset  # first minus second, before loop correction
    residual_ns: Offset
    delta_ns: Delta
    rtt_ns: Span
    fault: Text = ""  # "alone" if it is blamed for an error, "shared" if it bears a part of one


class ReferenceView(NamedTuple):
    node: Size
    label: Name
    offset_ns: Offset  # from the time that the cluster keeps
    objection: Text


class MissingNode(NamedTuple):
    name: Name
    age_ns: Span  # how long before the snapshot it was last seen


class View(NamedTuple):
    """A snapshot and its verdict, for people."""

    round: Identity
    time: Logical
    decision: Text
    complete: bool
    locked: bool
    level: Count
    potential_ns: Span
    threshold_ns: Span
    nodes: Annotated[tuple[NodeView, ...], Within(1, MAX_NODES)]
    links: Annotated[tuple[LinkView, ...], Within(0, MAX_NODES * MAX_PEERS)]
    references: Annotated[tuple[ReferenceView, ...], Within(0, MAX_NODES * MAX_REFERENCES)]
    missing: Annotated[tuple[MissingNode, ...], Within(0, MAX_NODES)] = ()  # the driver adds them
    remarks: Annotated[tuple[Remark, ...], Within(0, MAX_NODES)] = ()


Message = Capture | Report | Verdict | Policy | View

MESSAGES: dict[Topic, type[Message]] = {
    Topic.CAPTURE: Capture,
    Topic.REPORT: Report,
    Topic.VERDICT: Verdict,
    Topic.POLICY: Policy,
    Topic.ASK: Capture,
    Topic.VIEW: View,
}
