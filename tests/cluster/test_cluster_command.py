"""`gcsnode cluster`, as typed."""

import json
import os
import pty
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from gcsnode.client.control import ask
from tests.cluster.harness import CLOSE, GCSNODE, PATIENCE_SECONDS, environment, gcsnode, until


@pytest.fixture
def start(short_folder, cleanup):
    def start(*arguments, stderr=subprocess.PIPE):
        process = subprocess.Popen(
            [*GCSNODE, "cluster", *arguments, "--duration", "120s"],
            env=environment(TMPDIR=str(short_folder), TERM="xterm"),
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        watchdog = threading.Timer(2 * PATIENCE_SECONDS, process.kill)  # so that no read hangs
        watchdog.start()
        cleanup.callback(watchdog.cancel)
        return process

    return start


def daemons_of(process, count):
    def children():
        found = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        return len(found) == count and found

    return [int(child) for child in until(children)]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def read_until(stream, words):
    return next(line for line in stream if words in line)


def test_ctrl_c_gives_the_true_skews_and_leaves_nothing_behind(start, short_folder):
    process = start("ring:3", "--asymmetry", "-20us", "--json")
    run_dir = read_until(process.stderr, "--run-dir").split()[-1]
    daemons = daemons_of(process, 3)
    read_until(process.stderr, "3/3 synced")
    assert ask("status", run_dir)["name"] == "n0"
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=PATIENCE_SECONDS)[0])

    assert process.returncode == 0
    assert (result["nodes"], result["links"], result["synced"]) == (3, 3, True)
    assert (result["steps_after_sync"], result["tree_local_skew_ns"]) == (0, 40_000)
    assert 0 < result["local_skew_ns"]["max"] <= result["global_skew_ns"]["max"] < CLOSE
    assert not any(map(is_alive, daemons))
    assert list(short_folder.iterdir()) == []


def test_a_terminal_shows_convergence_live_and_then_a_table(start, cleanup):
    screen, terminal = pty.openpty()
    process = start("line:2", "--reference", "1", stderr=terminal)
    os.close(terminal)
    lines = cleanup.enter_context(os.fdopen(screen, errors="replace"))
    read_until(lines, "2/2 synced")
    read_until(lines, "true offset")
    process.terminate()
    with pytest.raises(OSError, match="Input/output"):  # how a terminal says that it has closed
        lines.read()
    assert "All 2 nodes were synced" in process.stdout.read()
    assert process.wait(PATIENCE_SECONDS) == 0


def test_the_daemons_end_even_if_the_command_is_killed(start):
    process = start("line:2")
    read_until(process.stderr, "Started 2 daemons")
    daemons = daemons_of(process, 2)
    process.kill()
    until(lambda: not any(map(is_alive, daemons)))


def test_a_daemon_that_ends_ends_the_run(start, short_folder):
    process = start("line:1")
    run_dir = read_until(process.stderr, "--run-dir").split()[-1]
    until(lambda: ask("now", run_dir))
    os.kill(*daemons_of(process, 1), signal.SIGTERM)
    assert "n0 has ended" in process.communicate(timeout=PATIENCE_SECONDS)[1]
    assert process.returncode == 1
    assert list(short_folder.iterdir()) == []


def test_a_run_too_short_to_sync_says_so():
    result = gcsnode("cluster", "line:2", "--duration", "1ms")
    assert result.returncode == 1
    assert "allow more time" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("ring:2", "a ring needs 3 nodes"),
        ("line:1000", "the limit of 256"),
        ("line:2 --duration 5", "--duration"),
        ("line:2 --reference 2", "--reference: use a node from 0 to 1"),
        ("line:2 --probe-rate 0", "gcsnode: --probe-rate:"),
        ("line:2 --drift 900000ppm", "gcsnode: --drift:"),
        ("line:2 --asymmetry 1h", "gcsnode: --asymmetry"),
    ],
)
def test_a_bad_option_is_named(short_folder, arguments, words):
    result = gcsnode("cluster", *arguments.split(), TMPDIR=str(short_folder))
    assert result.returncode == 2
    assert words in result.stderr
    assert list(short_folder.iterdir()) == []
