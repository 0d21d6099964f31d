"""Hosts in the guest, each a network namespace with one of the emulated cards of `stampnic`."""

import contextlib
import re
import socket
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from gcsnode.daemon.net.cards.device import ClockDevice
from scripts.support import guest

CARDS = 16

_SET_STAMPING = """
import sys
from gcsnode.daemon.net.cards.interfaces import Interfaces, Setting
Interfaces().change(sys.argv[1], Setting(int(sys.argv[2]), int(sys.argv[3])))
"""


def load_module(*parameters: str) -> None:
    """It cannot be unloaded, so the first parameters hold until the guest ends."""
    guest.require_inside()
    subprocess.run(["modprobe", "stampnic", f"cards={CARDS}", *parameters], check=True)


class CardHosts:
    """A context manager, with the methods of `Namespaces`. All cards hang on one switch."""

    def __init__(self, numbers: Iterable[int]) -> None:
        self._numbers = list(numbers)
        self.nodes = range(len(self._numbers))

    def __enter__(self) -> Self:
        guest.require_inside()
        with contextlib.ExitStack() as stack:
            for node in self.nodes:
                _ip(f"netns add {self.card(node)}")
                stack.callback(_ip, f"netns delete {self.card(node)}")
                self.plug_in(node)
                stack.callback(self.unplug, node)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def card(self, node: int) -> str:
        return f"stamp{self._numbers[node]}"

    def address(self, node: int) -> str:
        return f"198.18.0.{self._numbers[node] + 1}"

    def ipv6_address(self, node: int) -> str:
        return f"fd00::{self._numbers[node] + 1}"

    def prefix(self, node: int) -> list[str]:
        return ["ip", "netns", "exec", self.card(node)]

    def run(self, node: int, *command: str) -> str:
        command = (*self.prefix(node), *command)
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def plug_in(self, node: int) -> None:
        card = self.card(node)
        _ip(f"link set {card} netns {card}")
        _ip(
            "link set lo up",
            f"link set {card} up",
            f"address add {self.address(node)}/24 dev {card}",
            f"address add {self.ipv6_address(node)}/64 dev {card} nodad",
            namespace=card,
        )

    def unplug(self, node: int) -> None:
        """To the host, the card is gone."""
        if self.card(node) not in (name for _, name in socket.if_nameindex()):
            _ip(f"link set {self.card(node)} netns 1", namespace=self.card(node))

    def set_stamping(self, node: int, sends: int, arrivals: int) -> None:
        """As hwstamp_ctl does."""
        options = self.card(node), str(sends), str(int(arrivals))
        self.run(node, sys.executable, "-c", _SET_STAMPING, *options)

    def clock_number(self, node: int) -> int:
        """The module registers each card's clock in the order of the cards."""
        names = Path("/sys/class/ptp").glob("ptp*/clock_name")
        ours = [path.parent.name for path in names if path.read_text().strip() == "stampnic"]
        return sorted(int(re.sub(r"\D", "", name)) for name in ours)[self._numbers[node]]


def card_times(clocks: list[ClockDevice]) -> list[float]:
    """What the cards' clocks read at one instant, from a common origin."""
    first, second = ([clock.compare() for clock in clocks] for _ in range(2))
    instant, origin = first[-1].host_ns, first[0].other_ns
    return [
        (early.other_ns - origin)
        + (late.other_ns - early.other_ns)
        * (instant - early.host_ns)
        / (late.host_ns - early.host_ns)
        for early, late in zip(first, second, strict=True)
    ]


def _ip(*commands: str, namespace: str | None = None) -> None:
    options = ["-netns", namespace] if namespace else []
    text = "\n".join([*commands, ""])
    subprocess.run(["ip", *options, "-batch", "-"], input=text, text=True, check=True)
