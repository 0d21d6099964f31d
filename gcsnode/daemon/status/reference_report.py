"""Describes the references for `status`."""

from collections.abc import Mapping

from gcsnode.core.status import ReferenceStatus, Status
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.reference_feed import ReferenceFeed
from gcsnode.daemon.status.control import Answer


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
