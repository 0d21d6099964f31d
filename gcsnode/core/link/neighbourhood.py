"""The links of a node: which packets belong to one, and when one ends."""

import random
from collections import Counter
from collections.abc import Collection, Hashable, Iterable

import attrs

from gcsnode.core.link.calls import CALL_INTERVAL, Calls, Peer
from gcsnode.core.link.handshake import Handshake
from gcsnode.core.link.leader import Leader
from gcsnode.core.link.link import Link
from gcsnode.core.protocol.messages import Body, Header, Hello, Packet, Probe
from gcsnode.core.protocol.output import Emit, Notice, Send
from gcsnode.core.protocol.snapshot import Correction, Remark, Trouble
from gcsnode.core.settings import LinkSettings
from gcsnode.core.units import LONG_AGO, SECOND, HardwareTime, is_recent

__all__ = ["Neighbourhood", "Peer"]

_SAME_JUMP = 3 * SECOND  # every link has shown a jump of ours by then
_FORGET_PEER = 600 * SECOND
_FORGET_STRANGER = 5 * SECOND
_CLONE_PROOF = 3 * SECOND  # the old instance of a restarted peer is silent by then


@attrs.define(eq=False)
class Neighbourhood:
    instance: int = attrs.field(metadata={"fixed": True})
    name: str = attrs.field(metadata={"fixed": True})
    _interval: int = attrs.field(metadata={"fixed": True})
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    _emit: Emit = attrs.field(metadata={"fixed": True})
    drops: Counter[str] = attrs.field(metadata={"fixed": True})
    links: dict[int, Link] = attrs.Factory(dict)
    calls: Calls = attrs.field(init=False)
    cloned_names: frozenset[str] = frozenset()
    _handshake: Handshake = attrs.field(init=False, metadata={"fixed": True})

    def __attrs_post_init__(self) -> None:
        self.calls = Calls(self.instance, self.name, self._generator)
        self._handshake = Handshake(
            self.instance, self.name, self.calls, self._generator, self._emit, self.drops
        )

    @property
    def is_cloned(self) -> bool:
        """Whether we, or a neighbour, can hear another node with our name."""
        probes = (link.probe for link in self.links.values())
        return self.name in self.cloned_names or any(probe and probe.cloned for probe in probes)

    def measured(self) -> list[Link]:
        return [link for link in self.links.values() if link.probe and link.estimate]

    def children(self) -> list[int]:
        """The neighbours whose parent in the tree we are."""
        links, me = self.measured(), self.instance
        return [link.instance for link in links if link.probe and link.probe.place.parent == me]

    def choose_heir(self, now: HardwareTime) -> int:
        """The last name among the neighbours that have been up for long, or 0 if there is none."""
        fit = [link for link in self.measured() if not link.restarts.count(now)]
        heir = max(fit, key=lambda link: (link.peer_status.locked, link.name), default=None)
        return heir.instance if heir else 0

    def correct(self, corrections: Iterable[Correction]) -> None:
        for correction in corrections:
            if (link := self.links.get(correction.peer)) and link.leader:
                link.leader.correct(correction.value)

    def needs_review(self, now: HardwareTime) -> bool:
        """Whether a link is not measured, has not just been probed, or has pieces to repeat."""
        since = now - 2 * self._interval
        for link in self.links.values():
            if link.probed_at < since or link.estimate is None or link.channel.is_sending:
                return True
        return False

    def is_own_jump(self, now: HardwareTime, jump: int) -> bool:
        """Most links have jumped at once. With a single link, pauses make the loser the culprit."""
        links = self.links.values()
        jumped = sum(is_recent(link.jumped_at, now, _SAME_JUMP) for link in links)
        steady = sum(
            link.measured and not is_recent(link.jumped_at, now, _SAME_JUMP) for link in links
        )
        return jumped > steady and (jumped > 1 or jump < 0)

    def next_probe_of(self, neighbour: int) -> HardwareTime | None:
        """When it is due, if the neighbour probes at our rate."""
        link = self.links.get(neighbour)
        if link is None or link.probe is None or link.probe.interval != self._interval:
            return None
        return link.next_probe_at

    def send(self, link: Link, body: Body) -> None:
        header = link.session.next_header(self.instance, link.instance)
        self._emit(Send(link.address, Packet(header, body)))

    def accept(
        self, now: HardwareTime, header: Header, body: Body, address: Hashable
    ) -> Link | None:
        """Returns the sender's link if the packet is fresh. Answers only to open a session."""
        sender, recipient = header.sender, header.recipient
        link = self.links.get(sender)
        if recipient and recipient != self.instance:
            self.drops["misaddressed"] += 1
            return None
        if link and link.session.accept(now, header):
            link.heard_at = now
            if header.counter == link.session.highest:
                link.address = address
                if type(body) is Hello:
                    link.session.echo = body.challenge
                if (type(body) is Probe or type(body) is Hello) and body.answer:
                    self.calls.note_answer(sender, body.answer)
            return link
        if isinstance(body, Hello):
            self._handshake.handle_hello(now, sender, body, address, self.links)
            if link is None and sender in self.links:
                self._note_restart(now, self.links[sender])
        else:
            self.drops["replayed"] += 1
        return None

    def _note_restart(self, now: HardwareTime, new: Link) -> None:
        for old in self.links.values():
            if old.name == new.name and old is not new:
                new.restarts = old.restarts
                new.restarts.add(now)

    def note_goodbye(self, now: HardwareTime, link: Link) -> None:
        if not link.has_left:
            self._emit(Notice("info", "peer left", {"peer": link.name}))
        link.end()
        link.left_at = now

    def remarks(self, now: HardwareTime, late: Collection[int]) -> tuple[Remark, ...]:
        """On each neighbour's latest run."""
        latest = {link.name: link for link in self.links.values()}
        return tuple(
            Remark(name, str(trouble))
            for name, link in latest.items()
            if (trouble := Trouble.LATE if link.instance in late else link.trouble(now))
        )

    def review(self, now: HardwareTime) -> None:
        """Ends what has timed out, repeats what was lost, and calls the peers that are silent."""
        interval = self._interval
        for link in list(self.links.values()):
            if (link.leader is None) == (self.instance < link.instance):
                link.leader = None if link.leader else Leader()
            link.replies = 0
            was_up = link.probe is not None
            if was_up and link.is_overdue(now) and self._has_successor(link):
                link.end()
            link.expire(now, interval)
            link.session.expire(now, link.timeout, self._generator)
            if was_up and link.probe is None and not self._has_successor(link):
                self._emit(Notice("info", "link down", {"peer": link.name}))
            if link.session.live:
                for piece in link.channel.overdue():
                    self.send(link, piece)
            elif self._is_gone(now, link):
                del self.links[link.instance]
            elif link.session.accepted_at != LONG_AGO and not is_recent(
                link.greeted_at, now, CALL_INTERVAL
            ):
                self._handshake.greet(now, link, link.address)
        for address, hello in self.calls.review(now, self.links, interval):
            self._handshake.call(address, hello)
        self._find_clones(now)

    def _is_gone(self, now: HardwareTime, link: Link) -> bool:
        memory = _FORGET_PEER if self.calls.misses(link) else _FORGET_STRANGER
        if not is_recent(link.session.accepted_at, now, memory):
            return not is_recent(link.heard_at, now, _FORGET_STRANGER)
        return self._has_successor(link)

    def _has_successor(self, link: Link) -> bool:
        others = (other for other in self.links.values() if other is not link)
        return any(other.name == link.name and other.session.live for other in others)

    def drop_unwanted(self, now: HardwareTime) -> None:
        """Ends the links that neither end names any more. Call it after telling the peers so."""
        for link in list(self.links.values()):
            if link.wanted or link.probe is None:
                continue
            link.settings = LinkSettings()
            if not link.probe.wanted and not is_recent(link.up_since, now, 2 * link.timeout):
                del self.links[link.instance]
                self._emit(Notice("info", "link removed", {"peer": link.name}))

    def _find_clones(self, now: HardwareTime) -> None:
        distinct = {link.name for link in self.links.values()}
        if len(distinct) == len(self.links) and self.name not in distinct and not self.cloned_names:
            return
        names = [
            link.name
            for link in self.links.values()
            if link.probe and not is_recent(link.up_since, now, max(_CLONE_PROOF, 2 * link.timeout))
        ]
        names.append(self.name)
        self.cloned_names = frozenset(name for name in names if names.count(name) > 1)
