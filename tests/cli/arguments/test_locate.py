"""Which configuration and which daemon a command means."""

import os
import socket
from pathlib import Path

import pytest

from gcsnode.cli.arguments import locate
from gcsnode.cli.main import main
from gcsnode.client import control
from gcsnode.daemon import main as daemon

CLIENTS = ["now", "status", "peers", "network", "top --once", "wait --timeout 0s"]


@pytest.fixture(autouse=True)
def folder(short_folder, monkeypatch):
    monkeypatch.chdir(short_folder)
    for name in [name for name in os.environ if name.startswith("GCSNODE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(locate, "DEFAULT_CONFIGURATION", str(short_folder / "usual.toml"))
    monkeypatch.setattr(locate, "DEFAULT_RUN_DIR", str(short_folder))
    Path("etc").mkdir()
    Path("etc/a.toml").write_text('key_file = "key"\nname = "named"\nrun_dir = "there"\n')


@pytest.fixture
def started(monkeypatch):
    names = []
    monkeypatch.setattr(daemon, "run_daemon", lambda load: names.append(load().name))
    return names


@pytest.mark.parametrize("command", CLIENTS)
@pytest.mark.parametrize("form", ["{} -c etc/a.toml", "{} --config etc/a.toml", "-c etc/a.toml {}"])
def test_every_client_finds_the_daemon_through_a_file(capsys, command, form):
    assert main(form.format(command).split()) == 1
    assert f"no daemon at {Path.cwd()}/etc/there/control.sock" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["run {}", "run -c {}", "--config {} run", "run {0} -c {0}"])
def test_run_takes_its_file_in_any_form(started, form):
    assert main(form.format("etc/a.toml").split()) == 0
    assert started == ["named"]


@pytest.mark.parametrize("arguments", ["run a -c b", "-c a status -c b", "-c a keygen key"])
def test_a_file_that_would_be_ignored_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())


def test_a_bare_run_names_the_option_or_takes_the_usual_file(started, capsys, monkeypatch):
    assert main(["run"]) == 2
    assert "--config FILE" in capsys.readouterr().err
    Path("usual.toml").write_text('key_file = "key"\nname = "usual"')
    assert main(["run"]) == 0
    monkeypatch.setenv("GCSNODE_KEY_FILE", "key")  # as in a container, which needs no file
    assert main(["run"]) == 0
    assert started == ["usual", os.uname().nodename]


def test_the_order_in_which_a_client_looks(monkeypatch, cleanup):
    def asked(*arguments):
        folders = []
        reply = {"peers": []}
        monkeypatch.setattr(
            control, "ask", lambda _, folder, *more: folders.append(folder) or reply
        )
        assert main(["peers", *arguments]) == 0
        return os.path.relpath(folders[0])

    assert asked() == "."
    Path("usual.toml").write_text("not TOML")
    assert asked() == "."
    Path("usual.toml").write_text('run_dir = "usual"\nmisspelt = 1')
    assert asked() == "usual"
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind("control.sock")
    assert asked() == "usual"  # a socket that a dead daemon left does not count
    listener.listen()
    assert asked() == "."
    monkeypatch.setenv("GCSNODE_CONFIG", "etc/a.toml")
    assert asked() == "etc/there"
    assert asked("-c", "usual.toml") == "usual"
    monkeypatch.setenv("GCSNODE_RUN_DIR", "variable")
    assert asked("-c", "usual.toml") == "variable"
    assert asked("--run-dir", "option") == "option"


def test_a_named_file_that_is_absent_is_a_mistake(capsys):
    assert main(["status", "-c", "absent.toml"]) == 2
    assert "absent.toml: no such file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "variable", "value", "status"),
    [
        ("status", "GCSNODE_RUN_DIR", "elsewhere", 1),
        ("check", "GCSNODE_PRIORITY", "high", 2),
        ("run", "GCSNODE_KEY_FILE", "absent", 2),
    ],
)
def test_an_error_says_when_a_variable_overrides_the_file(
    capsys, monkeypatch, command, variable, value, status
):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setenv(variable, value)
    assert main([command, "-c", "etc/a.toml"]) == status
    [line] = capsys.readouterr().err.splitlines()
    assert line.count(f"({variable} overrides ") == 1
    assert line.endswith("etc/a.toml)")
