"""A ClockBound client on a real kernel, whose clock we steer or another program slews."""

import signal
import time

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.clock.system_clock.kernel import KernelClock
from scripts.support import clockbound_client
from tests.cluster.ntp_servers import ScriptedServer

prepare = clockbound_client.install


@pytest.mark.parametrize("steer", [True, False], ids=["we steer", "another slews"])
def test_true_time_lies_in_the_interval_before_and_after_a_kill(make_cluster, cleanup, steer):
    date = time.time_ns() + 90 * SECOND * steer - host_now()

    def true_time():
        return date + round(host_now() * (1 + 30 * PPM))

    def watch(seconds):
        widths, end = [], host_now() + seconds * SECOND
        while host_now() < end:
            before, interval, after = true_time(), client.now(), true_time()
            assert interval.earliest <= after
            assert before <= interval.latest
            widths.append(interval.error_ns)
            time.sleep(0.02)
        least, most = (f"{pick(widths) / MICROSECOND:.0f} us" for pick in (min, max))
        print(f"{len(widths)} intervals, {least} to {most} each way")
        return widths

    server = cleanup.enter_context(ScriptedServer(clock=true_time))
    alone, kernel = make_cluster("line:1"), KernelClock()
    settings = f'[serve]\nclockbound = "."\n[system_clock]\nsteer = {str(steer).lower()}\n'
    alone.append(0, server.reference + settings)
    alone.launch().until(lambda: alone.status(0)["system_clock"] != "waiting")
    alone.until(lambda: alone.status(0)["state"] == "synced")
    client = cleanup.enter_context(clockbound_client.open_client(alone.run_dir(0)))
    alone.until(lambda: client.snapshot().clock_status == 1)
    assert min(watch(3)) < 300 * MILLISECOND  # a busy guest takes tens to ask a server
    if not steer:
        kernel.set(1 / 12)  # chronyd's fastest
        watch(2)
        kernel.set(0.0)
    alone.stop(0, signal.SIGKILL)
    if steer:
        kernel.slew(50 * MILLISECOND)  # as if we had died at the start of one
    else:
        kernel.set(1 / 12)
    widths = watch(6)
    assert widths[-1] - widths[0] > 2 * MILLISECOND
