import errno
import hashlib
import os

import pytest

from gcsnode.config.errors import ConfigurationError
from gcsnode.config.keys import fingerprint, generate_key_file, load_keys

HEX = bytes(range(32)).hex()
BASE64 = "q83vEjRWeJCrze8SNFZ4kKvN7xI0VniQ"


def test_a_new_key_is_private_and_never_overwritten(tmp_path):
    path = tmp_path / "new" / "key"
    generate_key_file(path)
    keys = load_keys(path)
    with pytest.raises(ConfigurationError, match="already exists"):
        generate_key_file(path)
    assert path.read_text() == keys.secrets[0].hex() + "\n"
    assert path.stat().st_mode & 0o777 == 0o600
    assert list(path.parent.iterdir()) == [path]
    assert repr(keys) == "Keys(warning=None)"


def test_a_full_disk_leaves_nothing(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ConfigurationError, match="No space left"):
        generate_key_file(tmp_path / "key")
    assert not list(tmp_path.iterdir())


def test_several_keys_keep_their_order(tmp_path):
    (tmp_path / "key").write_text(f'# new\r\n "{HEX.upper()}"\r\n\r\n{BASE64} # old', "utf-16")
    hashed = hashlib.sha256(BASE64.encode()).digest()
    assert load_keys(tmp_path / "key").secrets == (bytes(range(32)), hashed)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "holds no key"),
        (f"{HEX}\n" * 5, "at most 4"),
        (HEX[:-1], "63 hex digits"),
        (f"key={HEX}", "other characters"),
        (f"{HEX}\n{BASE64[:31]}", "line 2: is too easy"),
        ("ab" * 20, "too easy"),
        (f"{BASE64} {BASE64}", "has a space"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_keys_are_refused_unseen(tmp_path, text, cause):
    (tmp_path / "key").write_text(text)
    with pytest.raises(ConfigurationError, match=cause) as caught:
        load_keys(tmp_path / "key")
    assert HEX[:8] not in str(caught.value).removeprefix(str(tmp_path))
    assert BASE64[:8] not in str(caught.value).removeprefix(str(tmp_path))


def test_a_missing_key_names_the_command(tmp_path):
    with pytest.raises(ConfigurationError, match="gcsnode keygen"):
        load_keys(tmp_path / "key")


@pytest.mark.parametrize(("mode", "warns"), [(0o440, False), (0o644, True), (0o660, True)])
def test_an_exposed_key_gets_a_warning(tmp_path, mode, warns):
    generate_key_file(tmp_path / "key")
    (tmp_path / "key").chmod(mode)
    assert ("chmod 600" in (load_keys(tmp_path / "key").warning or "")) == warns


def test_a_fingerprint_is_short_stable_and_no_part_of_the_key_or_of_a_plain_hash():
    secret = bytes(range(32))
    assert fingerprint(secret).hex() == "eddb41d6"  # hosts of all releases compare these
    assert fingerprint(secret) not in secret + hashlib.sha256(secret).digest()
    assert fingerprint(secret) != fingerprint(secret[:-1] + b"\0")
