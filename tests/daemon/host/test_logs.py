import contextlib
import json
import os
import sys

import pytest

from gcsnode.daemon.host.log_writer import STDERR, LineWriter
from gcsnode.daemon.host.logs import RepeatLimiter, open_log


class DroppedError(Exception):
    pass


class Journal:
    def __init__(self):
        self.now, self.lines = 0.0, []
        self._limiter = RepeatLimiter(DroppedError, lambda: self.now)

    def write(self, **entry):
        with contextlib.suppress(DroppedError):
            self.lines.append(self._limiter(None, "info", entry))


def test_a_flapping_peer_gets_a_burst_and_then_a_line_a_minute_that_counts_the_rest():
    journal = Journal()
    for journal.now in range(600):
        journal.write(event="link down", peer="a")
    assert len(journal.lines) == 5 + 9
    assert journal.lines[-1]["repeats_dropped"] == 59


def test_one_noisy_peer_does_not_silence_another():
    journal = Journal()
    for peer in ["a"] * 100 + ["b"]:
        journal.write(event="link down", peer=peer)
    assert [line["peer"] for line in journal.lines] == ["a"] * 5 + ["b"]


def test_endless_new_names_are_limited_together_and_later_forgotten():
    journal = Journal()
    for number in range(1000):
        journal.write(event="link up", peer=number)
    assert len(journal.lines) == 512 + 5
    journal.now = 3600
    journal.write(event="link up", peer="late")
    assert journal.lines[-1] == {"event": "link up", "peer": "late"}


@pytest.mark.parametrize("blocking", [True, False])
def test_lines_for_a_reader_who_has_stopped_are_dropped_whole_and_counted(cleanup, blocking):
    reading, writing = os.pipe()
    reader = cleanup.enter_context(os.fdopen(reading))
    cleanup.callback(os.close, writing)
    os.set_blocking(writing, blocking)
    writer = LineWriter(writing)

    def log(event):
        writer.write(json.dumps(writer.mention_losses(None, "info", {"event": event})))

    for _ in range(200):
        log("x" * 5000)
    assert writer.dropped > 100
    lines = [json.loads(reader.readline()) for _ in range(200 - writer.dropped)]
    for event in ("again", "and again"):
        log(event)
        lines.append(json.loads(reader.readline()))
    assert sum(line.get("lines_dropped", 0) for line in lines) == writer.dropped
    assert lines[-1] == {"event": "and again"}


def test_a_pipe_gets_json_lines_from_the_chosen_level_up(capfd):
    log = open_log("warning")
    log.info("chatter")
    log.error("failed", peer="two\nlines", exc_info=ValueError("why"))
    STDERR.flush(60)
    [line] = map(json.loads, capfd.readouterr().err.splitlines())
    assert (line["event"], line["level"], line["peer"]) == ("failed", "error", "two\nlines")
    assert "ValueError: why" in line["exception"]
    assert line["timestamp"].endswith("Z")


def test_a_terminal_gets_readable_lines_that_a_peers_name_cannot_control(capfd, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    open_log("info").info("link up", peer="\x1b[2J")
    STDERR.flush(60)
    shown = capfd.readouterr().err
    assert "link up" in shown
    assert "{" not in shown
    assert "\x1b[2J" not in shown
