"""Real daemons that are restarted, stalled and killed."""

import json
import signal

import pytest

from gcsnode import Clock
from gcsnode.core.units import SECOND
from tests.cluster.harness import gcsnode


def test_a_rolling_restart_is_invisible(make_cluster):
    line = make_cluster("line:3").settle()
    for node, how in [(2, signal.SIGTERM), (1, signal.SIGKILL), (0, signal.SIGINT)]:
        status = line.stop(node, how)
        is_left_over = (line.run_dir(node) / "control.sock").exists()
        assert (status, is_left_over) == ((-9, True) if how == signal.SIGKILL else (0, False))
        line.launch(node).until_together()
    line.watch(3)
    line.assert_no_step()
    line.assert_always_close()
    line.assert_intervals_overlapped()
    assert not any("starting" in clocks.states for clocks in line.history)


def test_a_restart_of_every_node_at_once_keeps_the_clock_and_the_frequency(make_cluster):
    pair = make_cluster("line:2").settle()
    pair.until(lambda: all(pair.status(node)["locked"] for node in pair.nodes))
    learned = pair.status(1)["frequency_ppm"]
    assert [pair.stop(node) for node in pair.nodes] == [0, 0]
    stored = json.loads((pair.run_dir(1) / "state.json").read_text())
    assert stored["frequency_ppm"] == pytest.approx(learned, abs=5)
    pair.launch().until_together()
    pair.assert_no_step()
    pair.assert_intervals_overlapped()


@pytest.mark.parametrize(("node", "how"), [(0, "SIGSTOP"), (1, "SIGSTOP"), (1, "SIGKILL")])
def test_bounds_hold_while_a_daemon_is_out_and_readers_drop_to_holdover(make_cluster, node, how):
    line = make_cluster("line:3").settle()
    line.until(lambda: all(line.status(node)["locked"] for node in line.nodes))
    with Clock(line.run_dir(node)) as clock:
        before = clock.now()
        line.processes[node].send_signal(signal.Signals[how])
        line.until(lambda: clock.now().state == "holdover")
        assert clock.now().error_ns > before.error_ns
        if node == 0:
            # The others have elected a root, so their bounds are about its clock by now.
            line.until_together(1, 2)
            line.assert_always_close(1, 2)
        else:
            line.until(lambda: line.history[-1].states[2] == "holdover")
            assert "Out of touch: n1 does not answer" in line.status(2)["reason"]

        if how == "SIGKILL":
            line.stop(node, signal.SIGKILL)
            line.launch(node)
        line.processes[node].send_signal(signal.SIGCONT)
        line.until_together()
        assert clock.now().state == "synced"
    line.assert_no_step()
    if node != 0:
        line.assert_bounds_held()


def test_another_root_takes_over_without_a_step(make_cluster):
    ring = make_cluster("ring:4").settle()
    ring.stop(0, signal.SIGKILL)
    ring.until_together(1, 2, 3)
    assert ring.ask(3, "network")["root"] == "n1"
    ring.assert_no_step()
    ring.assert_always_synced(1, 2, 3)
    ring.assert_always_close(1, 2, 3)
    dead = gcsnode("status", "--run-dir", ring.run_dir(0))
    assert dead.returncode == 1
    assert f"no daemon at {ring.run_dir(0)}" in dead.stderr


def test_a_joiner_decades_off_moves_alone_though_its_name_would_make_it_root(make_cluster):
    decades = 30 * 365 * 86400 * SECOND
    line = make_cluster("line:3", offsets=(-decades, 0, SECOND)).settle(1, 2)
    line.launch(0).until_together()
    line.watch(3)
    line.assert_no_step(1, 2)
    line.assert_always_close(1, 2)
    assert abs(line.ahead_of_system(0)) < 2 * SECOND
