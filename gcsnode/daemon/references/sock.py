"""Receives the samples that gpsd sends to chrony."""

import socket
from pathlib import Path

import trio

from gcsnode.daemon.clock.host_clock import ClockPair, read_pair
from gcsnode.daemon.formats import sock
from gcsnode.daemon.references.sample import Listener, Sample
from gcsnode.daemon.references.socket_file import SocketFile, SocketFiles
from gcsnode.daemon.references.system_history import SystemHistory

_WATCH_SECONDS = 0.25
_SHORTEST_GAP_SECONDS = 1 / 16
_SILENCE_SECONDS = 5.0
_RETRY_SECONDS = 1.0
_MOST_PER_READ = 64
_LONGEST_READ = 64  # more than a sample, so that a longer datagram shows
_NO_SAMPLES = (
    "no samples arrive; gpsd must have a fix, and must start after this socket is made, "
    "which `systemctl restart gcsnode-gpsd` sees to"
)


async def follow_sock(path: Path, listener: Listener, files: SocketFiles) -> None:
    while True:
        try:
            file = files.open(path)
        except OSError as error:
            listener.trouble(f"cannot create {path}: {error.strerror or error}")
        else:
            await _receive(file, listener)
            listener.trouble(f"{path} was removed or replaced")
        await trio.sleep(_RETRY_SECONDS)


async def _receive(file: SocketFile, listener: Listener) -> None:
    history = SystemHistory()
    history.add(read_pair())
    latest: Sample | None = None
    heard_at = trio.current_time()
    while file.is_in_place():
        with trio.move_on_after(_WATCH_SECONDS):
            await trio.lowlevel.wait_readable(file.socket)
        waiting = _read_waiting(file.socket)
        history.add(read_pair())
        if waiting:
            heard_at = trio.current_time()
            outcome = _newest_sample(waiting, history)
            if isinstance(outcome, str):
                listener.trouble(f"refused a sample: {outcome}")
            elif latest and outcome.host_ns - outcome.uncertainty_ns <= latest.host_ns:
                listener.trouble("refused a sample: it is no newer than the last")
            else:
                latest = outcome
                listener.sample(outcome)
            await trio.sleep(_SHORTEST_GAP_SECONDS)
        elif trio.current_time() - heard_at > _SILENCE_SECONDS:
            heard_at = trio.current_time()
            listener.trouble(_NO_SAMPLES)


def _read_waiting(receiver: socket.socket) -> list[bytes]:
    waiting = []
    for _ in range(_MOST_PER_READ):
        try:
            waiting.append(receiver.recv(_LONGEST_READ))
        except OSError:
            break
    return waiting


def _newest_sample(datagrams: list[bytes], history: SystemHistory) -> Sample | str:
    reason = ""
    for data in reversed(datagrams):
        parsed = sock.parse(data)
        if isinstance(parsed, sock.Refusal):
            reason = parsed.value
        elif isinstance(moment := history.locate(parsed.system_ns), ClockPair):
            time_ns = parsed.system_ns + parsed.offset_ns
            uncertainty_ns = moment.uncertainty_ns + parsed.rounding_ns
            return Sample(moment.host_ns, time_ns, uncertainty_ns, parsed.leap)
        else:
            reason = moment.value
    return reason
