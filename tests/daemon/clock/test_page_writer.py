import os
import stat
from contextlib import closing

import pytest

from gcsnode.client.boot import own_boot
from gcsnode.client.page import SLOT_SIZE, read_page
from gcsnode.daemon.clock.page_writer import PageWriter
from tests.client.pages import record, unusable_pages


@pytest.fixture
def path(tmp_path):
    return tmp_path / "clock"


def run_daemon(path, *records):
    """Returns what the daemon before it left."""
    with closing(PageWriter(path.parent)) as writer:
        for each in records:
            writer.publish(each)
        return writer.previous


def current(path):
    return read_page(path.read_bytes(), own_boot(), str(path))[1]


def test_a_restart_finds_the_last_record_in_the_same_file(path):
    last = record(frequency=1.23e-5, epoch=2**32)
    assert run_daemon(path) is None
    assert run_daemon(path, record(), record(), last) is None
    inode = path.stat().st_ino
    assert run_daemon(path) == last
    assert run_daemon(path) == last
    assert path.stat().st_ino == inode
    assert os.listdir(path.parent) == ["clock"]


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_everyone_may_read_and_only_the_owner_write(path, umask):
    old = os.umask(umask)
    try:
        run_daemon(path)
    finally:
        os.umask(old)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644
    path.chmod(0o666)
    run_daemon(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644


@pytest.mark.parametrize("name", unusable_pages())
def test_an_unusable_page_is_repaired_in_place_and_never_shortened(path, name):
    path.write_bytes(unusable_pages()[name][0])
    before = path.stat()
    assert run_daemon(path, record()) is None
    assert current(path) == record()
    assert path.stat().st_ino == before.st_ino
    assert path.stat().st_size >= before.st_size


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", ["clock", ".clock.new"])
def test_a_linked_file_is_left_alone(path, link, name):
    other = path.with_name("other")
    other.write_text("precious")
    other.chmod(0o600)
    link(other, path.with_name(name))
    run_daemon(path, record())
    assert current(path) == record()
    assert (other.read_text(), stat.S_IMODE(other.stat().st_mode)) == ("precious", 0o600)


def test_a_fifo_is_replaced(path):
    os.mkfifo(path)
    run_daemon(path, record())
    assert current(path) == record()


def test_a_folder_in_the_way_is_an_error_that_leaves_nothing_behind(path):
    path.mkdir()
    with pytest.raises(IsADirectoryError):
        run_daemon(path)
    assert os.listdir(path.parent) == ["clock"]


def test_a_record_that_readers_would_refuse_is_not_published(path):
    with pytest.raises(ValueError, match="range"):
        run_daemon(path, record(), record(steer=float("nan")))
    assert current(path) == record()


def test_dying_after_any_byte_of_a_slot_leaves_the_record_before(path, monkeypatch):
    real_write, budget = os.pwrite, 0

    def write_within_budget(descriptor, data, offset):
        nonlocal budget
        written = real_write(descriptor, data[:budget], offset)
        budget -= written
        return written

    for count in range(SLOT_SIZE + 1):
        with closing(PageWriter(path.parent)) as writer, monkeypatch.context() as patch:
            writer.publish(record(epoch=count))
            budget = count
            patch.setattr(os, "pwrite", write_within_budget)
            with pytest.raises(OSError, match="in part"):
                writer.publish(record(epoch=1_000, frequency=0.01))
        assert run_daemon(path) == record(epoch=count)
