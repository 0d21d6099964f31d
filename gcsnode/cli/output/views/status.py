"""`gcsnode status`: whether the time is right, how far off it may be, and what to do if not."""

from typing import Any

from gcsnode.cli.output.tables import Part, count, duration, paragraph, table
from gcsnode.config.quantities import format_duration

_MOST_PROBLEMS = 6
_STEERING = {
    "off": "; gcsnode does not steer it",
    "waiting": "; gcsnode will steer it once the time is right",
    "slewing": "; gcsnode is slewing it",
    "steered": "; gcsnode steers it",
}

_Row = tuple[str, object]


def describe_status(reply: dict[str, Any], verbose: bool) -> list[Part]:
    rows = _essentials(reply) + (_details(reply) if verbose else [])
    parts: list[Part] = [_answer(reply), "", table(("", ""), rows)]
    problems = reply.get("problems", ())
    shown = problems if verbose else problems[:_MOST_PROBLEMS]
    for problem in shown:
        parts += ["", paragraph("Problem: ", _sentence(problem["text"]))]
        parts.append(paragraph("    Fix: ", _sentence(problem["fix"])))
    if more := len(problems) - len(shown):
        parts += ["", f"`gcsnode status --verbose` shows {count(more, 'more problem')}."]
    if "problems" not in reply:
        parts += [paragraph("Problem: ", warning) for warning in reply["warnings"]]
    return parts


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _answer(reply: dict[str, Any]) -> str:
    if reply["state"] == "starting" or reply.get("condition") in ("unverified", "disputed"):
        return "The time may be wrong."
    if reply["state"] == "holdover":
        return "The time is no longer being corrected, and its error bound is growing."
    if not reply["healthy"]:
        return "The time may be wrong."
    if reply.get("utc_error_ns") is not None:
        return f"The time is right, to within {format_duration(reply['utc_error_ns'])} of UTC."
    if reply["source"] == "reference":
        return "The time follows a reference that does not say how close to UTC it is."
    if reply["cluster_size"] > 1:
        return "The time agrees with the cluster's, but no reference ties it to UTC."
    return "This node keeps its own time, and no reference ties it to UTC."


def _essentials(reply: dict[str, Any]) -> list[_Row]:
    rows: list[_Row] = [(key, reply[key]) for key in ("name", "state", "reason")]
    origin = "the reference" if reply["source"] == "reference" else "the root's clock"
    to_utc = _at_most(reply.get("utc_error_ns"))
    if reply.get("condition") == "synced" and not (reply["reference"] or reply["references"]):
        to_utc += "; to follow UTC, give a node a [[reference]]"
    rows += [
        ("error to UTC", to_utc),
        ("error bound", _at_most(reply["error_ns"], f" from {origin}")),
    ]
    if (offset := reply.get("system_offset_ns")) is not None:
        side = "behind" if offset < 0 else "ahead of"
        steering = _STEERING.get(reply.get("system_clock", ""), "")
        rows.append(("system clock", f"{format_duration(abs(offset))} {side} this time{steering}"))
    rows.append(("cluster", _cluster(reply)))
    return rows + [
        ("reference", f"{each['name']}: {each['state']}") for each in reply["references"]
    ]


def _cluster(reply: dict[str, Any]) -> str:
    size = count(reply["cluster_size"], "node")
    if reply.get("condition") == "isolated" and reply["cluster_size"] > 1:
        return f"out of touch; it had {size}"
    return f"{size}, root {reply['root']}"


def _at_most(bound: int | None, of_what: str = "") -> str:
    return "unknown" if bound is None else f"at most {format_duration(bound)}{of_what}"


def _details(reply: dict[str, Any]) -> list[_Row]:
    lock = "locked" if reply["locked"] else "not locked"
    rows: list[_Row] = [(key, reply[key]) for key in ("source", "parent", "depth")]
    rows += [
        ("cluster error", _at_most(reply.get("cluster_error_ns"))),
        ("timeline", reply.get("timeline")),
        ("frequency", f"{reply['frequency_ppm']:+.3f} ppm, {lock}"),
        ("snapshot age", duration(reply["snapshot_age_ns"])),
    ]
    rows += [(key, reply[key]) for key in ("steering", "epoch", "steps", "version")]
    rows.append(("keys", " ".join(reply.get("key_fingerprints", ())) or None))
    return rows + [("dropped", f"{number} {why}") for why, number in sorted(reply["drops"].items())]
