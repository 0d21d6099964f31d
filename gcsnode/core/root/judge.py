"""The root's verdict on a snapshot: who steps, who slews, and the policy for all.

It judges whoever is there. Only where the missing might have changed the verdict does it ask again
first, and only a few times.
"""

from collections import Counter, defaultdict
from collections.abc import Callable

from gcsnode.core.garbage_collection import collector_paused
from gcsnode.core.protocol import schema
from gcsnode.core.protocol.fields import RATE_LIMIT, TIME_LIMIT
from gcsnode.core.protocol.policy import Policy, snapshot_period
from gcsnode.core.protocol.snapshot import (
    FREE,
    Correction,
    Instruction,
    Remark,
    Trouble,
    Verdict,
)
from gcsnode.core.root import frequencies, remarks
from gcsnode.core.root.analysis import Analysis, analyse
from gcsnode.core.root.decision import Decision, decide_steps
from gcsnode.core.root.job import Job, Judgement, Streaks
from gcsnode.core.root.locking import locking_nodes
from gcsnode.core.root.remoteness import remote_nodes
from gcsnode.core.root.slew import slew_rate
from gcsnode.core.root.view import build_view
from gcsnode.core.units import LogicalTime, clamp, fit_offset

_PATIENCE = 3  # indecisive snapshots in a row that are set aside
_TOLD = set(Trouble) - {Trouble.FOLLOWS}  # by name. A namesake of a follower may well lock


def judge(job: Job, on_error: Callable[[Exception], None] = lambda _: None) -> Judgement | None:
    """None after a bug of ours or corrupted state, which `on_error` must make loud."""
    try:
        with collector_paused():
            return _judge(job)
    except (ArithmeticError, LookupError, ValueError) as error:
        on_error(error)
        return None


def _judge(job: Job) -> Judgement:
    analysis, before = analyse(job), job.streaks
    nodes = analysis.network.nodes
    decision = decide_steps(analysis, before.outside)
    indecisive = 0 if _is_decisive(job, analysis) else min(abs(before.indecisive), _PATIENCE) + 1
    withheld = 0 < indecisive <= _PATIENCE
    unmoved = decision.outside if withheld else decision.pending
    streaks = Streaks(indecisive, tuple(nodes[node].instance for node in sorted(unmoved)))
    locking = locking_nodes(job, analysis, decision)
    policy = _policy(job, analysis, locked=bool(locking))
    followers = set(range(len(nodes))) - locking if locking else set()
    remarked = remarks.gather(analysis.network, followers)
    verdict = Verdict(policy, _instructions(job, analysis, decision, policy, followers, remarked))
    if withheld:
        verdict, decision = verdict.withheld(), Decision("waiting for more nodes", {}, False)
    view = build_view(job, analysis, policy, decision.text, decision.shifts, remarked)
    hurry = withheld or not decision.join or not set(streaks.outside) <= set(before.outside)
    return Judgement(verdict, view, streaks, hurry)


def _is_decisive(job: Job, analysis: Analysis) -> bool:
    """Whether the missing nodes are too few to make another majority."""
    network = analysis.network
    if network.complete:
        return True
    missing = max(len(set(network.loose_ends)), job.expected - len(network.nodes))
    members = [node for node, record in enumerate(network.nodes) if record.joined]
    return sum(1 if node in analysis.keepers else -1 for node in members) > missing


def _policy(job: Job, analysis: Analysis, locked: bool) -> Policy:
    nodes, before, fine = analysis.network.nodes, job.policy, job.settings.steering == "fine"
    now = LogicalTime(max(-TIME_LIMIT, min(TIME_LIMIT, nodes[0].time + analysis.target)))
    seen = before.reference_seen if analysis.vote.position is None else now
    uncorrected = 0 if fine else max(map(abs, analysis.residuals), default=0)
    return Policy.initial(job.settings)._replace(
        round=job.round,
        locked=locked,
        settled=before.settled or (locked and len(nodes) > 1),
        tolerance=fit_offset(analysis.health.threshold + 2 * uncorrected),
        size=len(nodes),
        period=snapshot_period(len(nodes)),
        reference=analysis.reference,
        reference_seen=seen,
        rejected=analysis.vote.rejected,
        full_size=max(before.full_size, before.size) if analysis.partial else len(nodes),
        whole_at=before.whole_at if analysis.partial and before.full_size else now,
        reference_expected_for=analysis.reference_expected_for,
        smear=analysis.smear,
    )


def _tenure(analysis: Analysis, decision: Decision) -> int:
    """The age of the time that all have after the shifts.

    A time that follows a jump of its own references stays the same time. Otherwise any node that
    missed the jump would come back as the senior one.
    """
    tenures = [
        node.tenure
        for index, node in enumerate(analysis.network.nodes)
        if (index not in decision.shifts and index not in decision.outside)
        or (node.on_reference and index in analysis.keepers)
    ]
    return min(TIME_LIMIT, max(tenures, default=0))


def _instructions(
    job: Job,
    analysis: Analysis,
    decision: Decision,
    policy: Policy,
    followers: set[int],
    remarked: tuple[Remark, ...],
) -> tuple[bytes, ...]:
    network, vote = analysis.network, analysis.vote
    led: defaultdict[int, list[Correction]] = defaultdict(list)
    for (leader, _), link, value in zip(
        network.edges, network.links, analysis.corrections, strict=True
    ):
        led[leader].append(Correction(link.peer, fit_offset(value)))
    rulings = vote.rulings(analysis.target if policy.fine else None)
    outvoted = "" if analysis.response in ("wait", "refuse") else vote.outvoted
    names = Counter(node.name for node in network.nodes)
    tenure, pending, remote = _tenure(analysis, decision), decision.pending, remote_nodes(network)
    troubles: defaultdict[str, set[str]] = defaultdict(set)
    for remark in remarked:
        if remark.trouble in _TOLD:
            troubles[remark.name].add(remark.trouble)

    # Nodes leave the locked rates each at its own time, and a site must not stretch meanwhile.
    held = frequencies.is_held(network, job)
    if policy.locked:
        held = any(network.nodes[node].lock != FREE for node in followers)
    encoded = [b""] * len(job.records)
    for index, node in enumerate(network.nodes):
        rates = policy.rates(held or (policy.locked and index not in followers))
        # A node that slews before it steps would move away from the shift that it is to get.
        slews = policy.fine and node.joined and index not in decision.outside
        follows = {str(Trouble.FOLLOWS)} if index in followers else set()
        instruction = Instruction(
            join=decision.join,
            shift=decision.shifts.get(index, 0),
            frequency=clamp(analysis.frequencies.targets[index], RATE_LIMIT / 2),
            slew=slew_rate(analysis, index, rates, policy.period) if slews else 0.0,
            suspicion=analysis.suspicions[index],
            cloned=names[node.name] > 1,
            corrections=tuple(led[index]),
            rulings=tuple(rulings.get(index, ())),
            outvoted=outvoted,
            tenure=None if index in pending else tenure,
            on_reference=analysis.on_reference,
            troubles=tuple(sorted(troubles[node.name] | follows)),
            remote=index in remote,
        )
        encoded[network.positions[index]] = schema.pack(instruction)
    return tuple(encoded)
