import os
import shutil
from pathlib import Path

import pytest

from gcsnode.core.units import PPM, SECOND
from gcsnode.daemon.host.state_file import STATE_NAME, StateFile

LIMIT = 300 * PPM
HOUR = 3600 * SECOND


def test_a_frequency_survives_a_restart(tmp_path, log):
    folder = tmp_path / "new" / "state"
    assert StateFile(folder, log).load(LIMIT) is None
    StateFile(folder, log).save(12.5 * PPM)
    assert StateFile(folder, log).load(LIMIT) == pytest.approx(12.5 * PPM)
    assert (os.listdir(folder), log.lines) == ([STATE_NAME], [])


def test_a_file_of_version_1_still_opens(tmp_path, log):
    shutil.copy(Path(__file__).parent / "samples" / "state-version-1.json", tmp_path / STATE_NAME)
    assert StateFile(tmp_path, log).load(LIMIT) == pytest.approx(-34.5 * PPM)


@pytest.mark.parametrize(
    "content",
    [
        *(b"", b"\0" * 40, b"\xff\xfe\xfd", b"[" * 4000, b"null", b"12.5", b'{"version": 1}'),
        b'{"version": "1", "frequency_ppm": 1}',
        *(
            b'{"version": 1, "frequency_ppm": %s}' % value
            for value in (b"NaN", b"-Infinity", b"301", b"1e99", b"9" * 999, b'"1"', b"null")
        ),
    ],
    ids=lambda content: repr(content[-20:]),
)
def test_a_damaged_file_gives_one_warning_and_is_replaced(tmp_path, log, content):
    (tmp_path / STATE_NAME).write_bytes(content)
    state = StateFile(tmp_path, log)
    assert state.load(LIMIT) is None
    state.save(PPM)
    assert state.load(LIMIT) == pytest.approx(PPM)
    assert len(log.lines) == 1


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_something_that_is_no_file_does_not_block_the_start(tmp_path, log, make):
    make(tmp_path / STATE_NAME)
    assert StateFile(tmp_path, log).load(LIMIT) is None
    assert len(log.lines) == 1


def test_a_newer_releases_file_is_left_for_it(tmp_path, log):
    (tmp_path / STATE_NAME).write_text(newer := '{"version": 2, "frequency_ppm": 1}')
    state = StateFile(tmp_path, log)
    assert state.load(LIMIT) is None
    state.save(PPM)
    assert (tmp_path / STATE_NAME).read_text() == newer
    assert "newer release" in log.lines[0]["cause"]


def test_a_failed_write_gives_one_warning_and_keeps_the_old_file(tmp_path, log):
    state = StateFile(tmp_path, log)
    state.save(PPM)
    (tmp_path / STATE_NAME).with_suffix(".new").mkdir()  # stops root too, unlike a mode
    state.save(2 * PPM)
    state.save(3 * PPM)
    assert state.load(LIMIT) == pytest.approx(PPM)
    [warning] = log.lines
    assert "set state_dir" in warning["event"]


@pytest.mark.parametrize("frequency", [None, 2 * PPM])
def test_that_the_cluster_has_a_reference_is_kept_with_or_without_a_frequency(
    tmp_path, log, frequency
):
    state = StateFile(tmp_path, log)
    state.save(frequency)
    state.save(None, expects_reference=True)
    later = StateFile(tmp_path, log)
    assert (later.load(LIMIT), later.expects_reference, log.lines) == (frequency, True, [])


def saved_an_hour_ahead(folder, log):
    state = StateFile(folder, log)
    assert state.note_time(1000 * SECOND + HOUR, 1000 * SECOND)
    assert not state.note_time(2000 * SECOND + HOUR + 5000, 2000 * SECOND)
    state.save(None)
    state = StateFile(folder, log)
    state.load(LIMIT)
    return state


def test_the_time_is_recalled_by_the_system_clock_unless_that_has_lost_its_date(tmp_path, log):
    state = saved_an_hour_ahead(tmp_path, log)
    assert state.recall(9000 * SECOND) == 9000 * SECOND + HOUR
    assert (state.recall(1500 * SECOND), log.lines) == (None, [])


@pytest.mark.parametrize("time", [b'"1"', b"1e18", b"true", b"9" * 99, b"-" + b"9" * 99])
def test_a_damaged_time_is_not_recalled_and_costs_nothing_else(tmp_path, log, time):
    content = b'{"version": 1, "frequency_ppm": 1, "system_ns": 0, "time_ns": %s}' % time
    (tmp_path / STATE_NAME).write_bytes(content)
    state = StateFile(tmp_path, log)
    assert (state.load(LIMIT), state.recall(SECOND)) == (pytest.approx(PPM), None)
