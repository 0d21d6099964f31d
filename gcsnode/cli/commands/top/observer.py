"""Asks the daemon again and again, and keeps what was last known."""

import threading

import attrs

from gcsnode.cli.arguments.locate import Daemon
from gcsnode.cli.commands.top.panes import Pane, build_panes
from gcsnode.cli.commands.top.replies import Snapshot, Status, read_snapshot, read_status
from gcsnode.client.control import ControlError
from gcsnode.config.errors import escape

_STATUS_SECONDS = 3
_NOT_UNDERSTOOD = "the daemon's reply is not understood; is it another version of gcsnode?"


@attrs.frozen(eq=False)
class Observation:
    status: Status | None = None  # None while the daemon does not answer
    snapshot: Snapshot | None = None
    panes: list[Pane] = attrs.Factory(list)
    problem: str = ""  # if there is one, the snapshot is an earlier one


@attrs.define(eq=False)
class Observer:
    daemon: Daemon
    latest: Observation = Observation(problem="asking the daemon...")

    def poll_until(self, done: threading.Event, interval: float) -> None:
        self.poll()
        while not done.wait(interval):
            self.poll()

    def poll(self) -> None:
        status = None
        try:
            status = read_status(self.daemon.ask("status", _STATUS_SECONDS))
            if self.latest.snapshot is None:  # the wait for the first one can be long
                self.latest = Observation(status, problem="waiting for a snapshot...")
            self.latest = self._observe(status, read_snapshot(self.daemon.ask("network")))
        except ControlError as error:
            self.latest = attrs.evolve(self.latest, status=status, problem=escape(str(error)))
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
            self.latest = attrs.evolve(self.latest, status=status, problem=_NOT_UNDERSTOOD)

    def _observe(self, status: Status, snapshot: Snapshot) -> Observation:
        before = self.latest
        if before.snapshot and before.snapshot._replace(age_ns=snapshot.age_ns) == snapshot:
            return Observation(status, snapshot, before.panes)
        return Observation(status, snapshot, build_panes(snapshot))
