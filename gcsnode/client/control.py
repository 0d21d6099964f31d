"""Asks the local daemon through its control socket."""

import _socket  # `socket` takes longer to import than a whole `gcsnode now` needs
import json
import os

from gcsnode.client.locations import SOCKET_NAME, find_run_dir

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LONGEST_REPLY = 256 << 20


class ControlError(Exception):
    """There is no daemon, or it has refused the request."""


def ask(
    operation: str,
    run_dir: str | os.PathLike[str] | None = None,
    timeout: float = 10,
    **arguments: str,
) -> "dict[str, Any]":
    """Sends one request, such as "status", and returns the reply."""
    path = os.path.join(find_run_dir(run_dir), SOCKET_NAME)
    connection, received = _socket.socket(_socket.AF_UNIX), bytearray()
    try:
        connection.settimeout(timeout)
        connection.connect(path)
        connection.sendall(json.dumps({"op": operation, **arguments}).encode() + b"\n")
        while not received.endswith(b"\n") and len(received) < _LONGEST_REPLY:
            if not (data := connection.recv(1 << 16)):
                break
            received += data
        reply: dict[str, Any] = {**json.loads(received)}
    except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError):
        fix = (
            "see `systemctl status gcsnode` if it is a service, start one with `gcsnode run FILE`, "
            "or say which with --config FILE or --run-dir DIR"
        )
        raise ControlError(f"no daemon at {path}; {fix}") from None
    except (TimeoutError, BlockingIOError):  # the second once its queue of callers is full
        raise ControlError(f"the daemon at {path} does not answer; is it stopped?") from None
    except OSError as error:
        raise ControlError(f"cannot use {path}: {error.strerror or error}") from None
    except (ValueError, TypeError):
        raise ControlError(f"{path} gave no valid reply; is it gcsnode's socket?") from None
    finally:
        connection.close()
    if "error" in reply:
        raise ControlError(reply["error"])
    return reply
