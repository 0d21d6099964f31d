"""In a fresh clone, a script fetches the tool that it needs, or says how to get it."""

import runpy
import sys

import pytest

from scripts.support import chrony_tools, guest, release


@pytest.mark.parametrize(
    "name",
    ["bench_cards", "bench_cost", "bench_ntp_path", "bench_system_clock", "comparison"],
)
def test_a_benchmark_that_cannot_fetch_chrony_names_the_cause_and_the_fix(name, monkeypatch):
    def fail():
        raise chrony_tools.ChronyError("no package lists")

    monkeypatch.setattr(chrony_tools, "find_chrony", lambda: None)
    monkeypatch.setattr(chrony_tools, "fetch_chrony", fail)
    monkeypatch.setattr(guest, "unavailable", lambda: None)
    monkeypatch.setattr(release.Release, "install", lambda _: None)
    monkeypatch.setattr(sys, "argv", [name])

    with pytest.raises(SystemExit, match=r"no package lists\nRun `apt-get update`"):
        runpy.run_module(f"scripts.benchmarks.{name}", run_name="__main__")


def test_the_fuzzer_names_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "atheris", None)

    with pytest.raises(SystemExit, match="pip install atheris"):
        runpy.run_module("scripts.checks.fuzz", run_name="__main__")
