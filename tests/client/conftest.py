"""Both readers behind one interface, so that each promise is tested in both languages."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gcsnode import Clock, NoBoundError, NoTimeError, PageError, Reading, TimelineError
from gcsnode.client import clock as clock_module
from gcsnode.client import header_path
from gcsnode.client.page import SOURCES, STATES
from gcsnode.daemon.clock.page_writer import PageWriter
from tests.client.pages import host_now

HERE = Path(__file__).parent
REFUSALS = (
    *("no time", "bad page", "other version", "system error"),
    *("unknown scope", "no bound", "other timeline", "timed out"),
)


class PythonReader:
    def __init__(self, run_dir, monkeypatch):
        self.clock, self.host = Clock(run_dir), 0
        monkeypatch.setattr(clock_module, "clock_gettime_ns", lambda _: self.host or host_now())

    def at(self, host=0):
        """A reading at that host time (0: the real one), or the kind of refusal."""
        self.host = host
        try:
            return self.clock.now()
        except NoTimeError:
            return "no time"
        except PageError as error:
            return "other version" if "format version" in str(error) else "bad page"

    def wait(self, stamp, scope, timeline=None, timeout=30.0):
        self.host = 0
        try:
            return self.clock.wait_until_passed(
                stamp, scope=scope, timeline=timeline, timeout=timeout
            )
        except (ValueError, NoBoundError, TimelineError, TimeoutError) as error:
            kinds = (ValueError, NoBoundError, TimelineError, TimeoutError)
            return REFUSALS[4 + kinds.index(type(error))]


class CReading(Reading):
    utc_error_ns = cluster_error_ns = timeline = None


class CReader:
    def __init__(self, process):
        self.process = process

    def ask(self, request):
        print(request, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().split()

    def at(self, host=0):
        return self._reading(f"at {host}")

    def wait(self, stamp, scope, timeline=None, timeout=30.0):
        number = {None: 0, "cluster": 1, "utc": 2}.get(scope, 3)
        return self._reading(f"wait {number} {stamp} {timeline or 0} {round(timeout * 1e9)}")

    def _reading(self, request):
        result, *fields = self.ask(request)
        if result != "0":
            return REFUSALS[int(result) - 1]
        *times, state, host, source, utc_error, cluster_error, timeline = map(int, fields)
        reading = CReading(*times, STATES[state], host, SOURCES[source])
        reading.utc_error_ns = None if utc_error == -1 else utc_error
        reading.cluster_error_ns = None if cluster_error == -1 else cluster_error
        reading.timeline = timeline or None
        return reading


@contextlib.contextmanager
def running(*command):
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="session")
def compile_reader():
    def run(compiler, *options):
        if not shutil.which(compiler):
            pytest.skip(f"no compiler named {compiler} is installed")
        strict = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
        include = f"-I{os.path.dirname(header_path())}"
        subprocess.run([compiler, *strict, "-pthread", include, *options], check=True)

    return run


@pytest.fixture(scope="session")
def c_program(compile_reader, tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "reader"
    trap_overflow = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    compile_reader("cc", "-std=c11", "-O2", *trap_overflow, HERE / "reader.c", "-o", program)
    return program


@pytest.fixture
def c_reader(c_program, tmp_path):
    with running(c_program, tmp_path) as process:
        yield CReader(process)


@pytest.fixture
def python_reader(tmp_path, monkeypatch):
    return PythonReader(tmp_path, monkeypatch)


@pytest.fixture(params=["python_reader", "c_reader"])
def reader(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def new_writer(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(PageWriter(tmp_path)))


@pytest.fixture
def writer(new_writer):
    return new_writer()


@pytest.fixture
def start_writer_process(tmp_path):
    """Starts a process that publishes flat out, so that a signal is likely to land mid-write."""
    with contextlib.ExitStack() as stack:

        def start(*wrapper):
            command = (*wrapper, sys.executable, HERE / "pages.py", tmp_path)
            process = stack.enter_context(running(*command))
            assert process.stdout.readline() == "publishing\n"
            return process

        yield start
