"""The clocks of the cards in use. Each card may have its own, and each may vanish."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, Self

import attrs
import trio

from gcsnode.config.cards import AUTO, KEY, CardChoice
from gcsnode.config.errors import ConfigurationError
from gcsnode.core.settings import MAX_PEERS
from gcsnode.core.units import MILLISECOND, HostTime
from gcsnode.daemon.net.cards.converter import CardConverter, CardStamp
from gcsnode.daemon.net.cards.device import ClockDevice
from gcsnode.daemon.net.cards.interfaces import Interfaces
from gcsnode.daemon.net.cards.ptp import EVENT_PORT
from gcsnode.daemon.net.cards.survey import Findings, Obstacle, Survey

_SURVEY_SECONDS = 2
_LATE_CARD_TRIES, _LATE_CARD_SECONDS = 10, 0.5
_NONE_CAN_STAMP = (
    "no interface can stamp datagrams in hardware, as `ethtool -T` shows; "
    f"add a card that can, or remove {KEY}"
)
_UNANSWERED_ARRIVALS = 2 * MAX_PEERS  # more than can come between two rounds of our probes
ONLY_FOR_PTP = (
    f"some cards stamp only what they send to PTP's port, so set `listen` to port {EVENT_PORT} "
    "on both ends, and call the peer at that port"
)
# A card's stamp precedes the kernel's by the wait for an interrupt. One that is further from it
# was taken for another datagram, or by another clock.
_LONGEST_INTERRUPT_DELAY = 20 * MILLISECOND


@attrs.define(eq=False)
class _Clock:
    device: ClockDevice
    converter: CardConverter
    failed: bool = False  # the last comparison


class CardClocks:
    def __init__(self, choice: CardChoice, on_ptp_port: bool, interfaces: Interfaces) -> None:
        self._choice, self._interfaces = choice, interfaces
        self._survey = Survey(choice, on_ptp_port, interfaces)
        self._clocks: dict[int, _Clock] = {}  # by the N of /dev/ptpN
        self._findings = Findings({}, {}, {})
        self._compared: set[_Clock] = set()
        self._arrivals_since_send = 0  # that were stamped, since a card last stamped a send

    def __enter__(self) -> Self:
        """Raises ConfigurationError if a card that is named cannot be used."""
        try:
            self.adopt(self._survey.run())
            if self._choice != AUTO:
                self._insist()
        except OSError as error:
            cause = f"the interfaces cannot be listed ({error.strerror})"
            sentence = f"{cause}; let the daemon open netlink sockets, or remove {KEY}"
            self._findings.obstacles[""] = Obstacle(sentence)
            if self._choice != AUTO:
                raise ConfigurationError(KEY, sentence) from None
        return self

    def _insist(self) -> None:
        """At boot, a card may be a little late. If it is only down, it is used once it is up."""
        is_late = all(obstacle.passing for obstacle in self._findings.obstacles.values())
        # Once it has come, udev may still have to give its clock to our group.
        for _ in range(_LATE_CARD_TRIES if is_late else 0):
            if not self._findings.obstacles:
                break
            time.sleep(_LATE_CARD_SECONDS)
            self.adopt(self._survey.run())
        present = self._interfaces.names()
        for name, obstacle in self._findings.obstacles.items():
            if not obstacle.passing or name not in present:
                self.__exit__()
                raise ConfigurationError(KEY, obstacle.sentence)

    def __exit__(self, *_: object) -> None:
        # Stamping stays on, as another program may have come to rely on it.
        while self._clocks:
            self._clocks.popitem()[1].device.close()

    @property
    def any_in_use(self) -> bool:
        return bool(self._clocks)

    @property
    def problem(self) -> str | None:
        sentences = [obstacle.sentence for obstacle in self._findings.obstacles.values()]
        if self._arrivals_since_send > _UNANSWERED_ARRIVALS and self._clocks:
            sentences.append(f"probes that arrive are stamped, but none that leave; {ONLY_FOR_PTP}")
        if not sentences and self._clocks:
            return None
        causes = "; and ".join(sentences) or _NONE_CAN_STAMP
        return f"the kernel's timestamps stand in for a card's, as {causes}"

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "clock": f"/dev/ptp{number}",
                "comparison": self._clocks[number].device.method,
                "uncertainty_ns": self._clocks[number].converter.comparison_uncertainty_ns,
            }
            for name, number in sorted(self._findings.stamping.items())
            if number in self._clocks
        ]

    async def watch(self, report: Callable[[str | None], None]) -> None:
        """Reports `problem` whenever it changes."""
        reported = None
        while True:
            if self.problem != reported:
                report(reported := self.problem)
            await trio.sleep(_SURVEY_SECONDS)
            with contextlib.suppress(OSError):  # out of descriptors, say
                self.adopt(await trio.to_thread.run_sync(self._survey.run, abandon_on_cancel=True))

    def adopt(self, findings: Findings) -> None:
        # A card that has come back may have its old number, and needs opening anew.
        for number, clock in list(self._clocks.items()):
            if clock.failed or number not in findings.stamping.values():
                self._clocks.pop(number).device.close()
        for name, number in findings.stamping.items():
            try:
                if number not in self._clocks:
                    self._clocks[number] = self._open(number)
            except OSError as error:
                findings.obstacles[name] = _explain(error, name, number)
        self._findings = findings

    def _open(self, number: int) -> _Clock:
        device = self._interfaces.open_clock(number)
        try:
            return _Clock(device, CardConverter(device.compare()))
        except OSError:
            device.close()
            raise

    def expire_comparisons(self) -> None:
        """Call it after fetching stamps. Their cards are compared anew as they are converted."""
        self._compared.clear()

    def arrival(self, interface: int, card_ns: int, noticed: HostTime) -> CardStamp | None:
        """`noticed` is the kernel's stamp of the same datagram."""
        converter = self._converter(interface)
        stamp = converter.to_host(card_ns) if converter else None
        if stamp is None or abs(noticed - stamp.host_ns) > _LONGEST_INTERRUPT_DELAY:
            return None
        self._arrivals_since_send += 1
        return stamp

    def departure(self, interface: int, card_ns: int, sent: HostTime) -> CardStamp | None:
        """`sent` is a reading of the host's clock from before the datagram was sent."""
        self._arrivals_since_send = 0
        converter = self._converter(interface)
        # A stamp that comes late may have been taken before a step that we have already seen.
        if converter is None or sent < converter.steady_since:
            return None
        stamp = converter.to_host(card_ns)
        return stamp if stamp and stamp.host_ns + stamp.uncertainty_ns >= sent else None

    def _converter(self, interface: int) -> CardConverter | None:
        clock = self._clocks.get(self._findings.clocks.get(interface, -1))
        if clock is None:
            return None
        if clock not in self._compared:
            self._compared.add(clock)
            try:
                clock.converter.add(clock.device.compare())
            except OSError:
                clock.failed = True
            else:
                clock.failed = False
        return clock.converter


def _explain(error: OSError, name: str, number: int) -> Obstacle:
    fix = "let the daemon's user read it, and in a container pass the device in"
    sentence = f"/dev/ptp{number}, the clock of {name}, cannot be read ({error.strerror}); {fix}"
    return Obstacle(sentence)
