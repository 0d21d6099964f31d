"""What only the Python client has: messages, waiting, closing and light imports."""

import asyncio
import subprocess
import sys

import pytest
import trio

import gcsnode
from gcsnode import Clock, ClockError, NoTimeError
from gcsnode.client import mapping
from gcsnode.client.locations import find_run_dir
from tests.client.pages import ANCHOR, DATE, SECOND, host_now, record, unusable_pages


@pytest.fixture
def clock(writer, tmp_path):
    writer.publish(record(host_now(), error_ns=5_000_000))
    with Clock(tmp_path) as clock:
        yield clock


@pytest.fixture(params=["blocking", "asyncio", "trio"])
def wait(request, clock):
    def run(*arguments, **options):
        if request.param == "blocking":
            return clock.wait_until_passed(*arguments, **options)
        if request.param == "asyncio":
            return asyncio.run(clock.wait_until_passed_async(*arguments, **options))
        return trio.run(lambda: clock.wait_until_passed_async(*arguments, **options))

    return run


def test_a_wait_outlasts_the_error_and_the_margin(clock, wait):
    stamp = clock.now().latest_ns
    assert wait(stamp).earliest_ns > stamp
    assert wait(stamp, margin_ns=30_000_000).earliest_ns > stamp + 30_000_000


def test_a_wait_times_out(clock, wait):
    with pytest.raises(TimeoutError, match="allow more time"):
        wait(clock.time_ns() + 3_600 * SECOND, timeout=0.01)
    assert wait(0, timeout=0).earliest_ns > 0


async def test_a_wait_notices_a_step(clock, writer):
    stamp = clock.time_ns() + 3_600 * SECOND
    with trio.fail_after(60):
        async with trio.open_nursery() as nursery:
            nursery.start_soon(clock.wait_until_passed_async, stamp)
            await trio.sleep(0.01)
            writer.publish(record(host_now(), epoch=8, anchor_time_ns=stamp + SECOND))


async def test_a_wait_can_be_cancelled_even_when_the_time_has_passed(clock):
    with trio.CancelScope() as scope:
        scope.cancel()
        await clock.wait_until_passed_async(0)
    assert scope.cancelled_caught


def test_time_ns_shares_the_floor_with_now(python_reader, writer):
    writer.publish(record())
    first = python_reader.at(ANCHOR).time_ns
    writer.publish(record(anchor_time_ns=DATE))
    assert python_reader.clock.time_ns() == first


@pytest.mark.parametrize("name", unusable_pages())
def test_a_refusal_names_the_file_and_the_cause(name, tmp_path):
    contents, _refusal, words = unusable_pages()[name]
    (tmp_path / "clock").write_bytes(contents)
    with pytest.raises(ClockError) as caught:
        Clock(tmp_path).time_ns()
    before, path, after = str(caught.value).partition(str(tmp_path / "clock"))
    assert path
    assert words in before + after


def test_a_missing_folder_is_no_time(tmp_path):
    with pytest.raises(NoTimeError, match="start the daemon"):
        Clock(tmp_path / "missing").now()


def test_an_unknown_boot_or_namespace_is_refused(clock, monkeypatch):
    def no_proc():
        raise FileNotFoundError("/proc")

    monkeypatch.setattr(mapping, "own_boot", no_proc)
    with pytest.raises(ClockError, match="mount /proc"):
        clock.now()


def test_closing_unmaps_the_page(clock, tmp_path):
    def is_mapped():
        with open("/proc/self/maps") as maps:
            return str(tmp_path) in maps.read()

    clock.now()
    assert is_mapped()
    clock.close()
    assert not is_mapped()
    with pytest.raises(ClockError, match="closed"):
        clock.time_ns()


def test_the_run_folder_is_the_given_then_the_variable_then_the_default(monkeypatch, tmp_path):
    monkeypatch.setenv("GCSNODE_RUN_DIR", "/from/variable")
    assert find_run_dir(tmp_path) == str(tmp_path)
    assert find_run_dir(None) == "/from/variable"
    monkeypatch.delenv("GCSNODE_RUN_DIR")
    assert find_run_dir(None) == "/run/gcsnode"


def modules_loaded_by(statement):
    script = f"import os, sys; old = set(sys.modules); {statement}; print(*set(sys.modules) - old)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_packages_loads_nothing_else():
    loaded = modules_loaded_by("import gcsnode.client.locations")
    assert loaded == {"gcsnode", "gcsnode.client", "gcsnode.client.locations"}


def test_the_clock_needs_only_the_standard_library_and_no_event_loop():
    loaded = {name.partition(".")[0] for name in modules_loaded_by("from gcsnode import Clock")}
    assert loaded - sys.stdlib_module_names == {"gcsnode"}
    assert "asyncio" not in loaded


@pytest.mark.parametrize("package", [gcsnode, gcsnode.client])
def test_lazy_names_behave_as_attributes(package):
    assert all(getattr(package, name) and name in dir(package) for name in package.__all__)
    assert not hasattr(package, "missing")
