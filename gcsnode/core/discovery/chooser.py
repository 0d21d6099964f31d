"""Chooses a node's neighbours: listed hosts and round trips go in, trials and peers come out.

It knows no clock and no packet, so a light model of a network can run it for a whole fleet.

The walks make the mesh. Where firewalls leave that in pieces, a node that finds a host in another
cluster adds a bridge to it, and keeps that for as long as the root's tree uses it.
"""

import random
from collections.abc import Hashable, Iterable, Mapping

import attrs

from gcsnode.core.discovery.contact import PATIENCE, Answer, Cluster, Contact, LinkUse
from gcsnode.core.discovery.listing import CIRCLE, NOBODY_LISTED, Host, Listing, positions_of
from gcsnode.core.discovery.walk import Walk
from gcsnode.core.link.calls import Peer

MOST_TRIALS = 64  # in one round

_SEARCHING_TRIALS = 32  # in one round, by all walks together
_RESTING_ROUNDS = 4  # between two trials at rest
_CROWDED = 3  # times the degree
_SEARCH_AGAIN_AFTER = 2  # answers from another cluster
_CALL_BLINDLY_AFTER = 4  # rounds in which no host would do
_SIGHTING = 2  # rounds, so that one lost answer does not end it
_MOST_CALLERS = 2
_CALLER_MEMORY = 3 * PATIENCE


@attrs.define(eq=False)
class Chooser:
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    listing: Listing = attrs.field(default=NOBODY_LISTED, metadata={"fixed": True})
    _own: tuple[int, ...] = attrs.field(default=(), metadata={"fixed": True})  # positions
    _walks: list[Walk] = attrs.Factory(list)
    _contacts: dict[Hashable, Contact] = attrs.Factory(dict)
    _wanted: tuple[Hashable, ...] = ()  # the picks and bridges, then those that they replace
    _cluster: Cluster = attrs.Factory(lambda: Cluster(root=0, size=0))
    _alone_for: int = 0
    _sighted_for: int = 0  # rounds for which the last answer from another cluster counts
    _swept: int = 0  # how far round the first ring the slow sweep has come, over all its laps
    _rounds: int = 0

    def set_listing(self, listing: Listing, own: str) -> None:
        """`own` is this host's key. It need not be listed, and nor need a neighbour stay so."""
        positions = positions_of(own, listing.degree // 2)
        if listing.degree != self.listing.degree:
            self._contacts = {
                address: attrs.evolve(contact, host=listing.hosts[address])
                for address, contact in self._contacts.items()
                if address in listing.hosts
            }
        if positions != self._own:
            self._own, self._swept = positions, 0
            self._walks = [
                Walk(ring, start, direction)
                for ring, start in enumerate(positions)
                for direction in (1, -1)
            ]
        self.listing = listing
        self._search_again()

    @property
    def peers(self) -> list[Peer]:
        """Whom to keep links with."""
        return [contact.host.peer for contact in self._contacts_at(self._wanted)]

    @property
    def knows_others(self) -> bool:
        """Whether any host but this one is listed."""
        return bool(self._walks and self._walks[0].beyond(self.listing, 0, 1))

    @property
    def sees_another_cluster(self) -> bool:
        return bool(self._walks) and self._sighted_for > 0

    @property
    def out_of_reach(self) -> list[Peer]:
        """Hosts that are up, in a cluster no smaller than ours, and with which no link forms."""
        return [
            contact.host.peer
            for contact in self._contacts.values()
            if contact.foreign_size >= max(1, self._cluster.size)
            and (contact.is_shunned if contact.is_measured else contact.unanswered > PATIENCE // 2)
        ]

    def note_caller(self, address: Hashable, cluster: Cluster) -> None:
        """A host has tried us. That may be a recording, so it earns no more than trials of ours."""
        host, ours = self.listing.hosts.get(address), self._cluster
        if host and cluster.root != ours.root and cluster.size >= ours.size:
            callers = sum(map(_is_caller, self._contacts.values()))
            if address not in self._contacts and callers < _MOST_CALLERS:
                self._contacts[address] = Contact(host, foreign_size=max(1, cluster.size))

    def take_round(
        self, answers: Iterable[Answer], links: Mapping[Hashable, LinkUse], cluster: Cluster
    ) -> list[Host]:
        """Takes the answers since the last round, and the present links. Returns whom to try."""
        if not self._walks:
            return []
        self._rounds += 1
        self._learn(answers, links, cluster)
        usable = [
            contact
            for address, contact in self._contacts.items()
            if contact.is_measured
            and not contact.is_shunned
            and (address in self._wanted or not contact.is_silent)
            and (address in self._wanted or address in links or not contact.crowded)
        ]
        pace, trials, kept = _SEARCHING_TRIALS // len(self._walks), [], set()
        for walk in self._walks:
            shortlist = walk.shortlist(usable)
            kept.update(shortlist)
            trials += walk.advance(shortlist, self.listing, pace)
        strangers = self._bridge(links)
        self._want(links, has_choice=bool(usable))
        self._forget(links, kept.union(strangers))
        trials = [*self._in_doubt(links), *(each.host for each in strangers), *trials]
        unique = {host.peer.address: host for host in trials + self._routine_trials()}
        asked = list(unique)[:MOST_TRIALS]
        for contact in self._contacts_at(asked):
            contact.unanswered += 1
        return [unique[address] for address in asked]

    def _learn(
        self, answers: Iterable[Answer], links: Mapping[Hashable, LinkUse], cluster: Cluster
    ) -> None:
        for contact in self._contacts.values() if cluster.root != self._cluster.root else ():
            contact.foreign_answers = 0
        # A newcomer makes itself known to the near hosts that should pick it, but not to far ones.
        for walk in self._walks if cluster.size > self._cluster.size else ():
            walk.searching |= walk.is_last
        self._cluster = cluster
        self._sighted_for = min(self._sighted_for, _SIGHTING) - 1 if self._sighted_for > 0 else 0
        for answer in answers:
            if answer.host.positions != self._own and len(answer.host.positions) == len(self._own):
                contact = self._contact(answer.host)
                contact.note_answer(answer.round_trip)
                contact.crowded = answer.links >= _CROWDED * self.listing.degree
                is_ours = answer.cluster.root == cluster.root
                self._sighted_for = self._sighted_for if is_ours else _SIGHTING
                contact.foreign_size = 0 if is_ours else max(1, answer.cluster.size)
                contact.foreign_answers = 0 if is_ours else max(0, contact.foreign_answers) + 1
        # A host that has picked us may well be our pick too.
        for address in links:
            if host := self.listing.hosts.get(address):
                self._contact(host).foreign_size = 0
        for address, contact in list(self._contacts.items()):
            link, wanted = links.get(address), address in self._wanted
            contact.note_link(link, called=wanted)
            patience = _CALLER_MEMORY if _is_caller(contact) else PATIENCE * wanted
            if not link and contact.is_silent and not 0 <= contact.unanswered <= patience:
                del self._contacts[address]

    def _bridge(self, links: Mapping[Hashable, LinkUse]) -> list[Contact]:
        """Returns the host of another cluster that we watch, if there is one."""
        bridges, strangers = 0, []
        for address, contact in self._contacts.items():
            if contact.bridge_for:
                is_used = address in links and links[address].in_tree
                left = max(0, min(contact.bridge_for, 2 * PATIENCE) - 1)
                contact.bridge_for = 2 * PATIENCE if is_used else left
                bridges += 1
            elif contact.foreign_size and contact.is_measured and not contact.is_shunned:
                strangers.append(contact)
        if not strangers:
            return []
        stranger = max(strangers, key=lambda contact: contact.foreign_answers)
        if stranger.foreign_answers == _SEARCH_AGAIN_AFTER:
            self._search_again()  # hosts that were passed over may be back
        elif stranger.foreign_answers >= PATIENCE and bridges < self.listing.degree:
            stranger.bridge_for, stranger.foreign_answers = 2 * PATIENCE, 0
        return [stranger]

    def _want(self, links: Mapping[Hashable, LinkUse], has_choice: bool) -> None:
        chosen = self._contacts_at(address for walk in self._walks for address in walk.picked)
        chosen += [contact for contact in self._contacts.values() if contact.bridge_for]
        chosen = [contact for contact in chosen if not contact.is_shunned]
        self._alone_for = 0 if has_choice else max(0, self._alone_for) + 1
        if self._alone_for > _CALL_BLINDLY_AFTER:
            # Older releases answer no trial, and a call that fails tells the operator why.
            blind = [host for walk in self._walks for host in walk.beyond(self.listing, 0, 1)]
            chosen = [self._contact(host) for host in blind]
        wanted = [contact.host.peer.address for contact in chosen]
        is_searching = any(walk.searching for walk in self._walks)
        if is_searching or not all(contact.is_settled for contact in chosen):
            replaced = [each for each in self._wanted if each in links and each not in wanted]
            wanted += replaced[-self.listing.degree :]  # the oldest have settled
        self._wanted = tuple(dict.fromkeys(wanted))

    def _forget(self, links: Mapping[Hashable, LinkUse], kept: set[Contact]) -> None:
        self._contacts = {
            address: contact
            for address, contact in self._contacts.items()
            if contact in kept
            or address in links
            or address in self._wanted
            or contact.is_shunned
            or _is_caller(contact)
        }

    def _in_doubt(self, links: Mapping[Hashable, LinkUse]) -> list[Host]:
        """Those that we must soon know more of."""
        return [
            contact.host
            for address, contact in self._contacts.items()
            if (address in self._wanted and address not in links)
            or _is_caller(contact)
            or ((contact.unanswered or not contact.is_measured) and not contact.is_silent)
        ]

    def _routine_trials(self) -> list[Host]:
        """In turn a known host, one that was passed over, and the next of all.

        The last comes in every round at first, and while most hosts are not in our cluster.
        """
        turn, trials = self._rounds % (3 * _RESTING_ROUNDS), []
        if turn == 0 and self._contacts:
            trials.append(self._generator.choice(list(self._contacts.values())).host)
        elif turn == _RESTING_ROUNDS:
            walk = self._generator.choice(self._walks)
            trials += walk.passed_over(
                self.listing, self._contacts_at(walk.picked), self._generator
            )
        is_minority = 2 * self._cluster.size <= len(self.listing.hosts)
        if turn == 2 * _RESTING_ROUNDS or 0 <= self._swept < CIRCLE or is_minority:
            walk, gap = self._walks[0], self._swept % CIRCLE
            hosts = walk.beyond(self.listing, gap, 1)
            self._swept += (walk.gap(hosts[0]) if hosts else CIRCLE) - gap
            trials += hosts
        return trials

    def _search_again(self) -> None:
        for walk in self._walks:
            walk.searching = True

    def _contact(self, host: Host) -> Contact:
        address = host.peer.address
        if address not in self._contacts:
            self._contacts[address] = Contact(host)
        return self._contacts[address]

    def _contacts_at(self, addresses: Iterable[Hashable]) -> list[Contact]:
        return [self._contacts[address] for address in addresses if address in self._contacts]


def _is_caller(contact: Contact) -> bool:
    """It has tried us from another cluster, and has yet to answer."""
    return bool(contact.foreign_size) and not contact.is_measured
