"""Draws whole networks, as people have them: racks, sites, full meshes and radio links.

Large networks and long runs are rare, because they take ten times as long as the others.
"""

import itertools
import math
import random

import attrs

from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.campaigns.faults import draw_faults
from gcsnode.sim.scenarios.scenario import Edge, Event, Oscillators, Scenario, Source, Wire
from gcsnode.sim.scenarios.sites import SHAPES, site_pairs

Links = dict[Edge, Wire]

SHORT = MILLISECOND  # a link with less delay lies within a site
SETTLED = 40 * SECOND  # nothing happens before then
HOUR = 3600 * SECOND

_LONGEST = 150 * MILLISECOND
_LARGEST_JUMP = 4 * MILLISECOND  # of an asymmetry, except in runs of an hour
_SLEW = 150 * PPM  # a little less than the root's slew, to give a jump enough time
_AT_REST = 30 * SECOND


def network_scenario(seed: int) -> Scenario:
    """Its name says what was drawn."""
    draw = _Draw(random.Random(f"networks {seed}"))
    choose = draw.random
    scale = choose.choices(["usual", "large", "hour"], [93, 5, 2])[0]
    size = choose.randint(*{"usual": (4, 16), "large": (17, 60), "hour": (4, 6)}[scale])
    family = choose.choices(["rack", "sites", "mesh", "radio"], [20, 45, 15, 20])[0]
    family = "sites" if family == "mesh" and scale == "large" else family
    links = {"rack": draw.rack, "sites": draw.sites, "mesh": draw.mesh, "radio": draw.radio}[
        family
    ](size)
    size = 1 + max(map(max, links))
    order = choose.sample(range(size), size)  # so that the root can be anywhere
    links = {(order[first], order[second]): wire for (first, second), wire in links.items()}

    movement = choose.choice(["steady", "steady", "wandering", "jumping"])
    if movement == "wandering":
        links = {edge: draw.wandering(wire) for edge, wire in links.items()}
    load = random.Random(f"load {seed}")
    is_loaded = load.random() < 0.4
    links = {edge: _Draw(load).loaded(wire) for edge, wire in links.items()} if is_loaded else links
    events, calm = draw.jumps(links, scale == "hour") if movement == "jumping" else ([], SETTLED)
    calm = max(calm, _time_to_know_slopes(links))
    references = tuple(draw.reference(size) for _ in range(choose.choice([0, 0, 0, 1, 1, 2, 3])))
    # Samples that have crossed a network show a rate of 2 ppm only over a longer time.
    at_rest = _AT_REST * (2 if any(source.path for source in references) else 1)
    duration = HOUR if scale == "hour" else calm + 20 * SECOND + at_rest
    scenario = Scenario(
        Topology(family, size, tuple(links)),
        name=f"{family}, {movement}" + ", loaded" * is_loaded,
        duration=duration,
        seed=seed,
        oscillators=draw.oscillators(),
        special_links=tuple(links.items()),
        references=references,
        events=tuple(events),
        judge_from=duration - (10 * _AT_REST if scale == "hour" else at_rest),
    )
    if scale == "hour" or choose.random() >= 0.2:
        return scenario
    faults = draw_faults(scenario, choose, begin=choose.choice([4, 30, 45]) * SECOND)
    events = sorted([*events, *faults], key=lambda event: event.at)
    return attrs.evolve(scenario, name=f"{scenario.name}, faults", events=tuple(events))


def _time_to_know_slopes(links: Links) -> int:
    """No cluster may lock before its noisiest link can show a frequency to within 1 ppm.

    A line through n points, a second apart, has a slope that is known to sqrt(12 / n^3) times
    their noise. That of a second's probes is about a third of the jitter.
    """
    noise = max(max(wire.jitter, wire.jitter_back or 0) for wire in links.values()) / 3
    return math.ceil(math.pow(12 * (noise / MICROSECOND) ** 2, 1 / 3)) * SECOND


def has_faults(scenario: Scenario) -> bool:
    """A new route is none."""
    return any(event.kind != "link" for event in scenario.events)


@attrs.define
class _Draw:
    random: random.Random
    _lopsidedness: float = attrs.field(init=False)  # the largest asymmetry, as a share of the delay

    def __attrs_post_init__(self) -> None:
        self._lopsidedness = self.random.choice([0.02, 0.2, 0.2])

    def rack(self, size: int, first: int = 0) -> Links:
        delay = self._between(10 * MICROSECOND, 300 * MICROSECOND)
        links = {
            (first + one, first + other): self._cable(delay) for one, other in self._shape(size)
        }
        if len(links) > size + 2 and self.random.random() < 0.25:  # one link is simply bad
            edge = self.random.choice(list(links))
            links[edge] = attrs.evolve(links[edge], asymmetry=links[edge].delay * 2 // 3)
        return links

    def sites(self, size: int) -> Links:
        links, sites = self._islands(size, self.random.randint(2, min(5, size // 2)))
        for one, other in site_pairs(len(sites), self.random.choice(SHAPES)):
            delay = self._between(SHORT, _LONGEST)
            for edge in self._pairs(sites[one], sites[other], self.random.choice([1, 2, 2, 3])):
                links[edge] = self._long_line(delay)
        return links

    def mesh(self, size: int) -> Links:
        """Every node is linked to every other, in one region or in a few."""
        size, count = min(size, 9), self.random.randint(1, 3)
        regions = [self.random.randrange(count) for _ in range(size)]
        near = self._between(10 * MICROSECOND, 300 * MICROSECOND)
        far = [self._between(SHORT, _LONGEST // 2) for _ in range(count)]  # to a common middle
        return {
            (one, other): self._cable(near)
            if regions[one] == regions[other]
            else self._long_line(far[regions[one]] + far[regions[other]])
            for one, other in itertools.combinations(range(size), 2)
        }

    def radio(self, size: int) -> Links:
        """Masts with a few cabled nodes each, or with one."""
        links, masts = self._islands(size, self.random.randint(2, max(2, size * 2 // 3)))
        for one, other in self._shape(len(masts)):
            for edge in self._pairs(masts[one], masts[other], 1):
                delay = self._between(SHORT, 20 * MILLISECOND)
                links[edge] = attrs.evolve(
                    self._wire(delay, self._between(delay // 50, delay // 4)),
                    loss=self.random.choice([0.01, 0.05, 0.15]),
                    duplication=self.random.choice([0, 0.02]),
                )
        return links

    def loaded(self, wire: Wire) -> Wire:
        """Half the links get cross traffic: one way, in bursts, with a heavy tail, or with both."""
        if self.random.random() < 0.5:
            return wire
        kind = self.random.choice(["one way", "bursts", "tail", "both"])
        wait = self._between(10 * MICROSECOND, max(300 * MICROSECOND, wire.delay // 20))
        if kind == "one way":
            way = self.random.choice(["jitter", "jitter_back"])
            jitters = {"jitter": wire.jitter, "jitter_back": wire.jitter, way: wire.jitter + wait}
            return attrs.evolve(wire, jitter=jitters["jitter"], jitter_back=jitters["jitter_back"])
        return attrs.evolve(
            wire,
            queue=4 * wait,
            busy=self.random.choice([0.3, 0.6, 0.9] if kind == "tail" else [0.6, 0.9, 1]),
            burst=0 if kind == "tail" else self._between(50, 3000) * MILLISECOND,
            heavy_tail=kind != "bursts",
        )

    def wandering(self, wire: Wire) -> Wire:
        """By up to a twentieth of the delay, and by up to 5 us in a second."""
        period, pace = self._between(120, 1800) * SECOND, self._between(100, 5000) / SECOND
        wander = min(wire.delay // 20, round(pace * period / math.tau))
        return attrs.evolve(wire, wander=wander, wander_period=period)

    def jumps(self, links: Links, is_long_run: bool) -> tuple[list[Event], int]:
        """One direction of a link takes a new route. Also returns when all may be slewed away."""
        edges = [edge for edge, wire in links.items() if wire.delay >= SHORT] or list(links)
        events, calm = [], SETTLED
        for edge in self.random.sample(edges, min(len(edges), self.random.randint(1, 2))):
            wire, at = links[edge], SETTLED + self._between(1, 1500 if is_long_run else 20) * SECOND
            size = round(self.random.uniform(0.02, 0.2) * wire.delay)
            size = size if is_long_run else min(size, _LARGEST_JUMP)
            longer = size * self.random.choice([-1, 1])
            if abs(wire.asymmetry) + size > wire.delay + longer:
                longer = size
            asymmetry = wire.asymmetry + size * self.random.choice([-1, 1])
            changes = ("delay", wire.delay + longer), ("asymmetry", asymmetry)
            events.append(Event(at, "link", between=edge, changes=changes))
            calm = max(calm, at) + math.ceil(size / _SLEW / SECOND) * SECOND
        return events, calm + _AT_REST  # a longer route is first taken for a queue

    def reference(self, size: int) -> Source:
        """A receiver on the host, or a server at the end of a path."""
        node = self.random.randrange(size)
        if self.random.random() < 0.6:
            return Source(node, noise=self._between(50, 5000))
        delay = self._between(100 * MICROSECOND, 20 * MILLISECOND)
        path = self._wire(delay, self._between(delay // 500, delay // 100))
        if self.random.random() < 0.4:
            path = attrs.evolve(path, queue=self._between(delay // 10, delay), busy=0.2)
        return Source(node, distance=self._between(10 * MICROSECOND, MILLISECOND), path=path)

    def oscillators(self) -> Oscillators:
        oscillators = Oscillators(
            drift=self.random.choice([20, 50, 90]) * PPM,
            wander=self.random.choice([0, 0.002, 0.01]) * PPM,
        )
        if self.random.random() >= 0.3:
            return oscillators
        warm_up, time = self.random.choice([-5, -2, 2, 5]) * PPM, self._between(120, 900) * SECOND
        return attrs.evolve(oscillators, warm_up=warm_up, warm_up_time=time)

    def _shape(self, size: int) -> list[Edge]:
        if size < 4:
            return site_pairs(size, self.random.choice(["ring", "line"]))
        shape = self.random.choice(["ring", "tree", "spines", "random", "grid"])
        if shape == "spines":  # each leaf is linked to two
            return [(spine, leaf) for spine in range(2) for leaf in range(2, size)]
        if shape == "grid":
            width = math.isqrt(size)
            across = [(node - 1, node) for node in range(size) if node % width]
            return across + [(node - width, node) for node in range(width, size)]
        name = f"random:{size}x{4 if size % 2 else 3}" if shape == "random" else f"{shape}:{size}"
        return list(load_topology(name, seed=self.random.getrandbits(32)).edges)

    def _islands(self, size: int, count: int) -> tuple[Links, list[range]]:
        borders = [0, *sorted(self.random.sample(range(1, size), count - 1)), size]
        islands = list(itertools.starmap(range, itertools.pairwise(borders)))
        links: Links = {}
        for island in islands:
            links |= self.rack(len(island), island.start)
        return links, islands

    def _pairs(self, one: range, other: range, count: int) -> list[Edge]:
        pairs = list(itertools.product(one, other))
        return self.random.sample(pairs, min(count, len(pairs)))

    def _cable(self, usual: int) -> Wire:
        delay = round(usual * self.random.uniform(1, 1.5))
        return self._wire(delay, self._between(200, min(delay // 10, 4 * MICROSECOND)))

    def _long_line(self, usual: int) -> Wire:
        delay = min(_LONGEST, round(usual * self.random.uniform(1, 1.3)))
        wire = self._wire(delay, self._between(5 * MICROSECOND, 200 * MICROSECOND))
        if self.random.random() < 0.15:
            return attrs.evolve(wire, queue=self._between(delay // 20, delay), busy=0.3, loss=0.01)
        return wire

    def _wire(self, delay: int, jitter: int) -> Wire:
        asymmetry = self.random.uniform(-1, 1) * self._lopsidedness * delay
        return Wire(delay, jitter, round(asymmetry))

    def _between(self, low: int, high: int) -> int:
        """Each order of magnitude is as likely as any other."""
        return round(low * math.pow(high / low, self.random.random()))
