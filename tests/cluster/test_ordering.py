"""Commit-wait, containers and ClockBound's clients, on real daemons."""

import shutil
import signal
import statistics
import sys
import time
import uuid

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND
from scripts.benchmarks import bench_ordering
from scripts.support import clockbound_client
from scripts.support.commits import SCOPES, Commits
from scripts.support.served_sites import served_sites
from tests.cluster.harness import run, until
from tests.cluster.ntp_servers import ScriptedServer

pytestmark = pytest.mark.slow


def assert_in_order(commits):
    assert [commits.disorder[scope] for scope in SCOPES] == [0, 0, 0]
    assert min(commits.pairs[scope] for scope in SCOPES) > 50
    assert commits.off_utc == 0


def test_a_rack_far_from_its_server_commits_within_its_own_width():
    with served_sites(*bench_ordering.SCENES["rack"]) as sites:
        until(sites.is_whole)
        commits = Commits(sites.clocks)
        commits.until(lambda: commits.pairs["utc"] > 200)
    assert_in_order(commits)
    assert statistics.median(commits.errors_ns["cluster"]) < 500 * MICROSECOND
    assert min(commits.errors_ns["utc"]) > 10 * MILLISECOND


def test_sites_with_servers_of_their_own_are_all_close_to_utc():
    with served_sites(*bench_ordering.SCENES["sites"]) as sites:
        until(sites.is_whole)
        commits = Commits(sites.clocks)

        def worst(kind):
            return max(getattr(clock.now(), kind) or 10**9 for clock in sites.clocks)

        commits.until(lambda: commits.pairs[None] > 50 and worst("utc_error_ns") < MILLISECOND)
        assert worst("error_ns") > 10 * MILLISECOND
    assert_in_order(commits)


def test_stamps_stay_in_order_through_every_trouble():
    with served_sites(*bench_ordering.SCENES["history"]) as sites:
        until(sites.is_whole)
        commits = Commits(sites.clocks)
        for trouble in bench_ordering.TROUBLES:
            trouble(sites, commits)
            commits.until(sites.is_whole)
    assert_in_order(commits)
    assert commits.pairs["apart"] > 0


def test_a_container_with_its_own_boot_id_reads_the_clock(make_cluster, tmp_path):
    (boot_id := tmp_path / "boot_id").write_text(f"{uuid.uuid4()}\n")
    mount = f'mount --bind {boot_id} /proc/sys/kernel/random/boot_id && exec "$@"'
    contained = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or run([*contained, "true"]).returncode:
        pytest.skip("this user cannot give a process a boot ID of its own")
    alone = make_cluster("line:1").settle()
    script = f"import gcsnode; print(gcsnode.Clock({str(alone.run_dir(0))!r}).time_ns())"
    before = alone.ask(0, "now")["time_ns"]
    assert before < int(run([*contained, sys.executable, "-c", script]).stdout)
    alone.stop(0, signal.SIGKILL)  # the folder is now as a crash and a reboot would leave it
    assert "from another boot" in run([*contained, sys.executable, "-c", script]).stderr


def test_a_clockbound_client_gets_true_time_round_a_wrong_system_clock(
    make_cluster, cleanup, tmp_path
):
    if reason := clockbound_client.install():
        pytest.skip(reason)
    server = cleanup.enter_context(ScriptedServer(clock=lambda: time.time_ns() + 300 * MILLISECOND))
    folder = tmp_path / "clockbound"
    alone = make_cluster("line:1", extra={0: f'{server.reference}[serve]\nclockbound = "{folder}"'})
    alone.settle().until(lambda: alone.warns(0, "cannot be written"))
    folder.mkdir()
    alone.until(lambda: not alone.warns(0, "ClockBound"))
    client = cleanup.enter_context(clockbound_client.open_client(folder))

    def width():
        before, interval, after = server.clock(), client.now(), server.clock()
        assert interval.earliest <= after
        assert before <= interval.latest
        return interval.error_ns

    alone.until(lambda: width() < 310 * MILLISECOND)
    alone.stop(0, signal.SIGKILL)
    until(lambda: width() > 400 * MILLISECOND)
