"""Real delays between processes on this host, without any privilege."""

import contextlib
import heapq
import itertools
import multiprocessing
import os
import select
import signal
import socket
import struct
import time
from collections.abc import Callable
from typing import NamedTuple

Address = tuple[str, int]
Delay = Callable[[], float]  # of the next datagram, in seconds
Filter = Callable[[bytes], bool]  # whether a datagram passes

_SO_TIMESTAMPNS = 35
_SPIN = 0.0003


class _Way(NamedTuple):
    exit: socket.socket
    delay: Delay
    carries: Filter


class Relay:
    """A process that holds datagrams back. Add all routes before entering it."""

    def __init__(self, exact: bool = False) -> None:
        """Waking up adds tens of microseconds to each delay. To be `exact`, it spins instead."""
        self._early = _SPIN if exact else 0.0
        self._ways: dict[socket.socket, _Way] = {}  # by the socket at which a datagram arrives
        self._far_ends: dict[socket.socket, Address] = {}

    def route(
        self, target: Address, there: Delay, back: Delay, carries: Filter = lambda _: True
    ) -> Address:
        """An address that leads to `target`, for one client."""
        front, rear = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
        for each in (front, rear):
            with contextlib.suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            each.bind((f"127.3.0.{len(self._ways) // 2 + 1}", 0))
        self._ways |= {front: _Way(rear, there, carries), rear: _Way(front, back, carries)}
        self._far_ends[rear] = target
        return front.getsockname()

    def __enter__(self) -> None:
        self._process = multiprocessing.get_context("fork").Process(target=self._run, daemon=True)
        self._process.start()

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        for each in self._ways:
            each.close()

    def _run(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        with contextlib.suppress(OSError):  # or a busy machine adds milliseconds of its own
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        orphaned = multiprocessing.parent_process().sentinel
        held, order = [], itertools.count()
        sink = socket.socket(type=socket.SOCK_DGRAM)
        sink.bind(("127.3.0.1", 0))
        while True:
            if held and 0 < (due := held[0][0]) - time.monotonic() <= self._early:
                for _ in range(2):  # a cold network stack sends up to 30 us later than a warm one
                    sink.sendto(b"", sink.getsockname())
                    sink.recv(1)
                while time.monotonic() < due:
                    pass
            while held and held[0][0] <= time.monotonic():
                *_, data, way_out = heapq.heappop(held)
                if way_out in self._far_ends:
                    way_out.sendto(data, self._far_ends[way_out])
            pause = max(0, held[0][0] - self._early - time.monotonic()) if held else None
            for way_in in select.select([*self._ways, orphaned], [], [], pause)[0]:
                if way_in == orphaned:
                    return
                data, stamps, _, self._far_ends[way_in] = way_in.recvmsg(2048, 64)
                way = self._ways[way_in]
                if way.carries(data):
                    due = _arrival(stamps) + way.delay()
                    heapq.heappush(held, (due, next(order), data, way.exit))


def _arrival(stamps: list[tuple[int, int, bytes]]) -> float:
    """When the kernel received a datagram, on the monotonic clock."""
    system_ns, now = time.time_ns(), time.monotonic()  # in this order, so that it is never early
    if not stamps:
        return now
    seconds, nanoseconds = struct.unpack("ll", stamps[0][2])
    return now - max(0, system_ns - seconds * 10**9 - nanoseconds) / 1e9
