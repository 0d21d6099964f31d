"""The scripts that the released manual tells its reader to run."""

import re

import pytest

from tests.promises.release import PROJECT, TODAY

pytestmark = pytest.mark.slow

# Runs a module as `python -m` would, up to where it has accepted its arguments. One that
# has no parser is only imported.
ACCEPT = """
import argparse, importlib, importlib.util, runpy, sys, unittest.mock

sys.modules["atheris"] = unittest.mock.MagicMock()  # whoever fuzzes installs it

def parse_and_stop(parser, *_, parse=argparse.ArgumentParser.parse_args):
    parse(parser)
    sys.exit()

argparse.ArgumentParser.parse_args = parse_and_stop
name = sys.argv.pop(1)
spec = importlib.util.find_spec(name)
if spec.submodule_search_locations:
    spec = importlib.util.find_spec(f"{name}.__main__")
if "parse_args" in spec.loader.get_source(spec.name):
    runpy.run_module(name, run_name="__main__")
else:
    importlib.import_module(spec.name)
"""
PLACEHOLDERS = {"PART": "queries", "TARGET": "datagram", "SEED": "1"}


@pytest.fixture(scope="module")
def manual(released):
    pages = [released.source / "README.md", *sorted(released.source.glob("docs/*.md"))]
    return "\n".join(page.read_text() for page in pages)


def test_each_module_is_found_and_accepts_its_documented_arguments(manual):
    commands = {
        tuple(PLACEHOLDERS.get(word, word) for word in command.split())
        for command in re.findall(r"`python -m (scripts\.[^`]+)`", manual)
    }
    assert len(commands) >= 12
    for command in sorted(commands):
        TODAY.python("-c", ACCEPT, *command)


def test_each_path_is_still_there(manual):
    paths = set(re.findall(r"\bscripts/[\w/.]*\w", manual))
    assert len(paths) >= 6
    assert [path for path in paths if not (PROJECT / path).is_file()] == []
    assert "--run-dir" in TODAY.python(PROJECT / "scripts/bench_read.py", "--help")
