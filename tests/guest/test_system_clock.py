"""`steer = true` on a real kernel. tests/daemon/system_clock has the logic, on a model of it."""

import os
import signal
import time

from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.daemon.clock.system_clock.kernel import STA_INS, KernelClock
from gcsnode.daemon.clock.system_clock.steering import LARGEST_TRIM
from gcsnode.daemon.references.kernel_state import read_kernel_state
from tests.cluster.harness import SYSTEM_REFERENCE
from tests.cluster.ntp_servers import ScriptedServer
from tests.guest.evening import Evening

STEER = "[system_clock]\nsteer = true\n"
NOBODY = 65534


def is_steered(cluster, node):
    return cluster.status(node)["system_clock"] == "steered"


def stepped_by():
    """Slews move both of these clocks, and steps only the first."""
    return max(time.time_ns() - time.monotonic_ns() for _ in range(5))


def begin_evening(cluster, server, lead_ns):
    """Only once the daemons run, as a busy guest may take half a minute to start them."""
    server.answers = False
    cluster.launch().until(lambda: all(cluster.status(node) for node in cluster.nodes))
    evening = Evening(lead_ns)
    KernelClock().step(-90 * SECOND)
    server.clock, server.answers = evening.utc, True
    return evening


def test_it_needs_one_capability_and_outlives_a_rival_and_a_kill(make_cluster):
    prefix = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    prefix += ["--pdeathsig=KILL"]
    alone = make_cluster("line:1", prefixes={0: prefix}, extra={0: STEER}, offsets=(-90 * SECOND,))
    for path in (alone.folder, alone.folder / "key", alone.run_dir(0)):
        os.chown(path, NOBODY, NOBODY)
    kernel, before = KernelClock(), stepped_by()
    assert alone.launch().processes[0].wait(120) == 2
    [refusal] = alone.log(0).splitlines()
    assert "CAP_SYS_TIME" in refusal
    assert not kernel.settings().synchronized

    prefix += ["--inh-caps=+sys_time", "--ambient-caps=+sys_time"]
    alone.launch().until(lambda: is_steered(alone, 0))
    assert abs(stepped_by() - before + 90 * SECOND) < 10 * MILLISECOND
    assert abs(alone.status(0)["system_offset_ns"]) < MILLISECOND
    assert kernel.settings().synchronized
    assert read_kernel_state().maximum_error_ns < 10 * MILLISECOND

    alone.edit(0, STEER, SYSTEM_REFERENCE)
    alone.processes[0].send_signal(signal.SIGHUP)
    alone.until(lambda: alone.warns(0, "the node would follow itself"))
    assert not alone.warns(0, "another program")

    kernel.step(4 * MILLISECOND)
    alone.until(lambda: alone.warns(0, "another program also sets the system clock"))
    alone.until(lambda: alone.ahead_of_system(0) > -3500 * MICROSECOND)
    alone.stop(0, signal.SIGKILL)
    assert kernel.slew_to_come() < 0
    alone.until(lambda: kernel.slew_to_come() == 0)
    time.sleep(1.1)
    assert min(abs(alone.ahead_of_system(0)) for _ in range(5)) < MILLISECOND
    assert abs(kernel.settings().rate - alone.history[-1].records[0].frequency) <= LARGEST_TRIM


def test_it_never_steps_again_through_a_smeared_leap_a_failover_and_a_restart(
    make_cluster, cleanup
):
    server = cleanup.enter_context(ScriptedServer(leap=1))
    sync = 'leap = "smear"\nprobe_rate = 4'
    ring = make_cluster("ring:3", extra={1: server.reference, 2: STEER}, sync=sync)
    evening = begin_evening(ring, server, 25 * SECOND)
    ring.until(lambda: is_steered(ring, 2))
    first, offsets = stepped_by(), []

    def watch_until(condition):
        def watched():
            assert abs(stepped_by() - first) < 200 * MICROSECOND
            assert not read_kernel_state().status & STA_INS
            assert read_kernel_state().synchronized
            offsets.append(min(abs(ring.ahead_of_system(1)) for _ in range(3)))
            time.sleep(0.2)
            return condition()

        ring.until(watched)

    watch_until(lambda: "smearing" in ring.status(2)["reason"])
    assert evening.since_midnight() < 0, "the guest was too slow to start"
    watch_until(lambda: evening.since_midnight() > 2 * SECOND)
    server.fields["leap"] = 0
    ring.stop(0, signal.SIGKILL)
    watch_until(lambda: ring.status(2)["root"] == "n1")
    assert ring.stop(2) == 0
    ring.launch(2)
    watch_until(lambda: is_steered(ring, 2) and ring.status(2)["state"] == "synced")
    print(f"the system clock was at most {max(offsets) / MICROSECOND:.0f} us from the neighbour")
    assert max(offsets) < 10 * MILLISECOND
    assert len(ring.events(2, "system clock stepped")) == 1
    assert "another program" not in ring.log(2)


def test_the_kernel_makes_a_leap_that_is_not_smeared(make_cluster, cleanup):
    server = cleanup.enter_context(ScriptedServer(leap=1))
    alone = make_cluster("line:1", extra={0: server.reference + STEER})
    evening = begin_evening(alone, server, 20 * SECOND)
    alone.until(lambda: read_kernel_state().status & STA_INS)
    before = stepped_by()
    for _ in evening.moments(6):
        server.fields["leap"] = int(evening.since_midnight() < 0)
    assert abs(stepped_by() - before + SECOND) < 200 * MICROSECOND
    alone.until(lambda: abs(alone.ahead_of_system(0)) < MILLISECOND)
    alone.until(lambda: read_kernel_state().status & 0xFF == 0)
    assert abs(stepped_by() - before + SECOND) < 200 * MICROSECOND
    assert "another program" not in alone.log(0)
