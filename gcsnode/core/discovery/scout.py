"""Discovery as a part of a node: it runs the chooser's trials, and calls those whom it chooses."""

import random
from collections.abc import Hashable
from typing import NamedTuple

import attrs

from gcsnode.core.discovery.chooser import Chooser
from gcsnode.core.discovery.contact import Cluster, LinkUse
from gcsnode.core.discovery.listing import Listing
from gcsnode.core.discovery.trials import Trials
from gcsnode.core.link.neighbourhood import Neighbourhood
from gcsnode.core.protocol.fields import IDENTITY_LIMIT, MAX_NODES
from gcsnode.core.protocol.messages import Place, Trial
from gcsnode.core.protocol.output import Emit
from gcsnode.core.settings import MAX_PEERS
from gcsnode.core.units import LONG_AGO, MILLISECOND, HardwareTime, is_recent

ROUND = 500 * MILLISECOND


class DiscoveryStatus(NamedTuple):
    listed: int
    out_of_reach: tuple[str, ...]  # hosts that are up, and from which this node is cut off


@attrs.define(eq=False, init=False)
class Scout:
    _neighbourhood: Neighbourhood = attrs.field(metadata={"fixed": True})
    _chooser: Chooser
    _trials: Trials
    _cluster: Cluster
    _round_at: HardwareTime

    def __init__(self, neighbourhood: Neighbourhood, generator: random.Random, emit: Emit) -> None:
        self._neighbourhood, self._chooser = neighbourhood, Chooser(generator)
        self._trials = Trials(neighbourhood.instance, generator, emit)
        self._cluster, self._round_at = Cluster(neighbourhood.instance, 1), LONG_AGO

    def set_listing(self, listing: Listing, own: str) -> None:
        self._chooser.set_listing(listing, own)
        self._call_chosen()

    def status(self) -> DiscoveryStatus:
        out_of_reach = sorted(peer.label for peer in self._chooser.out_of_reach)
        return DiscoveryStatus(len(self._chooser.listing.hosts), tuple(out_of_reach))

    def handle_trial(
        self,
        now: HardwareTime,
        sender: int,
        trial: Trial,
        address: Hashable,
        arrived_at: HardwareTime,
    ) -> None:
        """A node answers whether or not it discovers, as others may have it on their lists."""
        if sender == self._neighbourhood.instance:
            return  # we are listed under a second address, which so seems dead
        if trial.held is not None:
            self._trials.note_answer(trial, arrived_at)
            return
        links = min(MAX_PEERS, len(self._neighbourhood.measured()))
        self._trials.answer(now, trial, address, arrived_at, self._fit(self._cluster), links)
        self._chooser.note_caller(address, Cluster(trial.root, trial.size))

    def handle_departure(self, trial: Trial, time: HardwareTime) -> None:
        self._trials.note_departure(trial, time)

    def tick(self, now: HardwareTime, place: Place, size: int) -> None:
        """`size` is that of the cluster, as of the last verdict."""
        self._trials.correct_answers()
        if is_recent(self._round_at, now, ROUND):
            return
        size = size if self._neighbourhood.measured() else 1
        self._round_at, self._cluster = now, self._fit(Cluster(place.root.instance, size))
        answers = self._trials.take_answers(now)
        links = self._links(place) if self._chooser.listing.degree else {}
        for host in self._chooser.take_round(answers, links, self._cluster):
            self._trials.ask(now, host, self._cluster)
        self._call_chosen()

    def _links(self, place: Place) -> dict[Hashable, LinkUse]:
        """By the addresses that we call, as a host may have several, and answer from another."""
        neighbourhood, uses = self._neighbourhood, {}
        for link in neighbourhood.links.values():
            if link.probe is None:
                continue
            use = LinkUse(
                counts=link.estimate is not None and link.estimate.admitted,
                in_tree=link.instance == place.parent
                or link.probe.place.parent == neighbourhood.instance,
            )
            calls = (call for call in neighbourhood.calls.found if call.instance == link.instance)
            for address in [call.peer.address for call in calls] or [link.address]:
                uses[address] = use
        return uses

    def _call_chosen(self) -> None:
        calls, chooser = self._neighbourhood.calls, self._chooser
        calls.set_found(chooser.peers, chooser.knows_others)
        calls.sees_another_cluster = chooser.sees_another_cluster

    @staticmethod
    def _fit(cluster: Cluster) -> Cluster:
        return Cluster(cluster.root % (IDENTITY_LIMIT + 1), max(1, min(cluster.size, MAX_NODES)))
