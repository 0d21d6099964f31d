"""Programs that run with a released version or with today's."""

import json
import sys
from pathlib import Path
from typing import NamedTuple

from scripts.support.release import PROJECT, importing_from
from tests.cluster.harness import run

PROGRAMS = Path(__file__).parent / "programs"


class Version(NamedTuple):
    source: Path  # its repository
    site: Path  # the folder that holds its package

    @property
    def prefix(self):
        return importing_from(self.site)

    def python(self, *arguments, **variables):
        result = run([*self.prefix, sys.executable, *arguments], **variables)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def gcsnode(self, *arguments, **variables):
        return self.python("-m", "gcsnode", *arguments, **variables)

    def json(self, *arguments, **variables):
        return json.loads(self.gcsnode(*arguments, "--json", **variables))

    def program(self, name, *arguments):
        return json.loads(self.python(PROGRAMS / name, *arguments))


TODAY = Version(PROJECT, PROJECT)


def lost(old, new, *, values=False, path=""):
    """Where JSON has lost a key or changed a type, or with `values`, changed at all.

    Without `values`, null stands for any type, and a list's first member for all.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from lost(value, new[key], values=values, path=f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new) if values else old and not new:
            yield f"{path} had {len(old)} members, and has {len(new)}"
        for before, after in list(zip(old, new, strict=False))[: None if values else 1]:
            yield from lost(before, after, values=values, path=f"{path}[]")
    elif old != new if values else None not in (old, new) and _kind(old) != _kind(new):
        yield f"{path} was {old!r}, and is {new!r}"


def _kind(value):
    """JSON has one kind of number, and a median is a whole one only by chance."""
    return float if type(value) is int else type(value)
