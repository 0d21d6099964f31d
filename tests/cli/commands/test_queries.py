"""The commands against made-up replies. tests/cluster asks real daemons."""

import json

import pytest

from gcsnode.cli.main import main
from gcsnode.client import control
from gcsnode.client.control import ControlError


@pytest.fixture
def replies(monkeypatch):
    waiting = []

    def ask(*_):
        if isinstance(reply := waiting.pop(0), Exception):
            raise reply
        return reply

    monkeypatch.setattr(control, "ask", ask)
    return waiting


@pytest.mark.parametrize("command", ["now", "status", "peers", "network", "wait --timeout 0s"])
def test_with_no_daemon_a_command_says_where_it_looked(short_folder, capsys, command):
    assert main([*command.split(), "--run-dir", str(short_folder)]) == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert f"no daemon at {short_folder}/control.sock" in printed.err


@pytest.mark.parametrize(
    ("state", "error_ns", "line", "status"),
    [
        ("synced", 20_000, "NOON +- 20 us (synced)", 0),
        ("holdover", 3_000_000, "NOON +- 3 ms (holdover)", 1),
        ("starting", None, "NOON (starting)", 1),
    ],
)
def test_now_succeeds_only_when_synced(replies, capsys, state, error_ns, line, status):
    replies += [{"time": "NOON", "state": state, "error_ns": error_ns}] * 2
    assert main(["now"]) == main(["now", "--json"]) == status
    for_people, for_programs = capsys.readouterr().out.splitlines()
    assert for_people.replace(" ", "") == line.replace(" ", "")
    assert json.loads(for_programs)["error_ns"] == error_ns


def test_wait_outlasts_a_missing_daemon_its_start_and_a_wide_bound(replies, capsys):
    replies.append(ControlError("no daemon"))
    for state, error_ns in [
        ("starting", None),
        ("holdover", 1),
        ("synced", 1001),
        ("synced", 1000),
    ]:
        replies.append({"state": state, "error_ns": error_ns, "reason": "Fine."})
    assert main(["wait", "--max-error", "1us", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error_ns"] == 1000


def test_a_peers_name_stays_text_and_on_one_line(replies, capsys):
    name = "[red]a\x1b[2J\n" + "b" * 200
    measurements = dict.fromkeys(("offset_ns", "delta_ns", "rtt_ns", "skew_bound_ns", "timestamps"))
    peer = {"name": name, "address": None, "state": "down", "reason": f"{name} is down"}
    replies.append({"peers": [peer | measurements]})
    assert main(["peers"]) == 0
    _, row, _, reason = capsys.readouterr().out.splitlines()
    shown = "[red]a\\x1b[2J\\n" + "b" * 200
    assert row.split() == [shown, "-", "down", *"----"]
    assert reason == f"{shown} is down"
