"""All that a driver may know of a node, as one value that does not change afterwards."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

from gcsnode.core.bounds.error_bound import Bounds, skew_bound
from gcsnode.core.bounds.interval import LocalClock
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.discovery.scout import DiscoveryStatus
from gcsnode.core.link.link import Link, LinkState
from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.link.neighbourhood import Neighbourhood, Peer
from gcsnode.core.link.reference import ReferenceLink, ReferenceSample
from gcsnode.core.protocol.messages import LinkEstimate, Place
from gcsnode.core.protocol.policy import Policy, Rates
from gcsnode.core.protocol.snapshot import Ruling, Trouble, View
from gcsnode.core.steering.lock import LockState
from gcsnode.core.steering.membership import NodeState
from gcsnode.core.steering.timekeeper import Timekeeper
from gcsnode.core.tree.rounds import NOBODY
from gcsnode.core.tree.views import Views
from gcsnode.core.units import LONG_AGO, HardwareTime


class LinkStatus(NamedTuple):
    instance: int
    name: str
    address: Hashable
    state: LinkState  # "up" while it counts in the triggers
    known: bool  # configured, once authenticated, or calling now; otherwise a stale hello made it
    answering: bool  # its probes arrive
    leads: bool  # this end decides the estimate
    suspect: bool  # the peer has a faulty clock
    estimate: LinkEstimate | None
    neighbour: Neighbour | None  # the peer's clock against ours, as the triggers would see it
    skew_bound: int | None
    kernel_stamps: bool
    card_stamps: bool  # the link is measured with the stamps of both ends' network cards
    own_card: bool  # this end has such stamps,
    peer_card: bool  # and the other end has
    moves: int  # how often the estimate has moved by more than delta
    queueing: int  # what the round trip has lately gained, and the estimate rides out
    has_left: bool = False  # the peer has said goodbye
    small_mtu: bool = False  # large datagrams to it vanish, so it gets small pieces
    restarting: bool = False  # the peer has started again and again


class CallStatus(NamedTuple):
    """A configured peer."""

    peer: Peer
    instance: int  # of the node that answered, which may be this one; 0 if none has


class ReferenceStatus(NamedTuple):
    label: str
    sample: ReferenceSample | None  # the latest, unless the reference has gone quiet
    offset: int | None  # own clock minus the reference's
    ruling: Ruling | None  # None until the root has judged it
    neighbour: Neighbour | None  # while it counts in the triggers


class Status(NamedTuple):
    name: str
    instance: int
    reading: Reading
    state: NodeState
    steps: int
    place: Place
    parent: str | None
    policy: Policy
    policy_age: int | None  # since the root's last verdict
    lock: LockState
    rates: Rates
    suspicion: str  # why no node follows this one, or ""
    cloned: bool  # another node has this one's name
    outvoted: str  # names a reference, anywhere in the cluster, that does not count
    links: tuple[LinkStatus, ...]
    calls: tuple[CallStatus, ...]
    references: tuple[ReferenceStatus, ...]
    view: View | None
    view_is_current: bool  # if not, `handle_view_request` fetches a newer one
    discovery: DiscoveryStatus = DiscoveryStatus(listed=0, out_of_reach=())
    has_verdict: bool = False  # the root's last word has not expired
    troubles: tuple[str, ...] = ()  # what the root has remarked of this node

    @property
    def clustered(self) -> bool:
        """Whether it shares its time with other nodes, or has done so."""
        return self.state in ("member", "rejoining")

    @property
    def locked(self) -> bool:
        return self.lock == "locked"


def node_status(
    now: HardwareTime,
    keeper: Timekeeper,
    bounds: Bounds,
    neighbourhood: Neighbourhood,
    references: Collection[ReferenceLink],
    views: Views,
    place: Place,
) -> Status:
    clock, kept, suspicion = keeper.local_clock(now), keeper.status(now), keeper.suspicion(now)
    parent, called = neighbourhood.links.get(place.parent), neighbourhood.calls.instances
    return Status(
        name=neighbourhood.name,
        instance=neighbourhood.instance,
        reading=keeper.reading(now, bounds, bool(references)),
        state=keeper.state,
        steps=kept.steps,
        place=place,
        parent=parent.name if parent else None,
        policy=clock.policy,
        policy_age=kept.policy_age,
        lock=kept.lock,
        rates=keeper.rates,
        suspicion=suspicion,
        cloned=bool(kept.instruction and kept.instruction.cloned) or neighbourhood.is_cloned,
        outvoted=kept.instruction.outvoted if kept.instruction else "",
        links=tuple(
            _link_status(link, clock, bool(suspicion), link.instance in called)
            for link in neighbourhood.links.values()
        ),
        calls=tuple(CallStatus(call.peer, call.instance) for call in neighbourhood.calls),
        references=tuple(_reference_status(each, clock) for each in references),
        view=views.view,
        view_is_current=views.is_current(place.parent if parent else NOBODY, clock.policy.round),
        has_verdict=keeper.has_verdict(now),
        troubles=kept.instruction.troubles if kept.instruction else (),
    )


def _link_status(link: Link, clock: LocalClock, suspect: bool, called: bool) -> LinkStatus:
    now, plan = clock.now, clock.plan
    return LinkStatus(
        instance=link.instance,
        name=link.name,
        address=link.address,
        state=link.state(now, plan, clock.policy, suspect),
        known=called or link.session.accepted_at != LONG_AGO or now - link.heard_at < link.timeout,
        answering=link.probe is not None,
        leads=link.leader is not None,
        suspect=link.peer_status.suspect,
        estimate=link.estimate,
        neighbour=link.neighbour(now, plan, plan.at(now)),
        skew_bound=skew_bound(clock, link),
        kernel_stamps=link.stamps.from_kernel,
        card_stamps=link.stamps.from_cards,
        own_card=link.stamps.has_card,
        peer_card=link.stamps.peer_has_card,
        moves=link.leader.moves if link.leader else 0,
        queueing=link.queueing,
        has_left=link.has_left,
        small_mtu=link.channel.has_small_mtu,
        restarting=link.trouble(now) is Trouble.RESTARTING,
    )


def _reference_status(reference: ReferenceLink, clock: LocalClock) -> ReferenceStatus:
    now, time = clock.now, clock.plan.at(clock.now)
    return ReferenceStatus(
        label=reference.settings.label,
        sample=reference.latest(now),
        offset=reference.offset(now, time, clock.policy.smear),
        ruling=reference.ruling,
        neighbour=reference.neighbour(now, clock.plan, time),
    )
