"""Finds the cards that can stamp, keeps stamping turned on, and says why a card cannot be used."""

import contextlib
import errno
from typing import NamedTuple

from gcsnode.config.cards import AUTO, CardChoice
from gcsnode.config.errors import escape
from gcsnode.daemon.net.cards.interfaces import (
    SENDS_OFF,
    Abilities,
    Filter,
    Interfaces,
    Setting,
    useful_filters,
    widen,
)
from gcsnode.daemon.net.cards.ptp import EVENT_PORT

_MOST_NAMES_SHOWN = 8
_PASSING = (errno.ENODEV, errno.EBUSY, errno.EAGAIN)  # as while a card is reset
_ASK_AGAIN_EVERY = 16  # runs; a host may have thousands of interfaces that cannot stamp


class Obstacle(NamedTuple):
    sentence: str  # the cause, and the fix
    passing: bool = False  # the card is absent or down, which may mend itself


class Findings(NamedTuple):
    stamping: dict[str, int]  # the clock of each chosen card that stamps our probes
    # The clock of every interface that has one, by its index. A stamp names the physical card,
    # even if the configuration names a VLAN on it.
    clocks: dict[int, int]
    obstacles: dict[str, Obstacle]


class Survey:
    """Cards come, go and are reset, and ptp4l narrows their filters, so this is run repeatedly."""

    def __init__(self, choice: CardChoice, on_ptp_port: bool, interfaces: Interfaces) -> None:
        self._choice, self._on_ptp_port, self._interfaces = choice, on_ptp_port, interfaces
        self._hides_sending_card = interfaces.hides_sending_card()
        self._runs = 0
        self._unable: set[int] = set()
        self._granted: dict[int, Setting] = {}  # what each driver made of our last request
        self._carrier_changes: dict[str, int] = {}  # of each card, when it was last turned on

    def run(self) -> Findings:
        findings, indexes = Findings({}, {}, {}), self._interfaces.names()
        self._runs += 1
        if self._runs % _ASK_AGAIN_EVERY == 0:
            self._unable.clear()
        granted, self._granted = self._granted, {}
        for gone in self._carrier_changes.keys() - indexes.keys():
            del self._carrier_changes[gone]
        for name, index in indexes.items():
            try:
                abilities = self._abilities(name, index)
            except OSError as error:
                if self._choice != AUTO and name in self._choice:
                    findings.obstacles[name] = _refusal(name, error)
                continue
            if abilities:
                findings.clocks[index] = abilities.clock
            if not (abilities if self._choice == AUTO else name in self._choice):
                continue
            outcome = self._turn_on(name, abilities, granted.get(index))
            if isinstance(outcome, Obstacle):
                findings.obstacles[name] = outcome
            elif abilities:
                self._granted[index], findings.stamping[name] = outcome, abilities.clock
        if self._choice == AUTO:  # a bond shows the clock of a member, and only that one stamps
            for name in list(findings.obstacles):
                if findings.clocks[indexes[name]] in findings.stamping.values():
                    del findings.obstacles[name]
        for name in () if self._choice == AUTO else self._choice:
            if name not in indexes:
                known = escape(", ".join(list(indexes)[:_MOST_NAMES_SHOWN]))
                sentence = f'there is no interface {name}; name one of {known}, or write "auto"'
                findings.obstacles[name] = Obstacle(sentence, passing=True)
        return findings

    def _abilities(self, name: str, index: int) -> Abilities | None:
        if index in self._unable:
            return None
        try:
            up = self._interfaces.is_up(name)  # some drivers have no clock while they are down
            abilities = self._interfaces.abilities(name)
        except OSError as error:
            if error.errno in _PASSING:
                raise
            return None
        if abilities is None and up:
            self._unable.add(index)
        return abilities

    def _turn_on(
        self, name: str, abilities: Abilities | None, granted: Setting | None
    ) -> Setting | Obstacle:
        shown = escape(name)
        try:
            if not self._interfaces.is_up(name):
                return Obstacle(f"{shown} is down; bring it up", passing=True)
            if abilities is None:
                return Obstacle(
                    f"{shown} cannot stamp datagrams in hardware, as `ethtool -T {shown}` shows; "
                    'name a card that can, or write "auto"'
                )
            if self._hides_sending_card:
                return Obstacle(
                    f"net.core.tstamp_allow_data is 0, which hides the send stamps of {shown}; "
                    "set it to 1 or grant CAP_NET_RAW, and restart"
                )
            current = self._setting(name, granted)
            wanted: Setting | None = current
            if current != granted:
                wanted = widen(current, abilities.filters, self._on_ptp_port)
            if wanted is None:
                return self._explain_filters(shown, abilities)
            return self._request(name, current, wanted)
        except PermissionError:
            return Obstacle(
                f"turning on the stamps of {shown} is not permitted; grant CAP_NET_ADMIN"
            )
        except OSError as error:
            return _refusal(name, error)

    def _request(self, name: str, current: Setting, wanted: Setting) -> Setting:
        """Some cards stop stamping when their link comes up, and still say that they stamp."""
        changes = self._interfaces.carrier_changes(name)
        if wanted != current:
            current = self._interfaces.change(name, wanted)
        elif changes != self._carrier_changes.get(name):
            with contextlib.suppress(PermissionError):  # then another program looks after it
                current = self._interfaces.change(name, wanted)
        self._carrier_changes[name] = changes
        return current

    def _setting(self, name: str, granted: Setting | None) -> Setting:
        try:
            return self._interfaces.setting(name)
        except OSError:  # not every driver can say
            return granted or Setting(SENDS_OFF, Filter.NONE)

    def _explain_filters(self, shown: str, abilities: Abilities) -> Obstacle:
        if abilities.filters.intersection(useful_filters(self._on_ptp_port)):
            return Obstacle(
                f"{shown} stamps other traffic for another program, and cannot stamp ours too; "
                "stop that program, or use another card"
            )
        if abilities.filters.intersection(useful_filters(on_ptp_port=True)):
            return Obstacle(
                f"{shown} stamps only PTP messages; "
                f"set `listen` to port {EVENT_PORT}, and call this node at that port"
            )
        return Obstacle(f"{shown} cannot stamp UDP datagrams that arrive; use another card")


def _refusal(name: str, error: OSError) -> Obstacle:
    return Obstacle(
        f"{escape(name)} refuses to stamp ({error.strerror}); "
        "name the physical card, such as each member of a bond",
        passing=error.errno in _PASSING,
    )
