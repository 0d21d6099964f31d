"""Keeps across reboots the learned frequency, and what the node knew of the cluster's references.

All are first guesses, which measurement and the root replace.
"""

import json
import os
import threading
from pathlib import Path
from typing import Any, NamedTuple

from gcsnode.core.protocol.fields import RATE_LIMIT
from gcsnode.core.units import MILLISECOND, PPM, SECOND

STATE_NAME = "state.json"
VERSION = 1

_MOST_BYTES = 4096
_WORTH_SAVING = 100 * MILLISECOND  # a battery clock keeps only whole seconds anyway
_LOST_DATE = 2 * SECOND
_LATEST = 2**32 * SECOND  # in 2106, well within what the protocol holds


class _Moment(NamedTuple):
    """One instant, by a time that came from a reference and by the system clock."""

    time_ns: int
    system_ns: int

    @property
    def ahead_ns(self) -> int:
        return self.time_ns - self.system_ns


class StateFile:
    """Never raises. Whatever goes wrong with the file gives one warning."""

    def __init__(self, folder: Path, log: Any) -> None:
        self._path, self._log = folder / STATE_NAME, log
        self._warned = self._is_newer = False
        self.expects_reference = False  # as last loaded or saved
        self._frequency: float | None = None
        self._moment: _Moment | None = None
        self._saving = threading.Lock()  # a slow save may still run when the last one begins

    def load(self, limit: float) -> float | None:
        """The frequency, if one is stored and lies within plus or minus `limit`."""
        try:
            with open(os.open(self._path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                state = json.loads(file.read(_MOST_BYTES) or b"")
            if state["version"] > VERSION:
                self._is_newer = True
                raise ValueError("a newer release wrote it; it is left as it is")
            self.expects_reference = state.get("expects_reference") is True
            self._moment = _read_moment(state)
            if "expects_reference" in state and "frequency_ppm" not in state:
                return None
            frequency = state["frequency_ppm"] * PPM
            if not abs(frequency) <= min(limit, RATE_LIMIT / 2):
                raise ValueError("its frequency is out of range")
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            self._warn("the state file is unusable; measuring the frequency afresh", error)
            return None
        self._frequency = float(frequency)
        return self._frequency

    def recall(self, system_ns: int) -> int | None:
        """The time that the last run would have now, by the system clock, if it had a reference's.

        A system clock that is back before that run has lost its date, and says nothing.
        """
        moment = self._moment
        if moment is None or system_ns < moment.system_ns - _LOST_DATE:
            return None
        time_ns = system_ns + moment.ahead_ns
        return time_ns if 0 <= time_ns < _LATEST else None

    def note_time(self, time_ns: int, system_ns: int) -> bool:
        """Takes a time that came from a reference. Returns whether that is worth a save."""
        before, moment = self._moment, _Moment(time_ns, system_ns)
        is_news = before is None or abs(moment.ahead_ns - before.ahead_ns) > _WORTH_SAVING
        if before is None or is_news:
            self._moment = moment
        else:
            self._moment = _Moment(system_ns + before.ahead_ns, system_ns)
        return is_news

    def save(self, frequency: float | None, expects_reference: bool = False) -> None:
        """With no frequency, the stored one stays."""
        self.expects_reference = expects_reference
        self._frequency = self._frequency if frequency is None else frequency
        if self._is_newer:
            return
        state: dict[str, object] = {"version": VERSION, "expects_reference": expects_reference}
        if self._frequency is not None:
            state["frequency_ppm"] = self._frequency / PPM
        if self._moment is not None:
            state |= self._moment._asdict()
        draft = self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._saving, draft.open("w") as file:
                json.dump(state, file)
                file.flush()
                os.fsync(file.fileno())
                draft.replace(self._path)
        except OSError as error:
            self._warn(
                "the state file cannot be written; set state_dir to a writable folder", error
            )

    def _warn(self, event: str, error: Exception) -> None:
        if not self._warned:
            self._log.warning(event, path=str(self._path), cause=str(error))
        self._warned = True


def _read_moment(state: dict[str, Any]) -> _Moment | None:
    time_ns, system_ns = state.get("time_ns"), state.get("system_ns")
    return _Moment(time_ns, system_ns) if type(time_ns) is type(system_ns) is int else None
