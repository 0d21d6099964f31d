import os
import shutil
import socket
import stat

import pytest
import trio

from gcsnode.client.mapping import MappedPage
from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.host.run_folder import RunFolder
from tests.client.pages import record


def assert_listens(folder):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(folder / "control.sock"))


def test_a_new_folder_serves_every_user_whatever_the_umask(short_folder, cleanup):
    cleanup.callback(os.umask, os.umask(0o077))
    folder = short_folder / "run"
    with RunFolder(folder):
        paths = [folder, *folder.iterdir()]
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in paths}
    assert modes == {"run": 0o755, "clock": 0o644, "control.sock": 0o666, "lock": 0o600}
    assert sorted(os.listdir(folder)) == ["clock", "lock"]


def test_a_second_claim_is_refused_and_touches_nothing(short_folder):
    with RunFolder(short_folder):
        with (
            pytest.raises(ConfigurationError, match="another gcsnode is running"),
            RunFolder(short_folder),
        ):
            pass
        assert_listens(short_folder)


def test_leftovers_do_not_block_a_claim(short_folder):
    (short_folder / "lock").write_text("1234")
    (short_folder / "clock").write_text("torn")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(short_folder / "control.sock"))
    with RunFolder(short_folder) as claimed:
        assert claimed.previous is None
        assert_listens(short_folder)


DAMAGE = {
    "the folder is removed": shutil.rmtree,
    "the socket is removed": lambda folder: (folder / "control.sock").unlink(),
    "the lock is removed": lambda folder: (folder / "lock").unlink(),
    "the page is removed": lambda folder: (folder / "clock").unlink(),
    "the page is emptied": lambda folder: (folder / "clock").write_text(""),
}


async def hang_up(listener):
    while True:
        await trio.lowlevel.wait_readable(listener)
        listener.accept()[0].close()


@pytest.mark.parametrize("damage", DAMAGE)
async def test_what_vanishes_from_the_folder_is_put_back(short_folder, damage, autojump_clock):
    folder, problems = short_folder / "run", []
    with RunFolder(folder) as claimed:
        claimed.publish(published := record())
        async with trio.open_nursery() as nursery:
            nursery.start_soon(claimed.keep, hang_up, lambda *problem: problems.append(problem))
            DAMAGE[damage](folder)
            await trio.sleep(3)
            async with await trio.open_unix_socket(folder / "control.sock") as client:
                assert await client.receive_some() == b""
            assert MappedPage(str(folder / "clock")).read()[1] == published
            with pytest.raises(ConfigurationError, match="another gcsnode is running"):
                RunFolder(folder)
            nursery.cancel_scope.cancel()
    assert problems == []


async def test_a_folder_that_another_daemon_has_taken_over_is_left_alone(
    short_folder, autojump_clock
):
    folder, problems = short_folder / "run", []
    with RunFolder(folder) as first:
        shutil.rmtree(folder)
        second = RunFolder(folder)
        with trio.move_on_after(60):
            await first.keep(hang_up, lambda _, problem: problems.append(problem))
    with second:
        assert_listens(folder)
    [problem] = problems
    assert "another gcsnode is running" in problem


def test_a_link_in_place_of_the_lock_is_named_and_not_followed(short_folder):
    (short_folder / "lock").symlink_to(short_folder / "elsewhere")
    with (
        pytest.raises(ConfigurationError, match="lock: the run folder cannot be used"),
        RunFolder(short_folder),
    ):
        pass
    assert not (short_folder / "elsewhere").exists()
