"""The ways in which a member or a link misbehaves."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs

from gcsnode.config.quantities import exact_duration, format_duration
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.checker.rest import HOPELESS_JITTER
from gcsnode.sim.scenarios.scenario import Edge, Event, Member, Source

_OWN_SETTINGS: tuple[dict[str, Any], ...] = (
    {"probe_rate": 0.5, "slow_when_calm": False},
    {"probe_rate": 1, "slow_when_calm": False},
    {"probe_rate": 32, "slow_when_calm": False},
    {"delta_ns": 5 * MILLISECOND},
    {"delta_ns": 100},
)
# The manual gives a root the right to set these for all.
_CLUSTER_SETTINGS: tuple[dict[str, Any], ...] = (
    {"max_drift": 1000 * PPM},
    {"mu": 20_000 * PPM},
    {"steering": "paper"},
    {"syntonize": False},
    {"step_threshold_ns": 10 * MICROSECOND},
    {"leap": "smear"},
)


@attrs.frozen
class Trouble:
    kind: str
    story: str
    events: tuple[Event, ...] = ()
    nodes: tuple[int, ...] = ()  # the victims; the ends of a single bad link are none
    links: tuple[Edge, ...] = ()  # a single bad link
    members: tuple[Member, ...] = ()
    references: tuple[Source, ...] = ()  # that only the troubled run has
    harmless: bool = False  # time can still pass through it as well as before
    from_start: bool = False
    evident: bool = False  # it lasts and can be measured, so the victim must say so
    named: bool = False  # and the root's view must name it


@attrs.frozen
class Place:
    """Where and when a trouble may strike."""

    random: random.Random
    node: int
    links: Sequence[Edge]  # each from the node
    times: range
    may_be_root: bool
    has_reference: bool
    dispensable: bool  # the others can found a cluster without it

    def between(self, low: float, high: float) -> int:
        """Each order of magnitude is as likely as any other."""
        return round(low * math.pow(high / low, self.random.random()))

    def either_way(self, low: int, high: int) -> int:
        return self.random.choice([-1, 1]) * self.between(low, high)

    def moments(self, count: int) -> Iterator[int]:
        """One early in each of `count` equal stretches."""
        stretch = len(self.times) // count
        for number in range(count):
            yield self.times.start + number * stretch + self.random.randrange(stretch // 4)

    def begins_early(self) -> bool:
        return self.dispensable and self.random.random() < 0.35

    def trouble(self, kind: str, story: str, events: Sequence[Event], **details: Any) -> Trouble:
        return Trouble(kind, story, tuple(events), (self.node,), **details)

    def event(self, at: int, kind: str, **details: Any) -> Event:
        return Event(at, kind, (self.node,), **details)


def _restarts(place: Place, begin: int, cold: bool) -> tuple[list[Event], str]:
    up, down = place.between(0.3 * SECOND, 8 * SECOND), place.between(0.1 * SECOND, 5 * SECOND)
    events = []
    for at in range(begin, place.times.stop - down, up + down):
        offset = place.either_way(MILLISECOND, SECOND) if cold else None
        events += [place.event(at, "kill"), place.event(at + down, "restart", amount=offset)]
    return events, f"is up for {format_duration(up)} and down for {format_duration(down)}, in turn"


def _crash_loop(place: Place) -> Trouble:
    early, cold = place.begins_early(), place.random.random() < 0.3
    events, story = _restarts(place, SECOND if early else next(place.moments(4)), cold)
    story += ", and loses its clock page" if cold else ""
    return place.trouble("crash loop", story, events, from_start=early, named=True)


def _wrong_date(place: Place) -> Trouble:
    events, offset = [], place.either_way(10 * MILLISECOND, 10**9 * SECOND)
    for at in place.moments(place.random.randint(1, 2)):
        back = at + place.between(0.5 * SECOND, 12 * SECOND)
        end = place.random.choice(["kill", "stop"])
        events += [place.event(at, end), place.event(back, "restart", amount=offset)]
    return place.trouble("wrong date", f"reboots with a date {format_duration(offset)} off", events)


def _pauses(place: Place) -> Trouble:
    kind, count = place.random.choice(["pause", "freeze"]), place.random.randint(1, 4)
    length = place.between(20 * MILLISECOND, len(place.times) // count // 2)
    events = [place.event(at, kind, duration=length) for at in place.moments(count)]
    story = f"is {'frozen' if kind == 'freeze' else 'stopped'} {count} x {format_duration(length)}"
    return place.trouble("pauses", story, events)


def _jumps(place: Place) -> Trouble:
    count, size = place.random.choice([1, 1, 2, 6]), place.between(MILLISECOND, 86_400 * SECOND)
    signs = place.random.choices([-1, 1], k=count)
    events = [
        place.event(at, "step", amount=sign * size)
        for at, sign in zip(place.moments(count), signs, strict=True)
    ]
    evident = count > 3 and size > 10 * MILLISECOND
    story = f"has a clock that jumps {count} x {format_duration(size)}"
    return place.trouble("jumps", story, events, evident=evident, named=evident)


def _wild_oscillator(place: Place) -> Trouble:
    early, ppm = place.begins_early(), place.either_way(150, 10_000)
    events = [place.event(0 if early else next(place.moments(4)), "drift", drift=ppm * PPM)]
    story, evident = f"has an oscillator that is {ppm} ppm off", abs(ppm) > 400
    return place.trouble(
        "wild oscillator", story, events, from_start=early, evident=evident, named=evident
    )


def _silent_reference(place: Place) -> Trouble:
    kind, at, said = "silent reference", next(place.moments(4)), {"evident": True, "named": True}
    if place.has_reference:
        events = [place.event(at, "lose_reference")]
        return place.trouble(kind, "loses its reference", events, **said)
    silent = (Source(place.node, silent=True),)
    if not place.dispensable:  # it would be a founder, whose silent reference concerns all
        return _crash_loop(place)
    events, story = [place.event(at, "restart", amount=place.either_way(1000, SECOND))], "stays"
    if (course := place.random.random()) < 0.35:
        events, story = [*events, place.event(at + 10 * SECOND, "stop")], "leaves after 10s"
    elif course < 0.7:
        more, story = _restarts(place, at + 5 * SECOND, cold=False)
        events, said = events + more, {}
    story, newcomer = (
        f"arrives with a silent reference, and {story}",
        Member(place.node, absent=True),
    )
    return place.trouble(kind, story, events, references=silent, members=(newcomer,), **said)


def _odd_settings(place: Place) -> Trouble:
    odd = place.random.choice(_OWN_SETTINGS + (() if place.may_be_root else _CLUSTER_SETTINGS))
    member, named = Member(place.node, sync=SyncSettings(**odd)), odd in _CLUSTER_SETTINGS
    story = "has " + ", ".join(f"{key} = {value}" for key, value in odd.items())
    return place.trouble(
        "odd settings", story, [], members=(member,), from_start=True, evident=named, named=named
    )


def _bad_links(
    place: Place, kind: str, story: str, make: Callable[[int, Edge], Event], evident: bool = False
) -> Trouble:
    """All the links of the node, or one of them."""
    early = place.begins_early()
    at = 0 if early else next(place.moments(4))
    if len(place.links) > 1 and place.random.random() < 0.4:
        link = place.random.choice(place.links)
        return Trouble(kind, story, (make(at, link),), links=(link,), from_start=early)
    events = [make(at, link) for link in place.links]
    return place.trouble(
        kind, f"is behind links that each {story}", events, from_start=early, evident=evident
    )


def _changing(**changes: float) -> Callable[[int, Edge], Event]:
    return lambda at, link: Event(at, "link", between=link, changes=tuple(changes.items()))


def _noisy_link(place: Place) -> Trouble:
    jitter = place.between(100 * MICROSECOND, 20 * MILLISECOND)
    story = f"have {format_duration(jitter)} of jitter"
    trouble = _bad_links(place, "noisy link", story, _changing(jitter=jitter))
    evident = bool(trouble.nodes) and trouble.from_start and jitter >= HOPELESS_JITTER
    return attrs.evolve(trouble, evident=evident, named=evident)


def _swinging_link(place: Place) -> Trouble:
    swing, period = place.between(20 * MICROSECOND, 2 * MILLISECOND), place.between(5, 120) * SECOND
    change = _changing(delay=swing + MILLISECOND, swing=swing, swing_period=period)
    story = f"swing by {format_duration(swing)} every {exact_duration(period)}"
    return _bad_links(place, "swinging link", story, change)


def _lossy_link(place: Place) -> Trouble:
    loss = place.random.choice([0.2, 0.4, 0.6, 0.8, 0.95])
    story = f"lose {loss:.0%}"
    return _bad_links(place, "lossy link", story, _changing(loss=loss), evident=loss > 0.7)


def _one_way_link(place: Place) -> Trouble:
    way = place.random.choice([1, -1])

    def cut(at: int, link: Edge) -> Event:
        return Event(at, "cut", between=link if way > 0 else (link[1], link[0]), one_way=True)

    story = f"carry nothing {'out' if way > 0 else 'in'}"
    return _bad_links(place, "one-way link", story, cut, evident=True)


def _small_mtu(place: Place) -> Trouble:
    mtu = place.random.randint(576, 1200)
    always = attrs.evolve(place, dispensable=True)
    trouble = _bad_links(always, "small MTU", f"drop packets over {mtu} bytes", _changing(mtu=mtu))
    return attrs.evolve(trouble, harmless=True)


TROUBLES: tuple[Callable[[Place], Trouble], ...] = (
    _crash_loop,
    _wrong_date,
    _pauses,
    _jumps,
    _wild_oscillator,
    _silent_reference,
    _odd_settings,
    _noisy_link,
    _swinging_link,
    _lossy_link,
    _one_way_link,
    _small_mtu,
)


def drain(nodes: Sequence[int], times: range) -> Trouble:
    gap = min(2 * SECOND, len(times) * 3 // 4 // len(nodes))
    events = [Event(times.start + turn * gap, "stop", (node,)) for turn, node in enumerate(nodes)]
    return Trouble("drain", f"are stopped, {format_duration(gap)} apart", tuple(events), (*nodes,))


def rolling_reboot(nodes: Sequence[int], times: range, generator: random.Random) -> Trouble:
    gap, events = min(8 * SECOND, len(times) * 7 // 8 // len(nodes)), []
    for turn, node in enumerate(nodes):
        at, down = times.start + turn * gap, generator.randrange(3 * SECOND // 2, 4 * SECOND)
        offset = generator.randint(-SECOND, SECOND)
        events += [Event(at, "stop", (node,)), Event(at + down, "restart", (node,), amount=offset)]
    story = f"reboot, {format_duration(gap)} apart"
    return Trouble("rolling reboot", story, tuple(events), (*nodes,))
