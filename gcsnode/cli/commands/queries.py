"""The commands that ask the local daemon."""

import argparse
import json
import sys
import time

from gcsnode.cli.arguments.locate import find_daemon
from gcsnode.client.control import ControlError
from gcsnode.config.errors import ConfigurationError, closest, escape, quote
from gcsnode.config.quantities import format_duration

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_POLL_SECONDS = 0.1


def now(options: argparse.Namespace) -> int:
    reply = find_daemon(options).ask("now")
    error = "" if reply["error_ns"] is None else f" +- {format_duration(reply['error_ns'])}"
    print(json.dumps(reply) if options.json else f"{reply['time']}{error} ({reply['state']})")
    return int(reply["state"] != "synced")


def status(options: argparse.Namespace) -> int:
    reply = find_daemon(options).ask("status")
    if options.json:
        print(json.dumps(reply))
    else:
        from gcsnode.cli.output.tables import show
        from gcsnode.cli.output.views.status import describe_status

        show(*describe_status(reply, options.verbose))
    return int(reply["state"] != "synced")


def peers(options: argparse.Namespace) -> int:
    reply = find_daemon(options).ask("peers")
    if options.json:
        print(json.dumps(reply))
    else:
        from gcsnode.cli.output.tables import show
        from gcsnode.cli.output.views.neighbours import describe_peers

        show(*describe_peers(reply, options.verbose))
    return 0


def references(options: argparse.Namespace) -> int:
    reply = find_daemon(options).ask("status")
    if options.json:
        print(json.dumps({key: reply[key] for key in ("reference", "references")}))
    else:
        from gcsnode.cli.output.tables import show
        from gcsnode.cli.output.views.neighbours import describe_references

        show(*describe_references(reply, options.verbose))
    return 0


def network(options: argparse.Namespace) -> int:
    reply = find_daemon(options).ask("network")
    if options.json:
        print(json.dumps(reply))
    else:
        from gcsnode.cli.output.tables import show
        from gcsnode.cli.output.views.network import describe_network

        show(*describe_network(reply, options.verbose))
    return 0


def forget(options: argparse.Namespace) -> int:
    daemon = find_daemon(options)
    missing = [node["name"] for node in daemon.ask("network").get("missing", ())]
    for name in options.names:
        if name not in missing:
            meant = closest(name, missing)
            fix = f"did you mean {quote(meant)}?" if meant else "`gcsnode network` says which are"
            raise ConfigurationError(f"{quote(name)} is not missing; {fix}")
    for name in options.names:
        daemon.ask("forget", name=name)
        print(f"From the next snapshot on, no node will miss {escape(name)}.")
    return 0


def wait(options: argparse.Namespace) -> int:
    """Waits for the daemon to appear, too, so that it can be started together with it."""
    deadline = time.monotonic() + options.timeout / 1e9
    while True:
        try:
            reply = find_daemon(options).ask(
                "status", max(0.5, min(10, deadline - time.monotonic()))
            )
        except ControlError as error:
            reason = str(error)
        else:
            if not (reason := _still_awaited(reply, options)):
                print(json.dumps(reply) if options.json else f"Synced. {escape(reply['reason'])}")
                return 0
        if time.monotonic() >= deadline:
            waited = format_duration(options.timeout)
            print(f"gcsnode: gave up after {waited}: {escape(reason)}", file=sys.stderr)
            return 1
        time.sleep(_POLL_SECONDS)


def _still_awaited(reply: "dict[str, Any]", options: argparse.Namespace) -> str:
    if reply["state"] != "synced":
        return str(reply["reason"])
    for key, limit, name in (
        ("error_ns", options.max_error, "the error bound"),
        ("utc_error_ns", options.max_utc_error, "the bound to UTC"),
        ("system_offset_ns", options.max_system_offset, "the system clock's offset"),
    ):
        if limit is None:
            continue
        if (value := reply.get(key)) is None:
            return f"{name} is unknown; `gcsnode status` says more"
        if abs(value) > limit:
            return f"{name} is still {format_duration(value)}"
    return ""
