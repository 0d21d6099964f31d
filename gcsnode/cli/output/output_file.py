"""A file that a long command writes: it appears whole, or the old one stays."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gcsnode.config.errors import ConfigurationError, quote


class OutputFile:
    """Enter it before the work, so that a bad path fails at once."""

    def __init__(self, option: str, path: str) -> None:
        self._option, self._path, self._target = option, path, os.path.realpath(path)
        # A pipe or a device, such as /dev/stdout, cannot be replaced.
        special = os.path.exists(path) and not os.path.isfile(path)
        special |= path.startswith(("/dev/std", "/dev/fd/"))
        self._draft = None if special or not path else f"{self._target}.{os.getpid()}.part"

    def __enter__(self) -> "OutputFile":
        with self._explained():
            if self._draft and os.path.exists(self._target):
                open(self._target, "a").close()  # a read-only file is not ours to replace
            self._file = open(self._draft or self._path, "a", encoding="utf-8")
        return self

    def write(self, text: str) -> None:
        with self._explained():
            self._file.write(text)

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            with self._explained():
                self._file.close()
                if self._draft and failure is None:
                    with suppress(FileNotFoundError):
                        shutil.copymode(self._target, self._draft)
                    os.replace(self._draft, self._target)
        finally:
            if self._draft:
                with suppress(OSError):
                    os.unlink(self._draft)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise ConfigurationError(
                self._option,
                f"cannot write {quote(self._path)} ({error.strerror}); "
                "name a file in a folder that exists, is writable and has room",
            ) from None
