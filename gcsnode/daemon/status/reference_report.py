"""Describes the references for `status`, and finds their problems."""

from collections.abc import Iterator, Mapping

from gcsnode.config.quantities import format_duration
from gcsnode.core.protocol.policy import FollowedReference
from gcsnode.core.root.scrutiny import BEYOND_MAX_DRIFT
from gcsnode.core.status import ReferenceStatus, Status
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.reference_feed import ReferenceFeed
from gcsnode.daemon.status.control import Answer
from gcsnode.daemon.status.problems import Problem

_CHECK_REFERENCE = "compare it with the others in `gcsnode network`, and mend or remove it"
_CHECK_SOURCE = "check that the source runs, and that this host can reach it"
_FIXES = {"silent": _CHECK_SOURCE, "voted out": _CHECK_REFERENCE}
_SETTLE = (
    "mend the wrong one, add a third source, or if they are one host's, "
    "set `prefer = true` on the right one"
)


def describe_references(status: Status, feeds: Mapping[str, ReferenceFeed]) -> list[Answer]:
    return [_describe(reference, feeds[reference.label]) for reference in status.references]


def _describe(status: ReferenceStatus, feed: ReferenceFeed) -> Answer:
    configured, sample, contact = feed.reference, feed.latest, feed.contact
    state, reason = _state(status, feed)
    poll_ns = None if configured.kind == "sock" else configured.poll_ns
    is_ntp = configured.kind == "ntp"
    return {
        "name": status.label,
        "state": state,
        "reason": reason,
        "offset_ns": status.offset,
        "warning": "" if state == "silent" else feed.problem or (sample.caveat if sample else ""),
        "kind": configured.kind,
        "address": contact and contact.server,
        "error_ns": sample and sample.uncertainty_ns + (sample.distance_ns or 0),
        "distance_ns": sample and sample.distance_ns,
        "stratum": sample.stratum if sample and is_ntp else None,
        "poll_ns": contact.interval_ns if contact else poll_ns,
        "reach": (contact.reach if contact else 0) if is_ntp else None,
        "last_answer_age_ns": sample and max(0, host_now() - sample.host_ns),
        "refused": contact.refused if contact else 0,
        "nts": configured.nts,
        "prefer": configured.prefer,
        "leap": sample.leap if sample else 0,
        "smeared": bool(sample and sample.smeared),
        "source": (sample and sample.source) or None,
    }


def _state(status: ReferenceStatus, feed: ReferenceFeed) -> tuple[str, str]:
    if status.offset is None:
        if status.sample is not None and not feed.problem:
            return "measuring", "it has begun to answer"
        quiet = "it has stopped answering" if feed.latest else "it has given no time yet"
        return "silent", feed.problem or quiet
    if status.ruling is None:
        return "measuring", "the root has not judged it yet"
    return ("voted out", status.ruling.objection) if status.ruling.objection else ("in use", "")


def reference_problems(status: Status, references: list[Answer]) -> Iterator[Problem]:
    wild = [each["reason"] for each in references if BEYOND_MAX_DRIFT in each["reason"]]
    if wild:
        problem = Problem.from_sentence("oscillator-out-of-range", wild[0], _CHECK_REFERENCE)
        yield problem._replace(passing=True)
    for reference in references:
        name, state = reference["name"], reference["state"]
        if (fix := _FIXES.get(state)) and reference["reason"] not in wild:
            code = f"reference-{state.replace(' ', '-')}"
            problem = Problem.from_sentence(code, f"{name}: {reference['reason']}", fix)
            yield problem._replace(subject=name, passing=True)
        if warning := reference.get("warning"):
            sentence = f"{name}: {warning}"
            problem = Problem.from_sentence("reference-in-doubt", sentence, _CHECK_SOURCE)
            yield problem._replace(subject=name, passing=True)
    if status.outvoted and not any(each["state"] == "voted out" for each in references):
        text = f"the reference {status.outvoted} is voted out"
        yield Problem("reference-voted-out", text, _CHECK_REFERENCE, status.outvoted, passing=True)
    if followed := status.policy.reference:
        yield from _disputes(followed)


def _disputes(followed: FollowedReference) -> Iterator[Problem]:
    if followed.rival:
        text = (
            f"the references disagree, and nothing outvotes {followed.rival}, "
            f"so the time may be {format_duration(followed.doubt or 0)} off"
        )
        yield Problem("references-disagree", text, _SETTLE, passing=True)
    if followed.dissenter:
        text = f"the reference {followed.dissenter} differs from the others over a leap second"
        fix = "check its table of leap seconds"
        yield Problem("leap-disputed", text, fix, followed.dissenter, passing=True)
    if followed.smearer:
        text = f"the reference {followed.smearer} smears leap seconds, and others do not"
        fix = "use only smeared or only plain references, or they will part by up to half a second"
        yield Problem("leap-smear-mixed", text, fix, followed.smearer)
