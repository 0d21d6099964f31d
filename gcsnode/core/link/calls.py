"""The peers that we want: which node answers for each, and when to call one that is silent."""

import itertools
import random
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import attrs

from gcsnode.core.link.link import Link
from gcsnode.core.protocol.identities import new_identity
from gcsnode.core.protocol.messages import Hello
from gcsnode.core.settings import LinkSettings
from gcsnode.core.units import LONG_AGO, MILLISECOND, SECOND, HardwareTime, is_recent

CALL_INTERVAL = 400 * MILLISECOND

_PATIENT_CALLS = 20
_CONFIRM_INTERVAL = 5 * SECOND


class Peer(NamedTuple):
    """A peer that the configuration names, or that discovery has chosen."""

    label: str
    address: Hashable | None  # None while its name does not resolve
    settings: LinkSettings = LinkSettings()


@attrs.define(eq=False)
class Call:
    """Our attempt to reach a configured peer. Whoever answers its nonce is that peer."""

    peer: Peer = attrs.field(metadata={"fixed": True})
    nonces: tuple[int, ...] = ()  # the last two; an older one may come from a recording
    instance: int = 0
    called_at: HardwareTime = LONG_AGO
    unanswered: int = 0


@attrs.define(eq=False)
class Calls:
    _instance: int = attrs.field(metadata={"fixed": True})
    _name: str = attrs.field(metadata={"fixed": True})
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    _configured: list[Call] = attrs.Factory(list)
    found: list[Call] = attrs.Factory(list)  # by discovery
    discovering: bool = False  # other hosts are listed
    sees_another_cluster: bool = False  # one of them has just answered from under another root

    def __iter__(self) -> Iterator[Call]:
        """The configured come last, so that their settings hold for a peer that is both."""
        return itertools.chain(self.found, self._configured)

    def set_peers(self, peers: Iterable[Peer]) -> None:
        self._configured = _renewed(self._configured, peers)

    def set_found(self, peers: Iterable[Peer], discovering: bool) -> None:
        self.found, self.discovering = _renewed(self.found, peers), discovering

    @property
    def instances(self) -> set[int]:
        """Of the peers, with 0 for those that have never answered, or are still being sought."""
        sought = {0} if self.discovering and not self.found else set()
        return ({call.instance for call in self} | sought) - {self._instance}

    def misses(self, link: Link) -> bool:
        """Whether to remember a link that is down. Discovery finds another in its place."""
        return link.wanted or not self.discovering

    def has_asked(self, nonce: int) -> bool:
        return any(nonce in call.nonces for call in self)

    def note_answer(self, instance: int, nonce: int) -> None:
        for call in self:
            if nonce in call.nonces:
                call.instance, call.nonces, call.unanswered = instance, (), 0

    def review(
        self, now: HardwareTime, links: Mapping[int, Link], interval: int
    ) -> list[tuple[Hashable, Hello]]:
        """Marks the links that lead to configured peers. Returns the hellos that are due."""
        hellos: list[tuple[Hashable, Hello]] = []
        for other in links.values():
            other.wanted = False
        for call in self:
            address, link = call.peer.address, links.get(call.instance)
            if link is None or not is_recent(link.session.accepted_at, now, 4 * interval):
                # The peer may have called us first, from the address that we know it by.
                for other in links.values():
                    if other.address == address and is_recent(other.probed_at, now, 2 * interval):
                        call.instance, link = other.instance, other
            answering = call.instance == self._instance
            if link is not None:
                link.wanted, link.settings = True, call.peer.settings
                answering = is_recent(link.session.accepted_at, now, link.timeout // 4)
                answering |= link.is_punctual(now, interval)
                if answering and link.address == address:
                    call.unanswered = 0
                    continue
            # One that answers from another address may be the wrong one, so we ask now and then.
            pause = _CONFIRM_INTERVAL if answering else CALL_INTERVAL
            if address is not None and not is_recent(call.called_at, now, pause):
                hellos.append((address, self._next_hello(now, call)))
        return hellos

    def _next_hello(self, now: HardwareTime, call: Call) -> Hello:
        nonce = new_identity(self._generator)
        call.called_at, call.nonces = now, (*call.nonces[-1:], nonce)
        call.unanswered += 1
        insistent = not 0 < call.unanswered <= _PATIENT_CALLS
        return Hello(self._name, challenge=0, nonce=nonce, answer=nonce if insistent else 0)


def _renewed(calls: list[Call], peers: Iterable[Peer]) -> list[Call]:
    known, renewed = {(call.peer.label, call.peer.address): call for call in calls}, []
    for peer in peers:
        call = known.get((peer.label, peer.address)) or Call(peer)
        call.peer = peer
        renewed.append(call)
    return renewed
