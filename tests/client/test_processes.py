"""Readers against a real writer process, on the real host clock."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from gcsnode import Clock
from gcsnode.client.clock import _serialize_reads
from tests.client.pages import DATE, host_now, record

SHIFTED = ("unshare", "--user", "--map-root-user", "--time", "--monotonic", "5000", "--fork")


def check_readings(reader, count, last):
    for _ in range(count):
        reading = reader.at()
        assert reading.earliest_ns <= DATE + reading.host_ns <= reading.latest_ns
        assert reading.earliest_ns <= reading.time_ns <= reading.latest_ns
        assert reading.time_ns >= last
        last = reading.time_ns
    return last


def test_a_stopped_or_killed_writer_harms_no_reader(python_reader, c_reader, start_writer_process):
    last = {python_reader: 0, c_reader: 0}

    def check(count):
        for reader in last:
            last[reader] = check_readings(reader, count, last[reader])

    for _ in range(3):
        process = start_writer_process()
        for _ in range(40):
            check(10)
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
            check(2)
            process.send_signal(signal.SIGCONT)
        check(10)
        process.kill()
        process.wait()
        check(10)
    much_later = host_now() + 5 * 10**9
    assert python_reader.at(much_later) == c_reader.at(much_later)
    assert c_reader.at(much_later).state == "holdover"


def test_c_threads_share_one_order(c_reader, start_writer_process):
    start_writer_process()
    assert c_reader.ask("race 200000") == ["0"]


@pytest.mark.parametrize("locked", [False, True], ids=["global lock", "own lock"])
def test_python_threads_share_one_order(locked, start_writer_process, tmp_path):
    class SharedClock(Clock):
        pass

    if locked:
        _serialize_reads(SharedClock)
    start_writer_process()
    clock, seen = SharedClock(tmp_path), [0]

    def read(_thread):
        for _ in range(3_000):
            before = seen[0]
            reading = clock.now()
            assert reading.earliest_ns <= DATE + reading.host_ns <= reading.latest_ns
            seen[0] = after = clock.time_ns()
            assert before <= reading.time_ns <= after

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(read, range(4)))
    finally:
        sys.setswitchinterval(interval)


@pytest.fixture
def in_time_namespace():
    def run(*command, given=""):
        return subprocess.run([*SHIFTED, *command], input=given, text=True, capture_output=True)

    if not shutil.which("unshare") or run("true").returncode:
        pytest.skip("this user cannot create a time namespace")
    return run


def test_readers_in_a_time_namespace_get_our_time(in_time_namespace, c_program, writer, tmp_path):
    writer.publish(record(host_now()))
    script = f"import gcsnode; print(gcsnode.Clock({str(tmp_path)!r}).time_ns())"
    before = host_now()
    from_python = int(in_time_namespace(sys.executable, "-c", script).stdout)
    from_c = int(in_time_namespace(c_program, tmp_path, given="at 0\n").stdout.split()[1])
    assert DATE + before <= from_python <= from_c <= DATE + host_now()
