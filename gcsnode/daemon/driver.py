"""Connects the core to a socket, the host's clock and the clock page."""

import contextlib
import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, cast

import trio

from gcsnode.client.page import Record
from gcsnode.core.actions import Action, Judge, Notice, Publish, Send
from gcsnode.core.node import Delivery, Node
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.messages import WINDOW, Header, Hello, Piece, Probe
from gcsnode.core.root.job import Job
from gcsnode.core.root.judge import judge
from gcsnode.core.status import Status
from gcsnode.core.units import SECOND, HardwareTime, HostTime
from gcsnode.daemon.clock.hardware import HardwareClock, SleepDetector
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.host.run_folder import RunFolder
from gcsnode.daemon.net import udp
from gcsnode.daemon.net.cards import ptp
from gcsnode.daemon.net.cards.clocks import CardClocks
from gcsnode.daemon.net.envelope import ROUTINE_MARK, WARM_UP, Envelope, Refusal, version_of
from gcsnode.daemon.net.roster import Roster
from gcsnode.daemon.net.timed_probes import TimedProbes

_LONGEST_SLEEP = SECOND
_STALLED_AFTER = 5 * SECOND
_LONGEST_GOODBYE_SECONDS = 1
_MOST_STRANGERS = 256
_JUDGED_INLINE = 8  # nodes; that takes a millisecond, and a thread would cost more


class Driver:
    def __init__(
        self,
        node: Node,
        hardware: HardwareClock,
        socket: udp.StampedSocket,
        envelope: Envelope,
        page: RunFolder,
        log: Any,
        cards: CardClocks | None = None,
    ) -> None:
        self.node, self.hardware, self.socket, self.envelope = node, hardware, socket, envelope
        self.traffic: Counter[str] = Counter()
        # The last refusal of a datagram that was meant for gcsnode, by its sender.
        self.refusals: dict[udp.Address, tuple[Refusal, int, HostTime]] = {}
        self.roster = Roster()
        self.failed_at: HostTime | None = None  # when the core last met a bug of ours
        # Called with each record that is replaced, whose bounds are then at their widest.
        self.on_replaced: Callable[[Record], None] = lambda _: None
        self._page, self._log = page, log
        self.cards = cards
        self._probes = TimedProbes(node, hardware, cards, socket.port, self._send)
        self._sleep = trio.CancelScope()
        self._sleep_detector = SleepDetector()
        self._jobs, self._next_job = trio.open_memory_channel[Job](1)
        host = self._ran_at = host_now()
        self._status = node.status(hardware.at(host))
        self.reading = self._status.reading
        self.record = hardware.to_record(self.reading, host)
        self._write_page()

    def now(self) -> HardwareTime:
        return self.hardware.at(host_now())

    def status(self) -> Status:
        """State that is corrupt until the next tick must not end the task that asks."""
        with contextlib.suppress(ArithmeticError, ValueError):
            self._status = self.node.status(self.now())
        return self._status

    @property
    def is_running(self) -> bool:
        """Whether the protocol still runs. Answering queries does not prove it."""
        return host_now() - self._ran_at < _STALLED_AFTER

    def submit(self, handler: Callable[[HardwareTime], list[Action]]) -> None:
        """Hands the core an event from another task."""
        host, wake_at = host_now(), self.node.wake_at
        self._perform(handler(self.hardware.at(host)), host)
        if self.node.wake_at < wake_at:
            self._sleep.cancel()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._judge_snapshots)
            while True:
                self._work()
                pause = max(0, min(self._wake_at - self.now(), _LONGEST_SLEEP))
                with trio.move_on_after(self.hardware.host_span(pause) / SECOND) as self._sleep:
                    await trio.sleep_forever()

    async def leave(self) -> None:
        """Says goodbye, for which `run` must still be running."""
        self.submit(self.node.handle_stop)
        with trio.move_on_after(_LONGEST_GOODBYE_SECONDS):
            while self.node.is_leaving:
                await trio.sleep(_LONGEST_GOODBYE_SECONDS / 50)

    async def listen(self, socket: udp.StampedSocket) -> None:
        """A task beside `run`, as waiting on the socket afresh at every tick is costly."""
        self.socket = socket
        socket.sleep_through(ROUTINE_MARK)
        while True:
            await self.socket.wait_readable()
            wake_at = self._wake_at
            self._work()
            if self._wake_at < wake_at:
                self._sleep.cancel()

    @property
    def _wake_at(self) -> HardwareTime:
        wake_at, turn_at = self.node.wake_at, self._probes.due_at
        return wake_at if turn_at is None else min(wake_at, self.hardware.at(turn_at))

    def _work(self) -> None:
        node = self.node
        if slept := self._sleep_detector.slept():
            self.submit(lambda now: node.handle_suspend(now, slept))
        if self.cards and self.cards.any_in_use:
            self.socket.use_cards()
        self._drain()
        host = host_now()
        now = self.hardware.at(host)
        if node.is_due(now):
            self._ran_at = host
            if self._perform(node.handle_timer(now), host):
                # The send stamps are there by now, and would wake us again.
                self._note_departures(self.socket.drain_departures())

    def _note_departures(self, departures: list[udp.Departure]) -> None:
        self._probes.note_departures(departures, self.socket.card_departures())
        self._probes.send_next()

    def _drain(self) -> None:
        arrivals, departures = self.socket.drain()
        warm_ups, self.socket.warm_ups = self.socket.warm_ups, 0
        self.traffic["received"] += warm_ups + len(arrivals)
        self.traffic["received_bytes"] += warm_ups * len(WARM_UP)
        self._note_departures(departures)
        deliveries: list[Delivery] = []
        card_times: dict[Header, HardwareTime] = {}
        for arrival in arrivals:
            data, address, host = arrival.data, arrival.address, arrival.host_ns
            self.traffic["received_bytes"] += len(data)
            data = ptp.unwrap(data) or data
            opened = self.envelope.open(data)
            if isinstance(opened, Refusal):
                self._refuse(opened, data, address, host)
                continue
            deliveries.append((opened, address, self.hardware.at(host), arrival.kernel))
            if (card_time := self._probes.note_arrival(opened, arrival)) is not None:
                card_times.setdefault(opened.header, card_time)  # the core ignores a copy too
        for batch in _batches(deliveries):
            host = host_now()
            self._perform(self.node.handle_packets(self.hardware.at(host), batch, card_times), host)

    def _refuse(self, refusal: Refusal, data: bytes, address: udp.Address, host: HostTime) -> None:
        self.node.drops[refusal] += 1
        if refusal not in (Refusal.UNAUTHENTICATED, Refusal.OTHER_VERSION):
            return
        self.refusals.pop(address, None)  # the oldest comes first
        self.refusals[address] = refusal, version_of(data), host
        if len(self.refusals) > _MOST_STRANGERS:
            del self.refusals[next(iter(self.refusals))]

    def _perform(self, actions: list[Action], host: HostTime) -> bool:
        """`host` is when the core was called. Returns whether timed probes were sent."""
        probes = []
        # Readers go by the old plan until the new one is out, so that comes first.
        if actions and isinstance(last := actions[-1], Publish):
            self.reading = last.reading
            self._publish(self.hardware.to_record(last.reading, host))
        for action in actions:
            if isinstance(action, Send):
                try:
                    data = self.envelope.seal(action.packet)
                except schema.MalformedError:
                    continue  # the core notices such state by itself
                body, address = action.packet.body, cast(udp.Address, action.address)
                if isinstance(body, Probe) and body.timed:
                    probes.append((data, action))
                elif type(body) is Hello and not self.socket.may_call(address):
                    continue
                elif type(body) is Hello and body.trial:
                    self._probes.send_trial(data, action)
                else:
                    self._send(data, address)
            elif isinstance(action, Notice):
                self._note(action)
            elif isinstance(action, Judge):
                if self._jobs.statistics().current_buffer_used:
                    self._next_job.receive_nowait()  # a newer snapshot replaces it
                self._jobs.send_nowait(action.job)
        if probes:
            self._probes.send_round(probes)
        return bool(probes)

    def _note(self, notice: Notice) -> None:
        getattr(self._log, notice.level)(notice.event, **notice.fields)
        if notice.level == "error":
            self.failed_at = host_now()

    def _send(
        self, data: bytes, address: udp.Address, stamped: bool = False, by_card: bool = False
    ) -> bool:
        if not self.socket.send(data, address, stamped, by_card):
            self.traffic["send_failures"] += 1
            return False
        self.traffic["sent"] += 1
        self.traffic["sent_bytes"] += len(data)
        return True

    def _publish(self, record: Record) -> None:
        before, self.record = self.record, record
        self._write_page()
        self.on_replaced(before)
        if before.state != record.state:
            self._log.info("state changed", state=record.state, was=before.state)

    def _write_page(self) -> None:
        try:
            self._page.publish(self.record)
        except (OSError, ValueError) as error:
            self._log.error("the clock page was not updated", cause=str(error))

    async def _judge_snapshots(self) -> None:
        async for job in self._next_job:
            errors: list[Exception] = []
            work = functools.partial(judge, job, errors.append)
            if len(job.records) <= _JUDGED_INLINE:
                judgement = work()
            else:
                judgement = await trio.to_thread.run_sync(work, abandon_on_cancel=True)
            if judgement is None:
                self._note(
                    Notice("error", "a snapshot could not be judged", {"exc_info": errors[0]})
                )
            else:
                view = self.roster.complete(judgement.view, self.status(), host_now())
                judgement = judgement._replace(view=view)
                self.submit(functools.partial(self.node.handle_judgement, judgement=judgement))


def _batches(deliveries: list[Delivery]) -> Iterator[list[Delivery]]:
    """A plan that a probe has changed must be published soon, and a piece can take long."""
    for _, group in itertools.groupby(deliveries, lambda each: type(each[0].body) is Piece):
        while batch := list(itertools.islice(group, WINDOW)):
            yield batch
