"""The cluster key's file. No message or repr made here holds any part of a secret."""

import hashlib
import os
import pwd
import re
import shlex
import stat
import tempfile
from pathlib import Path

import attrs

from gcsnode.config.errors import ConfigurationError, escape
from gcsnode.config.text_files import ForbiddenFileError, MissingFileError, read_text

KEY_BYTES = 32
MAX_KEYS = 4
FINGERPRINT_BYTES = 4
MAX_KEY_FILE_BYTES = 64 * 1024

_SERVICE_USER = "gcsnode"
_SHORTEST_SECRET = 32
_FEWEST_DIFFERENT_CHARACTERS = 8
_MAKE_ONE = "make a key with `gcsnode keygen FILE`"


@attrs.frozen
class Keys:
    # The first signs, and all of them verify.
    secrets: tuple[bytes, ...] = attrs.field(repr=False)
    warning: str | None = None


def fingerprint(secret: bytes) -> bytes:
    """Tells keys apart in public. It is a tag like any datagram's, but valid for none."""
    tag = hashlib.blake2b(key=secret, digest_size=FINGERPRINT_BYTES, person=b"fingerprint")
    return tag.digest()


def generate_key_file(path: Path) -> bytes:
    """Write a new key, and the folder for it. The file appears whole or not at all."""
    secret = os.urandom(KEY_BYTES)
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):  # Say this even where the folder is read-only.
            raise FileExistsError
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".key-") as draft:
            os.fchmod(draft.fileno(), 0o600)
            draft.write(secret.hex() + "\n")
            draft.flush()
            os.fsync(draft.fileno())
            os.link(draft.name, path)  # Unlike a rename, this fails if the name is taken.
    except FileExistsError:
        raise ConfigurationError(
            path, "already exists, and is never overwritten; choose another name, or remove it"
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise ConfigurationError(
            path, f"cannot be written ({cause}); choose a folder that this user can write to"
        ) from None
    return secret


def load_keys(path: Path) -> Keys:
    try:
        text = read_text(path, MAX_KEY_FILE_BYTES)
    except MissingFileError:
        raise ConfigurationError(
            path,
            "no such key file; copy the cluster's key there, "
            "or start a new cluster with `gcsnode keygen FILE`",
        ) from None
    except ForbiddenFileError:
        fix = f"let the daemon's user read the key. For the service, {_sharing_fix(path)}"
        raise ConfigurationError(path, f"permission denied; {fix}") from None
    secrets = []
    for number, line in enumerate(text.split("\n"), 1):
        if secret := re.split(r"(?:^|\s)#", line, maxsplit=1)[0].strip():
            try:
                secrets.append(_parse_secret(secret))
            except ValueError as error:
                raise ConfigurationError(path, f"line {number}", error) from None
    if not secrets:
        raise ConfigurationError(path, f"holds no key; copy the cluster's, or {_MAKE_ONE}")
    if len(secrets) > MAX_KEYS:
        raise ConfigurationError(path, f"holds {len(secrets)} keys; keep at most {MAX_KEYS}")
    return Keys(tuple(secrets), _access_warning(path))


def service_warning(path: Path) -> str | None:
    """Root can read any key, which says nothing of the user that the service runs as."""
    try:
        user, file = pwd.getpwnam(_SERVICE_USER), path.stat()
    except (KeyError, OSError):
        return None
    if file.st_uid == user.pw_uid:
        permission = stat.S_IRUSR
    elif file.st_gid in os.getgrouplist(user.pw_name, user.pw_gid):
        permission = stat.S_IRGRP
    else:
        permission = stat.S_IROTH
    if file.st_mode & permission:
        return None
    return f"the service's user cannot read the key file {path}; {_sharing_fix(path)}"


def _sharing_fix(path: Path) -> str:
    name = shlex.quote(str(path))
    return f"run `chgrp {_SERVICE_USER} {name}` and `chmod 640 {name}`"


def looks_like_key(text: str) -> bool:
    return re.fullmatch(r"[0-9a-fA-F]{64}", text) is not None


def _parse_secret(text: str) -> bytes:
    if quoted := re.fullmatch(r"""(["'])(.*)\1""", text):
        text = quoted[2]
    if looks_like_key(text):
        return bytes.fromhex(text)
    # Hashing a damaged copy would give a valid key that no other node has.
    if re.fullmatch(r"[0-9a-fA-F]{61,67}", text):
        raise ValueError(f"has {len(text)} hex digits where a key has 64; copy the key again")
    if re.search(r"[0-9a-fA-F]{64}", text) and re.search(r"[^0-9a-fA-F]", text):
        raise ValueError("has other characters beside a key; keep only its 64 hex digits")
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError(
            f"has a space or a character outside ASCII; put one key on a line, or {_MAKE_ONE}"
        )
    if len(text) < _SHORTEST_SECRET or len(set(text)) < _FEWEST_DIFFERENT_CHARACTERS:
        raise ValueError(
            f"is too easy to guess; use {_SHORTEST_SECRET} random characters or more, "
            f"or {_MAKE_ONE}"
        )
    return hashlib.sha256(text.encode()).digest()


def _access_warning(path: Path) -> str | None:
    try:
        mode = stat.S_IMODE(path.stat().st_mode)
    except OSError:
        return None
    # A group may read it: that is how systemd and Kubernetes hand a secret to a service.
    if not mode & (stat.S_IRWXO | stat.S_IWGRP):
        return None
    return escape(
        f"the key file {path} is accessible to other users (mode {mode:04o}); "
        f"run `chmod 600 {shlex.quote(str(path))}`"
    )
