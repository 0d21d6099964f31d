"""Follows an NTP server across a long path that queues, beside chrony, and judges by true time.

    python -m scripts.benchmarks.bench_ntp_path [--minutes 40] [--poll 64] [--pairs 4]

Each pair is one gcsnode and one `chronyd -x`, on this host's oscillator, with a server of their
own. The server's clock is the true time: it runs up to 50 ppm from the host's, and wanders. The
n-th request of each client meets the same queues. Half of the paths are also congested now and
then. It all runs on loopback, and is mostly idle.
"""

import argparse
import contextlib
import math
import random
import statistics
import tempfile
import time
from pathlib import Path

import attrs
import trio

from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import host_now, read_pair
from gcsnode.daemon.formats import ntp
from gcsnode.daemon.net.udp import Arrival, StampedSocket
from scripts.support.chrony_tools import Chronyd, require_chrony

ONE_WAY_NS, MEAN_QUEUE_NS = 10 * MILLISECOND, MILLISECOND
CONGESTION_NS = 20 * MILLISECOND, 60 * MILLISECOND
WANDER = 1e-9  # the frequency's random walk in a second
# In polls: the start that is not judged, and congestion for the last part of each period.
SETTLING, PERIOD, CONGESTED = 8, 16, 4
SYSTEM_TIME, LEAP_STATUS = 4, -1  # columns of `chronyc -c tracking`


class TrueTime:
    def __init__(self, generator: random.Random, seconds: int) -> None:
        self.began_ns, self._start_ns = host_now(), time.time_ns()
        frequency, self._ahead = generator.uniform(-50, 50) * PPM, [20.0 * MILLISECOND]
        for _ in range(seconds):
            frequency += generator.gauss(0, WANDER)
            self._ahead.append(self._ahead[-1] + frequency * SECOND)

    def at(self, host_ns: int) -> int:
        second, rest_ns = divmod(max(0, host_ns - self.began_ns), SECOND)
        before, after = self._ahead[second : second + 2]
        ahead_ns = round(before + (after - before) * rest_ns / SECOND)
        return self._start_ns + host_ns - self.began_ns + ahead_ns


@attrs.define(eq=False)
class Server:
    """A server and the path to it, for one client."""

    truth: TrueTime
    socket: StampedSocket
    generator: random.Random
    congested_poll_ns: int | None  # None for a path that is never congested
    requests: int = 0
    errors: list[float] = attrs.Factory(list)  # of the client

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                await self.socket.wait_readable()
                for arrival in self.socket.drain()[0]:
                    nursery.start_soon(self._answer, arrival)

    async def _answer(self, arrival: Arrival) -> None:
        self.requests += 1
        request = ntp.parse_request(arrival.data)
        there_ns, back_ns = self._delay(), self._delay()
        there_ns += self._congestion(arrival.host_ns)
        await trio.sleep((there_ns + back_ns) / SECOND)
        received = ntp.to_timestamp(self.truth.at(arrival.host_ns + there_ns))
        reply = ntp.Packet(0, request.version, ntp.SERVER_MODE, 1, request.poll, -20)._replace(
            reference_id=b"GPS\0",
            reference_time=received,
            origin=request.transmit,
            receive=received,
        )
        # If this process wakes late, that counts as time in the server, and not on the path.
        data = ntp.with_transmit(ntp.build(reply), self.truth.at(host_now() - back_ns))
        self.socket.send(data, arrival.address)

    def _delay(self) -> int:
        return ONE_WAY_NS + round(self.generator.expovariate(1 / MEAN_QUEUE_NS))

    def _congestion(self, host_ns: int) -> int:
        queue_ns = self.generator.randrange(*CONGESTION_NS)
        if self.congested_poll_ns is None:
            return 0
        polls = (host_ns - self.truth.began_ns) / self.congested_poll_ns
        return queue_ns if polls % PERIOD >= PERIOD - CONGESTED else 0


class Pair:
    def __init__(
        self, stack: contextlib.ExitStack, seed: int, poll: int, seconds: int, congested: bool
    ) -> None:
        self.congested, self.truth = congested, TrueTime(random.Random(-seed), seconds + 300)
        self.ours, self.theirs = (
            Server(
                self.truth,
                stack.enter_context(StampedSocket.bind("127.0.0.1", 0)),
                random.Random(seed),
                poll * SECOND if congested else None,
            )
            for _ in range(2)
        )
        self.epochs, self.broken_bounds = set(), 0
        self._stack, self._poll, self._seconds = stack, poll, seconds

    def start(self) -> None:
        stack, poll = self._stack, self._poll
        reference = f'[[reference]]\nkind = "ntp"\naddress = "127.0.0.1:{self.ours.socket.port}"\n'
        reference += "" if poll == 64 else f'poll = "{poll}s"'
        layout = Layout(load_topology("line:1"), (0.0,), (0,), {}, extra={0: reference})
        self._cluster = stack.enter_context(LocalCluster(layout))
        power = round(math.log2(poll))
        line = f"server 127.0.0.1 port {self.theirs.socket.port} iburst"
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        chronyd = Chronyd(folder, [f"{line} minpoll {power} maxpoll {power}"], self._seconds + 200)
        self._console = stack.enter_context(stack.enter_context(chronyd).open_console())

    def look(self) -> None:
        self._console.stdin.write("tracking\n")
        self._console.stdin.flush()
        row, system = self._console.stdout.readline().strip().split(","), read_pair()
        [record] = self._cluster.read_clocks().records
        if row[LEAP_STATUS] != "Normal" or record is None or record.source != "reference":
            raise RuntimeError("a client does not follow its server")
        true_ns = self.truth.at(system.host_ns)
        self.theirs.errors.append(system.other_ns - true_ns + float(row[SYSTEM_TIME]) * SECOND)
        self.ours.errors.append(record.time_at(system.host_ns) - true_ns)
        self.broken_bounds += abs(self.ours.errors[-1]) > record.error_at(system.host_ns)
        self.epochs.add(record.epoch)


async def watch(pairs: list[Pair], poll: int, seconds: int) -> None:
    async with trio.open_nursery() as nursery:
        for pair in pairs:
            nursery.start_soon(pair.ours.run)
            nursery.start_soon(pair.theirs.run)
        end = trio.current_time() + seconds
        for pair in pairs:
            pair.start()
        await trio.sleep(max(30, SETTLING * poll))
        while trio.current_time() < end:
            for pair in pairs:
                pair.look()
            await trio.sleep(max(1, poll / 8))
        nursery.cancel_scope.cancel()


def root_mean_square(errors: list[float]) -> float:
    return math.sqrt(statistics.fmean(error**2 for error in errors))


def report(name: str, pairs: list[Pair]) -> None:
    totals = []
    for client, servers in (
        ("gcsnode", [pair.ours for pair in pairs]),
        ("chrony", [pair.theirs for pair in pairs]),
    ):
        errors = [abs(error) for server in servers for error in server.errors]
        totals.append(root_mean_square(errors))
        figures = totals[-1], statistics.median(errors), max(errors)
        each = ", ".join(format_duration(root_mean_square(server.errors)) for server in servers)
        requests = round(statistics.fmean(server.requests for server in servers))
        print(
            f"| {name} | {client} | {' | '.join(map(format_duration, figures))} "
            f"| {requests} | {each} |"
        )
    print(f"| {name} | ratio | {totals[0] / totals[1]:.2f} | | | | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=40)
    parser.add_argument("--poll", type=int, default=64, choices=[2**n for n in range(8)])
    parser.add_argument("--pairs", type=int, default=4, help="for each kind of path")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    seconds, first = round(options.minutes * 60), options.seed * 1000
    if seconds <= max(60, PERIOD * options.poll):
        parser.error(f"run for longer than a minute, and than {PERIOD} polls")
    require_chrony()
    with contextlib.ExitStack() as stack:
        pairs = [
            Pair(stack, first + number, options.poll, seconds, congested=number % 2 == 1)
            for number in range(2 * options.pairs)
        ]
        trio.run(watch, pairs, options.poll, seconds)
    print("| Path | Client | RMS | Median | Worst | Requests | RMS of each |")
    print("|---|---|---|---|---|---|---|")
    report("queueing", [pair for pair in pairs if not pair.congested])
    report("congested", [pair for pair in pairs if pair.congested])
    steps = sum(len(pair.epochs) - 1 for pair in pairs)
    print(f"\ngcsnode: {steps} steps, {sum(each.broken_bounds for each in pairs)} broken bounds")


if __name__ == "__main__":
    main()
