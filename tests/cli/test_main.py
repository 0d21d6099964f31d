import os
import subprocess
import sys

import pytest

from gcsnode import __version__
from gcsnode.cli.main import main
from tests.cluster.harness import GCSNODE, gcsnode, run

COMMANDS = [
    "run",
    "now",
    "status",
    "peers",
    "network",
    "forget",
    "wait",
    "check",
    "keygen",
    "cluster",
    "sim",
    "top",
    "completion",
]


def exit_status(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    return ended.value.code


def test_no_command_lists_them_all(capsys):
    assert main([]) == 2
    assert set(COMMANDS) <= set(capsys.readouterr().err.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example_and_fits_a_terminal(capsys, command):
    assert exit_status(command, "--help") == 0
    text = capsys.readouterr().out
    assert f"example:\n  gcsnode {command} " in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    "arguments",
    ["bogus", "now --bogus", "keygen", "wait --timeout 5", "wait --max-error -1ms", "top --json"],
)
def test_wrong_usage_exits_2(capsys, arguments):
    assert exit_status(*arguments.split()) == 2
    assert "error:" in capsys.readouterr().err


def test_the_version():
    assert gcsnode("--version").stdout == f"gcsnode {__version__}\n"


def test_now_loads_nothing_heavy(short_folder):
    result = run(
        [sys.executable, "-X", "importtime", *GCSNODE[1:], "now", "--run-dir", short_folder]
    )
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "gcsnode.client.control" in loaded
    assert not loaded & {"trio", "rich", "attrs", "numpy", "structlog", "socket"}


def test_a_closed_pipe_is_no_error_to_print():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        result = subprocess.run(
            [*GCSNODE, "completion", "bash"], stdout=closed, stderr=subprocess.PIPE
        )
    assert (result.returncode, result.stderr) == (141, b"")
