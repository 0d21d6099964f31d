"""Keeps across reboots the learned frequency, and whether the cluster has a reference.

Both are first guesses, which measurement and the root replace.
"""

import json
import os
import threading
from pathlib import Path
from typing import Any

from gcsnode.core.protocol.fields import RATE_LIMIT
from gcsnode.core.units import PPM

STATE_NAME = "state.json"
VERSION = 1

_MOST_BYTES = 4096


class StateFile:
    """Never raises. Whatever goes wrong with the file gives one warning."""

    def __init__(self, folder: Path, log: Any) -> None:
        self._path, self._log = folder / STATE_NAME, log
        self._warned = self._is_newer = False
        self.expects_reference = False  # as last loaded or saved
        self._frequency: float | None = None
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

    def save(self, frequency: float | None, expects_reference: bool = False) -> None:
        """With no frequency, the stored one stays."""
        self.expects_reference = expects_reference
        self._frequency = self._frequency if frequency is None else frequency
        if self._is_newer:
            return
        state: dict[str, object] = {"version": VERSION, "expects_reference": expects_reference}
        if self._frequency is not None:
            state["frequency_ppm"] = self._frequency / PPM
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
