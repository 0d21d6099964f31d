"""Draws a network with victims in it, and says in advance what is right for everyone else."""

import itertools
import math
import random
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import networkx

from gcsnode.config.topology import Topology, load_topology
from gcsnode.core.units import MICROSECOND, PPM, SECOND
from gcsnode.sim.campaigns.locality.troubles import TROUBLES, Place, Trouble, drain, rolling_reboot
from gcsnode.sim.scenarios.scenario import Edge, Event, Member, Oscillators, Scenario, Source, Wire

_SETTLED = 22 * SECOND  # a small cluster has locked and is calm by then
_FOUNDING = 30 * SECOND  # beside a member that misbehaves from the start
_CHORE_AFTER, _CHORE_TAKES = 8 * SECOND, 17 * SECOND
_SIZES = {(8, 12): 70, (13, 20): 21, (21, 36): 7, (37, 64): 2}
_POSITIONS = ("leaf", "hub", "cut vertex", "member")


class Part(NamedTuple):
    """Nodes that reach each other without any victim."""

    nodes: tuple[int, ...]
    links: tuple[Edge, ...]
    has_reference: bool  # one that speaks to the end


@attrs.frozen
class Trial:
    well: Scenario  # every member behaves
    troubles: tuple[Trouble, ...]
    parts: tuple[Part, ...]
    since: int  # the others are compared from then on
    chore: str  # what the cluster has to get done meanwhile, in every run

    @property
    def troubled(self) -> Scenario:
        well, troubles = self.well, self.troubles
        return attrs.evolve(
            well,
            events=_in_order(well.events, *(each.events for each in troubles)),
            members=sum((each.members for each in troubles), well.members),
            references=sum((each.references for each in troubles), well.references),
        )

    @property
    def gone(self) -> Scenario:
        """The victims never start, and the bad links never carry anything."""
        harmful = [each for each in self.troubles if not each.harmless]
        cuts = [Event(0, "cut", between=link) for each in harmful for link in each.links]
        absent = [Member(node, absent=True) for each in harmful for node in each.nodes]
        events, members = _in_order(self.well.events, cuts), (*self.well.members, *absent)
        return attrs.evolve(self.well, events=events, members=members)


def _in_order(*groups: Iterable[Event]) -> tuple[Event, ...]:
    """Where two halves meet, a link that a trouble has cut stays cut."""
    events = [event for group in groups for event in group]
    events += [
        attrs.evolve(cut, at=heal.at)
        for heal, cut in itertools.product(events, events)
        if (heal.kind, cut.kind) == ("heal", "cut") and cut.between and cut.at <= heal.at
    ]
    return tuple(sorted(events, key=lambda each: each.at))


def locality_trial(seed: int) -> Trial:
    """The name of its scenarios says what was drawn."""
    choose = random.Random(f"locality {seed}")
    size = choose.randint(*choose.choices(list(_SIZES), list(_SIZES.values()))[0])
    plot = choose.choices(
        ["one victim", "several victims", "rolling reboot", "drain"], [74, 12, 7, 7]
    )[0]
    in_turn = plot in ("rolling reboot", "drain")
    graph, victims, traits = (_fleet if in_turn else _cluster)(size, plot, choose)
    references = _references(graph, [] if in_turn else victims, victims, traits, choose)
    begin = _SETTLED + networkx.diameter(graph) // 2 * SECOND
    times = range(begin, begin + (160 if size <= 12 and choose.random() < 0.03 else 40) * SECOND)

    hosts = {source.node for source in references}
    rest = graph.subgraph(set(graph) - set(victims))
    dispensable = networkx.is_connected(rest) and bool(not hosts or hosts - set(victims))
    if in_turn:
        troubles = [
            drain(victims, times) if plot == "drain" else rolling_reboot(victims, times, choose)
        ]
    else:
        troubles = []
        for node in victims:
            links = [(node, other) for other in sorted(graph[node])]
            may_be_root = node == 0 or len(victims) > 1
            place = Place(choose, node, links, times, may_be_root, node in hosts, dispensable)
            troubles.append(choose.choice(TROUBLES)(place))
    traits += [plot] if len(troubles) > 1 else []
    traits += [trouble.kind for trouble in troubles]

    chore = _chore(graph, victims, hosts, begin, choose) if dispensable else _Chore()
    since = max(begin, _FOUNDING) if any(each.from_start for each in troubles) else begin
    since = chore.done_at or since
    well = attrs.evolve(
        _quiet_network(graph, choose),
        name=", ".join(traits + ([chore.name] if chore.name else [])),
        duration=max(times.stop, since + 30 * SECOND),
        seed=seed,
        references=references,
        events=chore.events,
        members=chore.members,
    )
    hosts = set() if any(event.kind == "lose_reference" for event in chore.events) else hosts
    return Trial(well, tuple(troubles), _parts(graph, troubles, hosts), since, chore.story)


def _shape(size: int, choose: random.Random) -> "networkx.Graph[int]":
    shapes = ["random", "random", "grid", "spines"] + ["ring", "tree"] * (size <= 16)
    shape = choose.choice(shapes) if size > 4 else "ring" if size > 2 else "line"
    if shape == "spines":
        return networkx.Graph([(spine, leaf) for spine in range(2) for leaf in range(2, size)])
    if shape == "grid":
        width = math.isqrt(size)
        across = [(node - 1, node) for node in range(size) if node % width]
        return networkx.Graph(across + [(node - width, node) for node in range(width, size)])
    name = f"random:{size}x{4 if size % 2 else 3}" if shape == "random" else f"{shape}:{size}"
    return networkx.Graph(load_topology(name, seed=choose.getrandbits(32)).edges)


_Drawn = tuple["networkx.Graph[int]", list[int], list[str]]


def _cluster(size: int, plot: str, choose: random.Random) -> _Drawn:
    """The graph, the victims, and the position of the first."""
    position, victim = choose.choices(_POSITIONS, [30, 20, 25, 25])[0], size - 1
    if position == "cut vertex":
        near = choose.randint(3, size - 4)
        graph = networkx.disjoint_union(_shape(near, choose), _shape(victim - near, choose))
        sides = range(near), range(near, victim)
        ends = [node for side in sides for node in choose.sample(side, choose.randint(1, 2))]
    else:
        graph = _shape(victim, choose)
        count = {"leaf": 1, "hub": min(16, victim * 2 // 3), "member": choose.randint(2, 3)}
        ends = choose.sample(range(victim), count[position])
    graph.add_edges_from((victim, node) for node in ends)
    victims = [victim]
    if plot == "several victims":
        victims += choose.sample(range(victim), choose.randint(1, 2))
    order = choose.sample(range(victim), victim)
    is_root = choose.random() < 0.3  # the first name wins the first election
    order.insert(0 if is_root else choose.randint(1, victim), victim)
    graph, victims = _renamed(graph, order), [order.index(node) for node in victims]
    return graph, victims, [position, *["root"] * is_root]


def _fleet(size: int, plot: str, choose: random.Random) -> _Drawn:
    """The victims go in the order of their names, and those that remain are always connected."""
    graph = _shape(size, choose)
    rest, order = graph.copy(), []
    for _ in range(size * 3 // 4 if plot == "drain" else size // 2):
        order.append(choose.choice(sorted(set(rest) - set(networkx.articulation_points(rest)))))
        rest.remove_node(order[-1])
    return _renamed(graph, order + sorted(rest)), list(range(len(order))), []


def _renamed(graph: "networkx.Graph[int]", order: list[int]) -> "networkx.Graph[int]":
    return networkx.relabel_nodes(graph, {node: name for name, node in enumerate(order)})


def _references(
    graph: "networkx.Graph[int]",
    candidates: list[int],
    victims: list[int],
    traits: list[str],
    choose: random.Random,
) -> tuple[Source, ...]:
    """None, a few receivers, or a server that every host asks."""
    layout = choose.choices(["none", "receivers", "server"], [45, 45, 10])[0]
    if layout == "none":
        return ()
    if layout == "server":
        traits.append("one server for all")
        path = Wire(delay=100 * MICROSECOND, jitter=choose.choice([2, 10]) * MICROSECOND)
        return tuple(Source(node, path=path) for node in sorted(graph))
    others = sorted(set(graph) - set(victims))
    hosts = choose.sample(others, min(len(others), choose.choice([1, 1, 2, 3])))
    if candidates and choose.random() < 0.45:
        hosts[0] = candidates[0]
    traits.append("reference's host" if hosts[0] in victims else "references elsewhere")
    return tuple(Source(node) for node in hosts)


def _quiet_network(graph: "networkx.Graph[int]", choose: random.Random) -> Scenario:
    delay, jitter = choose.choice([(20, 0.3), (50, 2), (50, 2), (200, 5), (500, 30)])
    edges = tuple(sorted((min(edge), max(edge)) for edge in graph.edges))
    return Scenario(
        Topology("drawn", len(graph), edges),
        oscillators=Oscillators(drift=choose.choice([20, 50, 90]) * PPM, wander=0.002 * PPM),
        links=Wire(delay * MICROSECOND, round(jitter * MICROSECOND)),
        random_asymmetry=choose.choice([0, 20, 100]) * delay,  # up to a tenth of it
    )


class _Chore(NamedTuple):
    """Work for the root. A member that could hold up the others would show there."""

    name: str = ""
    story: str = ""
    events: tuple[Event, ...] = ()
    members: tuple[Member, ...] = ()
    done_at: int = 0


def _chore(
    graph: "networkx.Graph[int]",
    victims: list[int],
    hosts: set[int],
    begin: int,
    choose: random.Random,
) -> _Chore:
    rest, at = graph.subgraph(set(graph) - set(victims)), begin + _CHORE_AFTER
    needed = {*networkx.articulation_points(rest), *networkx.articulation_points(graph), *hosts}
    spare, share = sorted(set(rest) - needed), choose.random()
    if share < 0.1 and spare:
        node = choose.choice(spare)
        boot = Event(at, "restart", (node,), amount=SECOND)
        story = f"node {node} boots at {at // SECOND} s"
        return _Chore("newcomer", story, (boot,), (Member(node, absent=True),), at + _CHORE_TAKES)
    if share < 0.2 and not hosts:
        side = tuple(sorted(list(networkx.bfs_tree(rest, min(rest)))[: len(rest) // 2]))
        events = Event(0, "cut", side), Event(at, "heal", side)
        story = f"nodes {', '.join(map(str, side))} meet the rest at {at // SECOND} s"
        return _Chore("halves meet", story, events, done_at=at + _CHORE_TAKES)
    if share < 0.2:
        silence = Event(at, "lose_reference", tuple(sorted(hosts)))
        return _Chore("references die", f"all references die at {at // SECOND} s", (silence,))
    return _Chore()


def _parts(
    graph: "networkx.Graph[int]", troubles: list[Trouble], hosts: set[int]
) -> tuple[Part, ...]:
    rest = graph.copy()
    for trouble in troubles:
        if not trouble.harmless:
            rest.remove_nodes_from(trouble.nodes)
            rest.remove_edges_from(trouble.links)
    return tuple(
        Part(tuple(nodes), tuple(sorted(rest.subgraph(nodes).edges)), not hosts.isdisjoint(nodes))
        for nodes in sorted(map(sorted, networkx.connected_components(rest)))
    )
