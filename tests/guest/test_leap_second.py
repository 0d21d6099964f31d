"""The kernel inserts a real leap second."""

import itertools
from pathlib import Path

from gcsnode import Clock
from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.clock.host_clock import host_now, read_pair
from gcsnode.daemon.clock.system_clock.kernel import (
    ADJ_MAXERROR,
    ADJ_STATUS,
    STA_INS,
    STA_UNSYNC,
    Timex,
    adjtimex,
)
from gcsnode.daemon.references.kernel_state import read_kernel_state
from scripts.benchmarks.measuring import wait_for
from scripts.support import guest
from scripts.support.chrony_tools import SteeringChronyd, find_chrony
from tests.cluster.harness import SYSTEM_REFERENCE
from tests.cluster.ntp_servers import ScriptedServer
from tests.guest.evening import Evening

EXAMPLE = Path(__file__).parents[2] / "scripts" / "examples" / "chrony.conf"


def prepare():
    return None if find_chrony() else "chrony is absent"


def announce_leap():
    """As unsynchronized, in which state the call's result says nothing of the leap."""
    guest.require_inside()
    adjtimex(Timex(modes=ADJ_MAXERROR | ADJ_STATUS, maxerror=1000, status=STA_INS | STA_UNSYNC))


def start(*nodes):
    """Before the date is set, as a busy guest can take over a minute to start a daemon."""
    for node in nodes:
        node.launch()
    wait_for(lambda: all(node.events(0, "started") for node in nodes), 240)


def is_following(cluster):
    status = cluster.status(0)
    return (status["state"], status["source"]) == ("synced", "reference")


def test_no_bound_breaks_in_either_mode_and_a_smear_never_steps(make_cluster, cleanup):
    nodes = {mode: make_cluster("line:1", sync=f'leap = "{mode}"') for mode in ("step", "smear")}
    start(*nodes.values())
    evening = Evening(25 * SECOND)
    announce_leap()
    for node in nodes.values():
        node.append(0, SYSTEM_REFERENCE)
        node.reload(0)
    for node in nodes.values():
        node.until(lambda node=node: is_following(node))
        assert node.warns(0, "not synchronized")
    clocks = {mode: cleanup.enter_context(Clock(node.run_dir(0))) for mode, node in nodes.items()}
    readings = {mode: [] for mode in nodes}

    for _, (mode, clock) in zip(evening.moments(15), itertools.cycle(clocks.items())):
        before, reading, after = host_now(), clock.now(), host_now()
        readings[mode].append(reading)
        if evening.since_midnight(before) < 0 <= evening.since_midnight(after):
            continue  # UTC went back in between
        # A smear is on purpose, so only the bound to UTC covers it.
        bound_ns = reading.error_ns if mode == "step" else reading.utc_error_ns
        earliest, latest = evening.utc(before) - bound_ns, evening.utc(after) + bound_ns
        assert earliest <= reading.time_ns <= latest, (mode, evening.since_midnight(), reading)

    pair = read_pair()
    assert abs(pair.other_ns - evening.utc(pair.host_ns)) < MILLISECOND, "there was no leap"
    stepped, smeared = readings["step"], readings["smear"]
    assert len({reading.epoch for reading in stepped}) == 2
    assert stepped[-1].state == smeared[-1].state == "synced"
    assert stepped[-1].error_ns < 100 * MILLISECOND
    assert len({reading.epoch for reading in smeared}) == 1
    assert all(old.time_ns < new.time_ns for old, new in itertools.pairwise(smeared))


def test_a_fed_chronyd_keeps_the_system_clock_right(make_cluster, cleanup, tmp_path):
    server = cleanup.enter_context(ScriptedServer(leap=1))
    server.answers = False
    node = make_cluster("line:1")
    feed = node.folder / "feed.sock"
    node.append(0, f'{server.reference}[serve]\nchrony_socket = "{feed}"\n')
    start(node)
    evening = Evening(35 * SECOND)
    server.clock, server.answers = evening.utc, True
    refclock = EXAMPLE.read_text().replace("/run/chrony.gcsnode.sock", str(feed))
    cleanup.enter_context(SteeringChronyd(tmp_path, [refclock]))
    node.until(lambda: read_kernel_state().status & STA_INS)

    errors = []
    for _ in evening.moments(20):
        pair = read_pair()
        if evening.since_midnight() > 3 * SECOND:  # as late as real servers are
            server.fields["leap"] = 0
        if abs(evening.since_midnight(pair.host_ns)) > 100 * MILLISECOND:  # the kernel's next tick
            errors.append(abs(pair.other_ns - evening.utc(pair.host_ns)))
    print(f"the system clock was at most {max(errors) / MILLISECOND:.2f} ms from UTC")
    assert max(errors) < 200 * MILLISECOND  # an emulated processor is slow, but not a second slow
    node.until(lambda: not node.warns(0, "chronyd"))
