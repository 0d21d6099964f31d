"""How a node picks a neighbour: the next host along a ring that is about as near as any.

A node walks each ring both ways, and on each walk it picks twice.

- Of all hosts. That joins each group of near hosts, such as a rack, into a ring of its own.
- Of those before the ring's end. For most hosts that is the same one. But the last host of a rack
  finds none of its rack there, and picks one of its site; the last of a site picks another site.

So every host but the ring's last has a link that leads towards the last, and leaves its group only
if it must. Each walk thereby connects each rack, each site and the whole by their own links, with
no word on what a rack or a site is. As hosts that are about equally near go by their order, none
is picked by more than a few.
"""

import random
from collections.abc import Collection, Hashable

import attrs

from gcsnode.core.discovery.contact import Contact
from gcsnode.core.discovery.listing import CIRCLE, Host, Listing

# Two hosts are at most twice as far from each other as from a third, which so becomes no hub.
_AS_NEAR = 2
_STILL_AS_NEAR = 3  # for the present pick, so that noise changes nothing
_LONGEST_WAIT = 8  # rounds of a search, after which the best so far will do


@attrs.define(eq=False)
class Walk:
    _ring: int = attrs.field(metadata={"fixed": True})
    _start: int = attrs.field(metadata={"fixed": True})
    _direction: int = attrs.field(metadata={"fixed": True})
    picked: tuple[Hashable, ...] = ()  # addresses
    searching: bool = True
    is_last: bool = False  # of its group of near hosts, so that it is the one to look outside
    _reached: int = 0  # the search has tried every host up to this gap
    _rounds: int = 0

    def gap(self, host: Host) -> int:
        """How far along it lies, from 1 to the whole circle for the node itself."""
        return (self._direction * (host.positions[self._ring] - self._start) - 1) % CIRCLE + 1

    def beyond(self, listing: Listing, gap: int, count: int) -> list[Host]:
        position = self._start + self._direction * gap
        hosts = listing.following(self._ring, position, self._direction, count)
        return [host for host in hosts if gap < self.gap(host) < CIRCLE]

    def shortlist(self, contacts: Collection[Contact]) -> list[Contact]:
        """In order, the picks and those who are nearer than all before them. No other can win."""
        kept: list[Contact] = []
        nearest = None
        for contact in sorted(contacts, key=lambda each: self.gap(each.host)):
            least = contact.least
            if nearest is None or least < nearest:
                nearest = least
            elif contact.host.peer.address not in self.picked:
                continue
            kept.append(contact)
        return kept

    def advance(self, shortlist: list[Contact], listing: Listing, pace: int) -> list[Host]:
        """Once a round. Returns whom to try.

        A pick changes only once all hosts before the new one have been tried, and the round trips
        that decide have been measured several times.
        """
        end = self._start if self._direction < 0 else CIRCLE - self._start
        before_end = [contact for contact in shortlist if self.gap(contact.host) <= end]
        choices = [self._pick(among) for among in (before_end, shortlist) if among]
        best = tuple(dict.fromkeys(pick.host.peer.address for pick, _ in choices))
        self.is_last = len(best) > 1 or not before_end
        if best == self.picked and not self.searching:
            return []
        self.searching, self._rounds = True, self._rounds + 1
        deciding = [contact for choice in choices for contact in choice if best != self.picked]
        doubtful = [contact.host for contact in deciding if not contact.is_confirmed]
        is_through = self._reached >= (self.gap(choices[-1][0].host) if choices else CIRCLE)
        if not doubtful and (is_through or not 0 < self._rounds <= _LONGEST_WAIT):
            self.picked = best
            if is_through:
                self.searching, self._reached, self._rounds = False, 0, 0
                return []
        hosts = self.beyond(listing, max(0, self._reached), pace)
        self._reached = self.gap(hosts[-1]) if len(hosts) == pace else CIRCLE
        return doubtful + hosts

    def passed_over(
        self, listing: Listing, picks: Collection[Contact], generator: random.Random
    ) -> list[Host]:
        """At most one host, by chance, of those that were silent or far and come before a pick."""
        last = max((self.gap(pick.host) for pick in picks), default=CIRCLE)
        hosts = self.beyond(listing, generator.randrange(last), 1)
        return [host for host in hosts if self.gap(host) < last]

    def _pick(self, contacts: list[Contact]) -> tuple[Contact, Contact]:
        """The pick, and the nearest host, by which it was judged."""
        nearest = min(contacts, key=lambda contact: contact.usual)
        reach = nearest.usual
        for contact in contacts:
            factor = _STILL_AS_NEAR if contact.host.peer.address in self.picked else _AS_NEAR
            if contact.least <= factor * reach:
                return contact, nearest
        return nearest, nearest
