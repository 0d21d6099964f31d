"""True local skew of three nodes on emulated network cards, beside ptp4l and chrony.

    python -m scripts.benchmarks.bench_cards [KIND ...] [--seconds N]

Each kind of card takes one boot of the guest kernel, which needs root. gcsnode has its defaults;
the others make eight exchanges a second. The cards are ideal, so this measures only the software.
"""

import argparse
import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from gcsnode.client.control import ControlError
from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import Clocks, LocalCluster
from gcsnode.cluster.skews import Skews
from gcsnode.config.quantities import format_duration
from gcsnode.config.topology import load_topology
from gcsnode.daemon.net.cards.device import ClockDevice
from gcsnode.daemon.net.cards.interfaces import SENDS_OFF, SENDS_ON, Filter
from gcsnode.daemon.net.cards.ptp import EVENT_PORT
from scripts.benchmarks.comparison.chrony_cluster import true_errors
from scripts.benchmarks.measuring import spread
from scripts.support import guest
from scripts.support.chrony_tools import Chronyd, require_chrony
from scripts.support.emulated_cards import CardHosts, card_times, load_module
from scripts.support.linuxptp import Ptp4l, fetch_linuxptp

KINDS = {"all": (), "ptp-only": ("ptp_only=1",), "imprecise": ("precise=0",)}

_LAYOUT = Layout.draw(load_topology("ring:3"))
_SETTLE_SECONDS, _PATIENCE_SECONDS, _PAUSE_SECONDS = 12, 120, 0.25
# The daemons may not turn stamping on again once the benchmark has turned it off.
_WITHOUT_NET_ADMIN = ("setpriv", "--bounding-set=-net_admin")

Reader = Callable[[], Sequence[float | None]]


class Watched:
    """gcsnode's cluster. Every look at it also checks the error bounds against the true clocks."""

    def __init__(self, cluster: LocalCluster) -> None:
        self.cluster = cluster
        self.history: list[Clocks] = []

    def times(self) -> list[int | None]:
        self.history.append(self.cluster.read_clocks())
        return self.history[-1].times

    def peers(self) -> list[dict]:
        answers = (self.cluster.ask(node, "peers") for node in self.cluster.nodes)
        return [peer for answer in answers for peer in answer["peers"]]

    def has_links_of(self, kind: str) -> bool:
        with contextlib.suppress(ControlError):
            links = {(peer["state"], peer["timestamps"]) for peer in self.peers()}
            return links == {("up", kind)} and set(self.cluster.read_clocks().states) == {"synced"}
        return False

    def until(self, condition: Callable[[], bool]) -> None:
        """Waits for the condition, and then for the clocks to settle."""
        for _ in _ticks(_PATIENCE_SECONDS, pause=1):
            self.times()
            if condition():
                break
        else:
            logs = "\n".join(self.cluster.log(node) for node in self.cluster.nodes)
            raise TimeoutError(f"the cluster did not get there:\n{self.peers()}\n{logs}")
        for _ in _ticks(_SETTLE_SECONDS):
            self.times()

    def verdict(self) -> str:
        """Of all that was seen since the last verdict, the changes between phases included."""
        synced = [clocks for clocks in self.history if set(clocks.states) == {"synced"}]
        self.history = self.history[-1:]
        readings = [
            (abs(time - clocks.times[0]), record.error_at(clocks.host_ns))
            for clocks in synced
            for time, record in zip(clocks.times[1:], clocks.records[1:], strict=True)
        ]
        broken = sum(error > bound for error, bound in readings)
        steps = len({tuple(record.epoch for record in clocks.records) for clocks in synced}) - 1
        peers = self.peers()
        kinds = "/".join(sorted({str(peer["timestamps"]) for peer in peers}))
        delta = format_duration(max(peer["delta_ns"] or 0 for peer in peers))
        bound = format_duration(statistics.median(bound for _, bound in readings))
        return (
            f"{kinds} stamps, delta {delta}, median bound {bound}, "
            f"{broken} of {len(readings)} bounds broken, {steps} steps"
        )


def _ticks(seconds: float, pause: float = _PAUSE_SECONDS) -> Iterator[None]:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield
        time.sleep(pause)


def measure(readers: Mapping[str, Reader], seconds: float) -> None:
    skews = {name: Skews(_LAYOUT.topology.edges) for name in readers}
    for _ in _ticks(seconds):
        for name, read in readers.items():
            if None not in (times := read()):
                skews[name].add(times)
    for name, each in skews.items():
        print(
            f"  {name:38}{spread(each.local) if each.local else 'never synchronized'}", flush=True
        )


def start_gcsnode(stack: contextlib.ExitStack, hosts: CardHosts, ptp_only: bool) -> Watched:
    port = EVENT_PORT if ptp_only else 7319
    endpoints = [f"{hosts.address(node)}:{port}" for node in hosts.nodes]
    prefixes = {node: [*hosts.prefix(node), *_WITHOUT_NET_ADMIN] for node in hosts.nodes}
    cluster = LocalCluster(_LAYOUT, endpoints=endpoints, prefixes=prefixes, start_all=False)
    stack.enter_context(cluster)
    for node in hosts.nodes:
        hosts.set_stamping(node, SENDS_ON, Filter.PTP_EVENTS if ptp_only else Filter.ALL)
        path = cluster.configuration_path(node)
        path.write_text(f'hardware_timestamps = ["{hosts.card(node)}"]\n{path.read_text()}')
    for node in hosts.nodes:
        cluster.start(node)
    return Watched(cluster)


def start_ptp4l(stack: contextlib.ExitStack, hosts: CardHosts, domain: int) -> list[Ptp4l]:
    roles = [{"masterOnly": 1}, {"slaveOnly": 1}, {"slaveOnly": 1}]
    return [
        stack.enter_context(Ptp4l(hosts.card(n), hosts.prefix(n), {"domainNumber": domain, **role}))
        for n, role in enumerate(roles)
    ]


def read_cards(stack: contextlib.ExitStack, hosts: CardHosts) -> Reader:
    clocks = [ClockDevice.open(hosts.clock_number(node)) for node in hosts.nodes]
    for clock in clocks:
        stack.callback(clock.close)
    return lambda: card_times(clocks)


def start_chrony(stack: contextlib.ExitStack, hosts: CardHosts, ptp_only: bool) -> Reader:
    """Two clients of one server, with the lines that chrony's manual gives for a local network."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    daemons = []
    for node in hosts.nodes:
        lines = ["bindaddress 0.0.0.0", "bindacqaddress 0.0.0.0", "port 123", "allow"]
        lines += [f"hwtimestamp {hosts.card(node)} minpoll -3" + " rxfilter ptp" * ptp_only]
        lines += [f"ptpport {EVENT_PORT}"] * ptp_only
        # All share one oscillator, so a wrong frequency keeps them from starting out perfect.
        (folder / f"{node}.drift").write_text(f"{_LAYOUT.drifts[node] * 1e6:.3f} 10\n")
        server = f"server {hosts.address(0)} port {EVENT_PORT if ptp_only else 123}"
        client = [f"{server} xleave minpoll -3 maxpoll -3 extfield F323"]
        client += [f"driftfile {folder / f'{node}.drift'}"]
        lines += client if node else ["local stratum 1"]
        daemon = Chronyd(folder / str(node), lines, 900, hosts.prefix(node))
        daemons.append(stack.enter_context(daemon))
    consoles = [stack.enter_context(daemon.open_console()) for daemon in daemons]

    def say_stamps() -> None:
        rows = [row for daemon in daemons[1:] for row in daemon.query("ntpdata")]
        print(f"    chrony's stamps: {'/'.join(sorted({k for row in rows for k in row[28:30]}))}")

    stack.callback(say_stamps)
    return lambda: true_errors(consoles)


def run(kind: str, seconds: float) -> None:
    load_module(*KINDS[kind])
    ptp_only = kind == "ptp-only"
    print(f"Cards: {kind}. The worst true skew among three nodes, over {seconds:g} s", flush=True)
    with contextlib.ExitStack() as stack:
        hosts = stack.enter_context(CardHosts(range(3)))
        with contextlib.ExitStack() as rivals:
            ptp_hosts = rivals.enter_context(CardHosts(range(3, 6)))
            start_ptp4l(rivals, ptp_hosts, domain=1)
            chrony = start_chrony(rivals, rivals.enter_context(CardHosts(range(6, 9))), ptp_only)
            ours = start_gcsnode(stack, hosts, ptp_only)
            ours.until(lambda: ours.has_links_of("hardware"))
            ptp4l = read_cards(rivals, ptp_hosts)
            readers = {"ptp4l (the cards' clocks)": ptp4l, "chrony": chrony, "gcsnode": ours.times}
            measure(readers, seconds)
            print(f"    {ours.verdict()}")
        with contextlib.ExitStack() as sharing:
            steering = start_ptp4l(sharing, hosts, domain=0)
            ours.until(lambda: all(each.is_locked() for each in steering[1:]))
            readers = {"ptp4l on gcsnode's cards": read_cards(sharing, hosts)}
            measure(readers | {"gcsnode while ptp4l steers them": ours.times}, seconds)
            print(f"    {ours.verdict()}; ptp4l had {sum(p.faults() for p in steering)} faults")
        for node in hosts.nodes:
            hosts.set_stamping(node, SENDS_OFF, Filter.NONE)
            ours.times()
        ours.until(lambda: ours.has_links_of("kernel"))
        measure({"gcsnode once the cards stop stamping": ours.times}, seconds / 2)
        print(f"    {ours.verdict()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"of {', '.join(KINDS)}")
    parser.add_argument("--seconds", type=float, default=30, help="of each measurement")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"{unknown.pop()} is no kind of card; use {', '.join(KINDS)}")
    if guest.is_inside():
        return run(options.kinds[0], options.seconds)
    if reason := guest.unavailable():
        sys.exit(reason)
    require_chrony()
    fetch_linuxptp()
    for kind in options.kinds or KINDS:
        arguments = ["-m", __spec__.name, kind, f"--seconds={options.seconds}"]
        if status := guest.run_python(
            arguments, seconds=round(600 + 3 * options.seconds)
        ).returncode:
            sys.exit(status)
    return None


if __name__ == "__main__":
    main()
