import json
import os
import pty
import select
import signal
import socketserver
import subprocess
import sys
import tempfile
import termios
import threading

import pytest
from rich.cells import cell_len

from gcsnode.cli.arguments.locate import Daemon
from gcsnode.cli.commands.top.loops import find_loops
from gcsnode.cli.commands.top.observer import Observer
from gcsnode.cli.commands.top.replies import Link
from gcsnode.cli.commands.top.screen import Screen
from gcsnode.cli.main import main
from gcsnode.config.topology import load_topology
from gcsnode.core.root.least_squares import fit_differences

STATUS = {"name": "n0", "state": "synced", "reason": "Fine.", "warnings": []}


def network(shape, errors=None, name="n{}".format):
    """A reply to `network`, where the links in `errors` are that far off."""
    topology = load_topology(shape)
    size, edges = topology.size, topology.edges
    offsets = [7 * (a - b) + (errors or {}).get((a, b), 0) for a, b in edges]
    clocks = fit_differences(size, edges, offsets, [1.0] * len(edges))
    parents = {max(edge): name(min(edge)) for edge in reversed(edges)}
    node = {"state": "synced", "offset_ns": 0, "error_ns": 9, "frequency_ppm": 1, "suspicion": ""}
    return {
        "root": name(0),
        "age_ns": 10**9,
        "verdict": {"decision": "healthy", "complete": True},
        "nodes": [{**node, "name": name(n), "parent": parents.get(n)} for n in range(size)],
        "links": [
            {
                "between": [name(a), name(b)],
                "offset_ns": offset,
                "residual_ns": round(offset - clocks[a] + clocks[b]),
                "delta_ns": 1000,
                "rtt_ns": 100_000,
            }
            for (a, b), offset in zip(edges, offsets, strict=True)
        ],
        "references": [],
    }


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        reply = self.server.replies[json.loads(self.rfile.readline())["op"]]
        self.wfile.write(json.dumps(reply).encode() + b"\n")


@pytest.fixture
def daemon(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    with (
        tempfile.TemporaryDirectory() as folder,  # pytest's own can be too long for a socket
        socketserver.UnixStreamServer(f"{folder}/control.sock", Handler) as server,
    ):
        server.folder, server.replies = folder, {"status": STATUS, "network": network("ring:4")}
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def shown(observer, screen=None, size=(80, 24)):
    observer.poll()
    lines = [line.plain for line in (screen or Screen()).lines(observer.latest, *size, keys=True)]
    assert len(lines) == size[1]
    assert max(map(cell_len, lines)) <= size[0]
    return "\n".join(lines)


def loops(shape, errors):
    links = network(shape, errors)["links"]
    return find_loops([Link(*each.pop("between"), **each) for each in links])


def test_a_bad_link_shows_in_the_two_squares_beside_it():
    found = loops("grid:3x3", {(1, 4): 50_000})
    assert {frozenset(loop.nodes) for loop in found} == {
        frozenset({"n0", "n1", "n3", "n4"}),
        frozenset({"n1", "n2", "n4", "n5"}),
    }
    assert [abs(loop.sum_ns) for loop in found] == [50_000, 50_000]


def test_a_ring_is_one_loop_and_noise_or_a_tree_is_none():
    [loop] = loops("ring:16", {(n, (n + 1) % 16): 20_000 for n in range(16)})
    assert (len(loop.nodes), loop.sum_ns, loop.tolerance_ns) == (16, 320_000, 16_000)
    assert loops("ring:16", {(0, 1): 16_000}) == []
    assert loops("tree:15", {(0, 1): 10**6}) == []


def test_without_a_terminal_it_prints_one_screen(daemon, capsys):
    daemon.replies["network"] = network("grid:3x3", {(1, 4): 50_000})
    assert main(["top", "--run-dir", daemon.folder]) == 0
    output = capsys.readouterr().out
    assert len(output.splitlines()) <= 24
    for text in ("9 synced", "├ n1", "Worst links", "50 us", "n1 > n4 > "):
        assert text in output


def test_once_fails_without_a_snapshot_or_a_daemon(daemon, capsys):
    daemon.replies["network"] = {"error": "there is no snapshot yet"}
    assert main(["top", "--once", "--run-dir", daemon.folder]) == 1
    assert "no snapshot yet" in capsys.readouterr().out
    assert main(["top", "--once", "--run-dir", f"{daemon.folder}/absent"]) == 1
    assert "no daemon at" in capsys.readouterr().err


@pytest.mark.parametrize("shape", ["line:1000", "grid:25x40"])
def test_a_thousand_nodes_fit_with_the_troubled_first_and_scroll(daemon, shape):
    reply = daemon.replies["network"] = network(shape, {(500, 501): 90_000})
    reply["nodes"][777]["state"] = "holdover"
    observer, screen = Observer(Daemon(daemon.folder)), Screen()
    text = shown(observer, screen)
    assert text.index("n777") < text.index("Tree (1-")
    for key in ("tab", "end"):
        screen.press(key)
    assert "-1000 of 1,000" in shown(observer, screen)
    screen.press("z")
    assert "Worst links" not in shown(observer, screen)
    for size in ((200, 60), (40, 10), (1, 1)):
        shown(observer, size=size)


def test_text_from_peers_stays_text(daemon):
    name = ("\x1b[2J[red]{}\n" + "界" * 20).format
    daemon.replies["network"] = network("ring:3", {(0, 1): 50_000}, name)
    daemon.replies["status"] = {**STATUS, "warnings": ["\x1b]0;title\x07"]}
    text = shown(Observer(Daemon(daemon.folder)))
    assert r"\x1b[2J[red]0" in text
    assert "\x1b" not in text


def test_a_domain_that_all_nodes_share_is_shown_once(daemon):
    name = "host{}.rack1.example.com".format
    daemon.replies["network"] = network("ring:3", {(0, 1): 50_000}, name)
    text = shown(Observer(Daemon(daemon.folder)))
    assert "all names end in .rack1.example.com" in text
    assert "host0 > host1 > host2 > host0" in text


def test_shared_names_and_circles_of_parents_lose_no_node(daemon):
    reply = daemon.replies["network"] = network("line:4", name=lambda node: f"n{node % 2}")
    reply["nodes"][0]["parent"] = "n1"
    text = shown(Observer(Daemon(daemon.folder)))
    assert "Tree (4)" in text
    assert "another node has this name" in text


def test_it_shows_missing_nodes_and_outlives_the_daemon(daemon):
    observer = Observer(Daemon(daemon.folder))
    assert "4 synced" in shown(observer)
    gone = {"name": "n3", "age_ns": 5 * 10**9}
    daemon.replies["network"] = network("line:3") | {"missing": [gone]}
    assert "3 synced, 1 missing" in shown(observer)
    daemon.replies["network"] = {"nodes": 5}
    assert "not understood" in shown(observer)
    os.unlink(daemon.server_address)
    text = shown(observer)
    assert "no daemon at" in text
    assert "OUT OF DATE" in text


@pytest.mark.parametrize(("ending", "status"), [(None, 0), (signal.SIGTERM, 143)])
def test_the_terminal_is_given_back(daemon, ending, status):
    ours, theirs = pty.openpty()
    modes = termios.tcgetattr(theirs)
    command = [sys.executable, "-m", "gcsnode", "top", "--run-dir", daemon.folder]
    process = subprocess.Popen(
        command, stdin=theirs, stdout=theirs, env={**os.environ, "TERM": "xterm"}
    )

    def read_until(text):
        output = b""
        while text not in output:
            assert select.select([ours], [], [], 60)[0], output
            output += os.read(ours, 65536)

    try:
        read_until(b"Worst links")
        assert termios.tcgetattr(theirs) != modes
        process.send_signal(ending) if ending else os.write(ours, b"\x1b[Bq")
        read_until(b"\x1b[?25h\x1b[?1049l")
        assert process.wait(60) == status
        assert termios.tcgetattr(theirs) == modes
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
