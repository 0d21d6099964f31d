"""`gcsnode peers` and `gcsnode references`: what this node measures its clock against."""

from typing import Any

from gcsnode.cli.output.tables import Column, Part, listing
from gcsnode.config.quantities import format_duration

_PEER_COLUMNS = (
    Column("peer", lambda peer: peer["name"], is_name=True),
    Column.text("address", "address"),
    Column.text("state", "state"),
    Column.time("offset", "offset_ns"),
    Column.time("bound", "skew_bound_ns"),
    Column.time("rtt", "rtt_ns"),
    Column.text("stamps", "timestamps"),
)
_PEER_DETAILS = (Column.time("delta", "delta_ns"), Column.time("correction", "correction_ns"))


def _reach(reference: dict[str, Any]) -> str | None:
    """In octal, as every NTP program shows it."""
    return None if reference.get("reach") is None else f"{reference['reach']:o}"


_REFERENCE_COLUMNS = (
    Column("reference", lambda reference: reference["name"], is_name=True),
    Column.text("state", "state"),
    Column.text("stratum>", "stratum"),
    Column.time("poll", "poll_ns"),
    Column("reach>", _reach),
    Column.time("last", "last_answer_age_ns"),
    Column.time("offset", "offset_ns"),
    Column.time("error", "error_ns"),
)
_REFERENCE_DETAILS = (
    Column("nts", lambda reference: "yes" if reference.get("nts") else "no"),
    Column.text("refused>", "refused"),
    Column.text("server", "address"),
)


def describe_peers(reply: dict[str, Any], verbose: bool) -> list[Part]:
    if not (peers := reply["peers"]):
        return ["No peers are configured or connected."]
    columns = _PEER_COLUMNS + (_PEER_DETAILS if verbose else ())
    return _with_notes(listing(columns, peers), [_peer_note(peer) for peer in peers])


def _peer_note(peer: dict[str, Any]) -> str:
    if peer["reason"] or not peer.get("queueing_ns"):
        return str(peer["reason"])
    return (
        f"The round trip to {peer['name']} is {format_duration(peer['queueing_ns'])} longer at "
        "present. That is taken for a queue, and kept off the clocks."
    )


def describe_references(status: dict[str, Any], verbose: bool) -> list[Part]:
    if not (references := status["references"]):
        return [f"This node has no reference. {_elsewhere(status)}"]
    columns = _REFERENCE_COLUMNS + (_REFERENCE_DETAILS if verbose else ())
    notes = [
        f"{each['name']}: {each[key]}"
        for each in references
        for key in ("reason", "warning")
        if each.get(key)
    ]
    return _with_notes(listing(columns, references), notes)


def _elsewhere(status: dict[str, Any]) -> str:
    if status["state"] == "synced":
        return f"The cluster follows {status['reference'] or 'none'}."
    return f"{status['reason']} `gcsnode network` shows the nodes that have one."


def _with_notes(lines: list[Part], notes: list[str]) -> list[Part]:
    return [*lines, "", *filter(None, notes)] if any(notes) else lines
