"""What keeps a real daemon from starting, and what must not."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import gcsnode as package
from tests.cluster.harness import GCSNODE, PATIENCE_SECONDS, PORT, environment, gcsnode, run

NOBODY = 65534


def refusal(cluster, **variables):
    result = gcsnode("run", "--config", cluster.configuration_path(0), **variables)
    assert result.returncode == 2
    [sentence] = result.stderr.splitlines()
    return sentence


def test_a_missing_key_names_the_fix(make_cluster):
    alone = make_cluster("line:1")
    (alone.folder / "key").unlink()
    assert "gcsnode keygen" in refusal(alone)


def test_a_run_folder_that_cannot_be_made_names_the_fix(make_cluster):
    alone = make_cluster("line:1")
    assert "set run_dir" in refusal(alone, GCSNODE_RUN_DIR=str(alone.folder / "key" / "run"))


def test_a_second_daemon_is_refused_and_the_first_unharmed(make_cluster):
    alone = make_cluster("line:1").settle()
    other_port, other_folder = f"{alone.addresses[0]}:{PORT + 1}", str(alone.folder / "other")
    assert "another gcsnode is running" in refusal(alone, GCSNODE_LISTEN=other_port)
    assert f"listen: cannot bind {alone.endpoints[0]}" in refusal(
        alone, GCSNODE_RUN_DIR=other_folder
    )
    assert "serve.ntp: cannot bind" in refusal(
        alone,
        GCSNODE_RUN_DIR=other_folder,
        GCSNODE_LISTEN=other_port,
        GCSNODE_SERVE_NTP=alone.endpoints[0],
    )
    alone.until_together()
    alone.assert_no_step()


def test_a_damaged_state_file_and_an_open_key_file_only_give_warnings(make_cluster):
    alone = make_cluster("line:1")
    (alone.run_dir(0) / "state.json").write_text('{"version": 1, "frequency_ppm": NaN}')
    (alone.folder / "key").chmod(0o644)
    alone.settle()
    assert alone.log(0).count("the state file is unusable") == 1
    assert alone.warns(0, "chmod 600")


@pytest.fixture
def spawn(cleanup):
    def start(command, variables, **options):
        process = subprocess.Popen(command, env=environment(**variables), **options)
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return process

    return start


def test_a_daemon_with_no_file_keeps_systemd_informed(make_cluster, cleanup, spawn):
    alone = make_cluster("line:1")
    systemd = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(alone.folder / "notify"))
    systemd.settimeout(PATIENCE_SECONDS)
    variables = {
        "GCSNODE_KEY_FILE": str(alone.folder / "key"),
        "GCSNODE_LISTEN": alone.endpoints[0],
        "GCSNODE_RUN_DIR": str(alone.run_dir(0)),
        "GCSNODE_STATE_DIR": str(alone.run_dir(0)),
        "NOTIFY_SOCKET": systemd.getsockname(),
        "WATCHDOG_USEC": "600000",
    }
    daemon = spawn([*GCSNODE, "run"], variables)

    def news():
        while (message := systemd.recv(100)) == b"WATCHDOG=1":
            pass
        return message

    assert news() == b"READY=1"
    assert alone.status(0)["name"] == os.uname().nodename
    assert systemd.recv(100) == b"WATCHDOG=1"
    daemon.send_signal(signal.SIGHUP)
    assert news().startswith(b"RELOADING=1\nMONOTONIC_USEC=")
    assert news() == b"READY=1"
    daemon.terminate()
    assert news() == b"STOPPING=1"
    assert daemon.wait(PATIENCE_SECONDS) == 0


def test_a_daemon_whose_log_reader_has_gone_runs_and_ends_cleanly(make_cluster, spawn):
    alone = make_cluster("line:1")
    command = [*GCSNODE, "run", "--config", alone.configuration_path(0)]
    daemon = spawn(command, {}, stderr=subprocess.PIPE)
    daemon.stderr.close()
    alone.until_together()
    daemon.terminate()
    assert daemon.wait(PATIENCE_SECONDS) == 0


@pytest.fixture
def as_nobody():
    """The words that run gcsnode with no privileges."""
    if os.geteuid() != 0:
        pytest.skip("every test here already runs as an ordinary user")
    if not shutil.which("setpriv"):
        pytest.skip("`setpriv` is absent")
    folders = [str(Path(package.__file__).parents[1]), sysconfig.get_path("purelib")]
    drop = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    drop += ["--pdeathsig=KILL", "env", f"PYTHONPATH={os.pathsep.join(folders)}"]
    for python in (sys.executable, "/usr/bin/python3"):
        if run([*drop, python, "-c", "import gcsnode.daemon.main, numpy"]).returncode == 0:
            return [*drop, python, "-m", "gcsnode"]
    return pytest.skip("an ordinary user can read no interpreter that imports gcsnode")


def test_an_ordinary_user_runs_a_daemon_with_kernel_timestamps(make_cluster, as_nobody, spawn):
    pair = make_cluster("line:2")
    pair.folder.chmod(0o755)
    os.chown(pair.folder / "key", NOBODY, NOBODY)
    command = [*as_nobody, "run", "--config", pair.configuration_path(0)]
    refused = run(command)
    assert refused.returncode == 2
    assert "make it writable for this user" in refused.stderr

    os.chown(pair.run_dir(0), NOBODY, NOBODY)
    spawn(command, {})
    pair.launch(1).until_together()
    assert pair.ask(0, "peers")["peers"][0]["timestamps"] == "kernel"
    assert run([*as_nobody, "now", "--run-dir", pair.run_dir(1)]).returncode == 0
