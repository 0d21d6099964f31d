"""A world to simulate. Times are true nanoseconds from the start of the run."""

import math

import attrs

from gcsnode.config.topology import Topology
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, PPM, SECOND

Edge = tuple[int, int]

# What a reference does about a leap second: it steps with or without announcing it, spreads it
# from noon to noon, or runs on as if there were none.
LEAP_HABITS = ("announce", "silent", "smear", "miss")


@attrs.frozen
class Oscillators:
    drift: float = 50 * PPM  # each node draws from plus or minus this
    offset: int = SECOND  # and its clock starts this far from true time, at most
    wander: float = 0.0  # of the frequency in one second, as a random walk that stays within drift
    hostile: bool = False  # half the network at +drift and half at -drift,
    swap_every: int = 40 * SECOND  # changing places smoothly, in a third of this time
    warm_up: float = 0.0  # each frequency moves by a drawn share of this,
    warm_up_time: int = 300 * SECOND  # exponentially, with this time constant


@attrs.frozen
class Wire:
    """One link as it truly is. "Forward" is from the first node of its edge to the second."""

    delay: int = 500 * MICROSECOND
    jitter: int = MICROSECOND  # the mean of an exponential extra delay
    asymmetry: int = 0  # forward takes delay + this, and back delay - this
    swing: int = 0  # the asymmetry swings by plus or minus this,
    swing_period: int = 60 * SECOND  # as a sine
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0  # the share of datagrams that are held for up to 200 ms
    queue: int = 0  # forward only: the longest wait behind cross traffic,
    busy: float = 0.9  # and the share of datagrams that wait
    delta: int | None = None  # what the nodes are configured with
    wander: int = 0  # the asymmetry moves irregularly within plus or minus this,
    wander_period: int = 600 * SECOND  # there and back in about this time
    jitter_back: int | None = None  # if the way back differs; `jitter` is then forward only
    mtu: int | None = None  # larger IP packets vanish
    burst: int = 0  # if set, time is cut into spells of this length, and the queue is there
    burst_share: float = 0.3  # only in this share of them
    heavy_tail: bool = False  # waits in the queue keep their mean, and have a Pareto distribution

    def reversed(self) -> "Wire":
        """As seen from the other end. A queue stays on whichever way is called forward."""
        turned = attrs.evolve(self, asymmetry=-self.asymmetry)
        if self.jitter_back is None:
            return turned
        return attrs.evolve(turned, jitter=self.jitter_back, jitter_back=self.jitter)

    @property
    def noise(self) -> int:
        """Roughly by how much the delays of two datagrams differ."""
        return max(self.jitter, self.jitter_back or 0) + round(self.queue * self.busy / 2)

    @property
    def steepest_change(self) -> float:
        """Of the asymmetry. To the nodes it looks like a difference in frequency."""
        return math.tau * (self.swing / self.swing_period + self.wander / self.wander_period)


@attrs.frozen
class Source:
    """A reference at a node."""

    node: int
    error: int = 0  # it is this far ahead of true time
    noise: int = 100  # each sample is off by up to this much more
    poll: int = SECOND
    distance: int = 0  # how far from true time it says that it may be
    path: Wire | None = None  # forward is from the node to the reference
    leap: str = "announce"
    silent: bool = False  # until a `reference` event
    server: str = ""  # references that name the same one share its vote
    drift: float = 0.0  # its error grows at this rate, from the start of the run
    prefer: bool = False

    def error_at(self, now: int) -> int:
        return self.error + round(self.drift * now)


@attrs.frozen
class Member:
    """How one node differs from the rest."""

    node: int
    priority: int = 128
    sync: SyncSettings | None = None  # in place of the scenario's
    absent: bool = False  # until a `restart` event


@attrs.frozen
class Leap:
    at: int  # when the month ends, which may lie outside the run
    sign: int = 1  # a second is inserted, or at -1 deleted

    @property
    def happens_at(self) -> int:
        return self.at - SECOND if self.sign < 0 else self.at


@attrs.frozen
class Event:
    at: int
    kind: str
    nodes: tuple[int, ...] = ()  # none means all
    between: Edge | None = None
    one_way: bool = False
    duration: int = 0
    amount: int | None = None  # a step, a cold start's offset, or a reference's error
    drift: float = 0.0
    changes: tuple[tuple[str, float | None], ...] = ()  # to a wire, or to a reference's path
    leap: str | None = None  # a reference's new habit
    server: str | None = None  # only the references that name it


@attrs.frozen
class Paths:
    """Between any two hosts of a kind."""

    wire: Wire
    random_asymmetry: int = 0  # each pair draws a further asymmetry from plus or minus this


@attrs.frozen
class Fleet:
    """Hosts that choose their own links. The topology only says how many they are."""

    site_of: tuple[int, ...]  # each host's
    sites: tuple[Paths, ...]
    between: Paths
    degree: int = 4
    dead: int = 0  # further hosts that are listed, and never answer


@attrs.frozen
class Scenario:
    topology: Topology
    name: str = "scenario"
    duration: int = 60 * SECOND
    seed: int = 1
    sync: SyncSettings = attrs.Factory(SyncSettings)
    oscillators: Oscillators = attrs.Factory(Oscillators)
    lateness: int = 500 * MICROSECOND  # of a wake-up, on average; ten times that once in a hundred
    links: Wire = attrs.Factory(Wire)
    random_asymmetry: int = 0  # each link draws a further asymmetry from plus or minus this
    special_links: tuple[tuple[Edge, Wire], ...] = ()
    references: tuple[Source, ...] = ()
    events: tuple[Event, ...] = ()
    judge_from: int | None = None
    worst_case_error: int | None = None  # the Delta of classical GCS
    leap: Leap | None = None
    members: tuple[Member, ...] = ()
    fleet: Fleet | None = None

    @property
    def judged_from(self) -> int:
        """The paper's bounds hold once stable, so they are checked on the end of the run."""
        if self.judge_from is not None:
            return self.judge_from
        return min(self.duration, self.calm_from + (self.duration - self.calm_from) * 2 // 3)

    @property
    def calm_from(self) -> int:
        """When the last event ends. A leap second within the run is one."""
        ends = [event.at + event.duration for event in self.events]
        if self.leap and self.leap.at <= self.duration:
            ends.append(self.leap.at)
        return max([0, *ends])
