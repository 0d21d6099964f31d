"""Asks network interfaces what they can stamp, and turns stamping on.

The requests and their layouts are those of linux/net_tstamp.h, ethtool.h and rtnetlink.h.
"""

import array
import enum
import errno
import fcntl
import socket
import struct
import sys
from typing import NamedTuple

from gcsnode.daemon.net.cards.device import ClockDevice
from gcsnode.daemon.net.send_stamps import withholds_payloads

_SIOCGIFFLAGS, _SIOCETHTOOL, _SIOCSHWTSTAMP, _SIOCGHWTSTAMP = 0x8913, 0x8946, 0x89B0, 0x89B1
_ETHTOOL_GET_TS_INFO = 0x41
_IFREQ_BYTES = 40
_IFF_UP = 1
_BOTH_WAYS_IN_HARDWARE = 0x01 | 0x04 | 0x40
_TIMESTAMPING_INFO = struct.Struct("IIiI12xI12x")
_SETTING = struct.Struct("iii")
_RTM_NEWLINK, _RTM_GETLINK, _NLM_F_REQUEST, _IFLA_CARRIER_CHANGES = 16, 18, 1, 35
_LINK_MESSAGE = struct.Struct("IHH8x4xi8x")  # length, type, flags and the interface's index
_ATTRIBUTE = struct.Struct("HH")  # length and type

SENDS_OFF, SENDS_ON = 0, 1


class Filter(enum.IntEnum):
    """Which arrivals a card stamps. There are more, none of which takes in our probes."""

    NONE = 0
    ALL = 1
    PTP_UDP_EVENTS = 6
    PTP_UDP_SYNC = 7
    PTP_UDP_DELAY_REQUESTS = 8
    PTP_EVENTS = 12
    PTP_DELAY_REQUESTS = 14


# Each filter that takes in a wrapped probe, best first, and the filters whose arrivals it includes.
_INCLUDES = {
    Filter.PTP_EVENTS: range(Filter.PTP_UDP_EVENTS, Filter.PTP_DELAY_REQUESTS + 1),
    Filter.PTP_UDP_EVENTS: range(Filter.PTP_UDP_EVENTS, Filter.PTP_UDP_DELAY_REQUESTS + 1),
    Filter.ALL: range(32),
    Filter.PTP_DELAY_REQUESTS: range(0),
    Filter.PTP_UDP_DELAY_REQUESTS: range(0),
}


class Abilities(NamedTuple):
    clock: int  # the N of /dev/ptpN
    filters: frozenset[int]


class Setting(NamedTuple):
    """One for the whole card, which all programs share."""

    sends: int
    arrivals: int


def useful_filters(on_ptp_port: bool) -> list[Filter]:
    return list(_INCLUDES) if on_ptp_port else [Filter.ALL]


def widen(current: Setting, offered: frozenset[int], on_ptp_port: bool) -> Setting | None:
    """A setting that stamps our probes, and all that `current` stamps for other programs."""
    sends = SENDS_ON if current.sends == SENDS_OFF else current.sends  # the one-step modes do too
    useful = useful_filters(on_ptp_port)
    if current.arrivals in useful:
        return Setting(sends, current.arrivals)
    for each in useful:
        if each in offered and current.arrivals in (Filter.NONE, *_INCLUDES[each]):
            return Setting(sends, each)
    return None


class Interfaces:
    """The host's interfaces. Each method may raise OSError, and may wait for the kernel's lock."""

    def names(self) -> dict[str, int]:
        """With their indexes."""
        return {name: index for index, name in socket.if_nameindex()}

    def is_up(self, name: str) -> bool:
        (flags,) = struct.unpack_from("16xH", _request(_SIOCGIFFLAGS, name, 0))
        return bool(flags & _IFF_UP)

    def carrier_changes(self, name: str) -> int:
        """How often the link has come or gone. /sys may show another network namespace's."""
        index = socket.if_nametoindex(name)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
            kernel.send(_LINK_MESSAGE.pack(_LINK_MESSAGE.size, _RTM_GETLINK, _NLM_F_REQUEST, index))
            reply = kernel.recv(1 << 16)
        position = _LINK_MESSAGE.size if _LINK_MESSAGE.unpack_from(reply)[1] == _RTM_NEWLINK else 0
        while 0 < position < len(reply):
            length, kind = _ATTRIBUTE.unpack_from(reply, position)
            if kind == _IFLA_CARRIER_CHANGES:
                return int.from_bytes(reply[position + 4 : position + length], sys.byteorder)
            position += max(_ATTRIBUTE.size, length + -length % 4)
        raise OSError(errno.ENODEV, "No such device")

    def abilities(self, name: str) -> Abilities | None:
        """None unless it has a clock, and can stamp both sends and arrivals by it."""
        question = _TIMESTAMPING_INFO.pack(_ETHTOOL_GET_TS_INFO, 0, 0, 0, 0)
        answer = _exchange(_SIOCETHTOOL, name, question)
        _, stamping, clock, _, filters = _TIMESTAMPING_INFO.unpack(answer)
        if clock < 0 or stamping & _BOTH_WAYS_IN_HARDWARE != _BOTH_WAYS_IN_HARDWARE:
            return None
        return Abilities(clock, frozenset(bit for bit in range(32) if filters >> bit & 1))

    def setting(self, name: str) -> Setting:
        _, sends, arrivals = _SETTING.unpack(_exchange(_SIOCGHWTSTAMP, name, bytes(_SETTING.size)))
        return Setting(sends, arrivals)

    def change(self, name: str, setting: Setting) -> Setting:
        """Needs CAP_NET_ADMIN. Returns what the driver made of it, which may stamp more."""
        answer = _exchange(_SIOCSHWTSTAMP, name, _SETTING.pack(0, *setting))
        _, sends, arrivals = _SETTING.unpack(answer)
        return Setting(sends, arrivals)

    def hides_sending_card(self) -> bool:
        return withholds_payloads()

    def open_clock(self, number: int) -> ClockDevice:
        return ClockDevice.open(number)


def _exchange(request: int, name: str, question: bytes) -> bytes:
    buffer = array.array("B", question)
    _request(request, name, buffer.buffer_info()[0])
    return buffer.tobytes()


def _request(request: int, name: str, address: int) -> bytes:
    ifreq = struct.pack("16sP", name.encode(errors="surrogateescape"), address)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        return fcntl.ioctl(handle, request, ifreq.ljust(_IFREQ_BYTES, b"\0"))
