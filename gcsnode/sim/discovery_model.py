"""Runs the core's choice of neighbours alone, on round trips, with no clocks and no packets.

That is several times as quick as a full run. A round stands for half a second: trials are answered
in the next, and a link that either end wants comes up in it if the two have a path.
"""

import random
from collections.abc import Callable, Hashable
from typing import cast

import networkx

from gcsnode.core.discovery.chooser import Chooser
from gcsnode.core.discovery.contact import Answer, Cluster, LinkUse
from gcsnode.core.discovery.listing import Listing
from gcsnode.sim.scenarios.fleet import fleet_listing, host_key
from gcsnode.sim.scenarios.scenario import Edge, Fleet

RoundTrip = Callable[[int, int], int | None]
"""Draws that of one trial between two hosts. None if it is lost."""

_IN_TREE, _OFF_TREE = LinkUse(counts=True, in_tree=True), LinkUse(counts=True, in_tree=False)


class MeshModel:
    def __init__(
        self,
        listing: Listing,
        seed: int,
        round_trip: RoundTrip,
        can_link: Callable[[int, int], bool] = lambda first, second: True,
    ) -> None:
        """Addresses are numbers, and keys are as `host_key` gives them. No host runs yet."""
        self.listing, self.round_trip, self.can_link = listing, round_trip, can_link
        self.choosers: dict[int, Chooser] = {}
        self.links: set[Edge] = set()  # the lower number first
        self.rounds = self.trials = self.changes = self.last_change = 0
        self._seed, self._generator = seed, random.Random(seed)
        self._answers: dict[int, list[Answer]] = {}
        self._clusters: dict[int, Cluster] = {}
        self._uses: dict[int, dict[Hashable, LinkUse]] = {}

    @classmethod
    def of_fleet(cls, fleet: Fleet, seed: int) -> "MeshModel":
        """With all its hosts running."""
        draw, site_of = random.Random(f"trials {seed}").expovariate, fleet.site_of

        def round_trip(first: int, second: int) -> int:
            site = site_of[first]
            wire = (fleet.sites[site] if site == site_of[second] else fleet.between).wire
            return 2 * wire.delay + round(wire.jitter * (draw(1) + draw(1)))

        model = cls(fleet_listing(fleet, seed), seed, round_trip)
        model.start(*range(len(site_of)))
        return model

    def start(self, *hosts: int) -> None:
        for host in hosts:
            chooser = self.choosers[host] = Chooser(self._generator)
            chooser.set_listing(self.listing, host_key(self._seed, host))
        self._find_clusters()

    def stop(self, *hosts: int) -> None:
        for host in hosts:
            del self.choosers[host]

    def graph(self) -> "networkx.Graph[int]":
        graph = networkx.Graph(self.links)
        graph.add_nodes_from(self.choosers)
        return graph

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            self.rounds += 1
            self._try_hosts()
            self._make_links()

    def settle(self, quiet: int, limit: int = 2000) -> None:
        """Runs until no link has changed for `quiet` rounds."""
        began = self.rounds
        while self.rounds - max(began, self.last_change) < quiet and self.rounds - began < limit:
            self.run(1)

    def _try_hosts(self) -> None:
        choosers, clusters, uses = self.choosers, self._clusters, self._uses
        for own, chooser in choosers.items():
            answers, self._answers[own] = self._answers.get(own, []), []
            for host in chooser.take_round(answers, uses[own], clusters[own]):
                self.trials += 1
                other = cast(int, host.peer.address)
                if other in choosers and (round_trip := self.round_trip(own, other)) is not None:
                    choosers[other].note_caller(own, clusters[own])
                    answer = Answer(host, round_trip, clusters[other], len(uses[other]))
                    self._answers[own].append(answer)

    def _make_links(self) -> None:
        wanted = {
            (min(own, other), max(own, other))
            for own, chooser in self.choosers.items()
            for peer in chooser.peers
            if (other := cast(int, peer.address)) in self.choosers
        }
        links = {link for link in wanted if self.can_link(*link)}
        if changed := len(links ^ self.links):
            self.links, self.changes, self.last_change = links, self.changes + changed, self.rounds
            self._find_clusters()

    def _find_clusters(self) -> None:
        """The lowest number of each is its root."""
        self._uses = {host: {} for host in self.choosers}
        uses = self._uses
        for first, second in sorted(self.links):
            if first in uses and second in uses:
                uses[first][second] = uses[second][first] = _OFF_TREE
        self._clusters, seen = {}, set[int]()
        for root in sorted(uses):
            members = [] if root in seen else [root]
            seen.add(root)
            for parent in members:
                for child in cast(list[int], list(uses[parent])):
                    if child not in seen:
                        uses[parent][child] = uses[child][parent] = _IN_TREE
                        seen.add(child)
                        members.append(child)
            self._clusters.update(dict.fromkeys(members, Cluster(root, len(members))))
