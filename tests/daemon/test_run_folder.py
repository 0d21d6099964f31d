import os
import socket
import stat

import pytest

from gcsnode.config.errors import ConfigurationError
from gcsnode.daemon.run_folder import claim_run_folder


def assert_listens(folder):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(folder / "control.sock"))


def test_a_new_folder_serves_every_user_whatever_the_umask(short_folder, cleanup):
    cleanup.callback(os.umask, os.umask(0o077))
    folder = short_folder / "run"
    with claim_run_folder(folder):
        paths = [folder, *folder.iterdir()]
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in paths}
    assert modes == {"run": 0o755, "clock": 0o644, "control.sock": 0o666, "lock": 0o600}
    assert sorted(os.listdir(folder)) == ["clock", "lock"]


def test_a_second_claim_is_refused_and_touches_nothing(short_folder):
    with claim_run_folder(short_folder):
        with (
            pytest.raises(ConfigurationError, match="another gcsnode is running"),
            claim_run_folder(short_folder),
        ):
            pass
        assert_listens(short_folder)


def test_leftovers_do_not_block_a_claim(short_folder):
    (short_folder / "lock").write_text("1234")
    (short_folder / "clock").write_text("torn")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(short_folder / "control.sock"))
    with claim_run_folder(short_folder) as (page, _):
        assert page.previous is None
        assert_listens(short_folder)


def test_a_link_in_place_of_the_lock_is_named_and_not_followed(short_folder):
    (short_folder / "lock").symlink_to(short_folder / "elsewhere")
    with (
        pytest.raises(ConfigurationError, match="lock: the run folder cannot be used"),
        claim_run_folder(short_folder),
    ):
        pass
    assert not (short_folder / "elsewhere").exists()
