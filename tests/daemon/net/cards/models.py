"""A host in virtual time, with network cards as their drivers present them."""

import errno
import random
import struct

from gcsnode.core.units import PPM, SECOND
from gcsnode.daemon.clock.host_clock import ClockPair
from gcsnode.daemon.net.cards.interfaces import Abilities, Filter, Setting

EVERYTHING = frozenset({Filter.NONE, Filter.ALL})
ONLY_PTP = frozenset({Filter.NONE, Filter.PTP_EVENTS})


class Time:
    def __init__(self):
        self.now = 1000 * SECOND


class CardClock:
    """Ticks in steps of 8 ns. A comparison is wrong by up to `window` either way."""

    method = "precise"

    def __init__(self, time, start=1_800_000_000 * SECOND, rate=30 * PPM, window=0):
        self.time, self.rate, self.window = time, rate, window
        self._anchor, self._start = time.now, start
        self._generator = random.Random(1)
        self.removed = self.closed = False

    def read(self):
        elapsed = self.time.now - self._anchor
        return (self._start + elapsed + round(elapsed * self.rate)) & ~7

    def steer(self, rate):
        self._start, self._anchor, self.rate = self.read(), self.time.now, rate

    def step(self, size):
        self._start += size

    def compare(self):
        if self.removed:
            raise OSError(errno.ENODEV, "No such device")
        error = self._generator.randint(-self.window, self.window)
        return ClockPair(self.time.now + error, self.read(), self.window + 50)

    def close(self):
        self.closed = True


class Card:
    def __init__(self, index, clock=None, filters=EVERYTHING):
        self.index, self.clock, self.filters = index, clock, filters
        self.up, self.tells_setting = True, True
        self.setting, self.changes = Setting(0, Filter.NONE), 0
        self.carrier_changes, self.has_forgotten = 1, False

    def flap(self):
        """As stmmac does, it stops stamping and does not say so."""
        self.carrier_changes, self.has_forgotten = self.carrier_changes + 2, True


class Host:
    """Stands in for `Interfaces`."""

    def __init__(self, time, **cards):
        self.cards = {"lo": Card(1), **cards}
        numbers = {card.clock for card in cards.values()} - {None}
        self.clocks = {n: CardClock(time, (n + 1) * 1000 * SECOND, n * 20 * PPM) for n in numbers}
        self.may_configure = self.may_read = self.allows_data = True

    def names(self):
        return {name: card.index for name, card in self.cards.items()}

    def is_up(self, name):
        return self.cards[name].up

    def carrier_changes(self, name):
        return self.cards[name].carrier_changes

    def abilities(self, name):
        card = self.cards[name]
        return None if card.clock is None else Abilities(card.clock, card.filters)

    def setting(self, name):
        if not self.cards[name].tells_setting:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        return self.cards[name].setting

    def change(self, name, setting):
        card = self.cards[name]
        if not self.may_configure:
            raise OSError(errno.EPERM, "Operation not permitted")
        assert setting.arrivals in card.filters or setting.arrivals == card.setting.arrivals
        card.setting, card.changes = setting, card.changes + 1
        card.has_forgotten = False
        return setting

    def hides_sending_card(self):
        return not self.allows_data

    def open_clock(self, number):
        if not self.may_read:
            raise OSError(errno.EACCES, "Permission denied")
        return self.clocks[number]


def pack_times(buffer, start, times):
    for number, time in enumerate(times):
        struct.pack_into("qI", buffer, start + 16 * number, *divmod(time, SECOND))
