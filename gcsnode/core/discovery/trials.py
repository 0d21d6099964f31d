"""Measures the round trip to a host with one small datagram each way, and no session.

Python takes longer to send a datagram than that takes to cross a rack. So both ends go by the
kernel's stamps, and an answer that left later than it said is corrected at the next tick.
"""

import random
from collections.abc import Hashable

import attrs

from gcsnode.core.discovery.contact import Answer, Cluster
from gcsnode.core.discovery.listing import Host
from gcsnode.core.protocol.identities import new_identity
from gcsnode.core.protocol.messages import Header, Hello, Packet, Trial
from gcsnode.core.protocol.output import Emit, Send
from gcsnode.core.units import MILLISECOND, SECOND, HardwareTime, is_recent

_MOST_ANSWERS = 64  # between two ticks
_LONGEST_TRIP = 3 * SECOND
_CORRECTED_WITHIN = 450 * MILLISECOND


@attrs.define(eq=False)
class _Question:
    host: Host = attrs.field(metadata={"fixed": True})
    left_at: HardwareTime
    answered_at: HardwareTime | None = None
    answer: Trial | None = None


@attrs.define(eq=False)
class _Reply:
    address: Hashable = attrs.field(metadata={"fixed": True})
    answer: Trial = attrs.field(metadata={"fixed": True})
    asked_at: HardwareTime
    held: int  # as the kernel has it


@attrs.define(eq=False)
class Trials:
    _instance: int = attrs.field(metadata={"fixed": True})
    _generator: random.Random = attrs.field(metadata={"fixed": True})
    _emit: Emit = attrs.field(metadata={"fixed": True})
    _questions: dict[int, _Question] = attrs.Factory(dict)  # both by nonce
    _replies: dict[int, _Reply] = attrs.Factory(dict)

    def ask(self, now: HardwareTime, host: Host, cluster: Cluster) -> None:
        nonce = new_identity(self._generator)
        self._questions[nonce] = _Question(host, now)
        self._send(host.peer.address, Trial(nonce, None, cluster.root, cluster.size, links=0))

    def answer(
        self,
        now: HardwareTime,
        question: Trial,
        address: Hashable,
        asked_at: HardwareTime,
        cluster: Cluster,
        links: int,
    ) -> None:
        if len(self._replies) < _MOST_ANSWERS and question.nonce not in self._replies:
            held = _span(asked_at, now)
            answer = Trial(question.nonce, held, cluster.root, cluster.size, links)
            self._replies[question.nonce] = _Reply(address, answer, asked_at, held)
            self._send(address, answer)

    def note_answer(self, answer: Trial, arrived_at: HardwareTime) -> None:
        """The nonce says which address was asked, wherever the answer comes from."""
        if question := self._questions.get(answer.nonce):
            if question.answer is None:
                question.answered_at = arrived_at
            question.answer = answer

    def note_departure(self, trial: Trial, time: HardwareTime) -> None:
        if trial.held is None and (question := self._questions.get(trial.nonce)):
            question.left_at = time
        elif reply := self._replies.get(trial.nonce):
            reply.held = _span(reply.asked_at, time)

    def correct_answers(self) -> None:
        """At each tick."""
        for reply in self._replies.values():
            if reply.held != reply.answer.held:
                self._send(reply.address, reply.answer._replace(held=_span(0, reply.held)))
        self._replies.clear()

    def take_answers(self, now: HardwareTime) -> list[Answer]:
        answers = []
        for nonce, question in list(self._questions.items()):
            answer, answered_at = question.answer, question.answered_at
            if answer is None or answered_at is None:
                if not is_recent(question.left_at, now, _LONGEST_TRIP):
                    del self._questions[nonce]
            elif not is_recent(answered_at, now, _CORRECTED_WITHIN):
                del self._questions[nonce]
                round_trip = answered_at - question.left_at - (answer.held or 0)
                cluster = Cluster(answer.root, answer.size)
                answers.append(Answer(question.host, round_trip, cluster, answer.links))
        return answers

    def _send(self, address: Hashable, trial: Trial) -> None:
        hello = Hello("-", challenge=0, nonce=0, answer=0, trial=trial)
        self._emit(Send(address, Packet(Header(self._instance, 0, echo=0, counter=0), hello)))


def _span(start: int, end: int) -> int:
    return max(0, min(end - start, _LONGEST_TRIP))
