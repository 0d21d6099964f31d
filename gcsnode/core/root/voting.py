"""The vote among the references, and the time, rate and leap second that those that count give.

References that disagree would close a loop through the virtual node, and the triggers would spread
their disagreement over healthy links. So only those that agree count, and each is corrected to
their common time. `scrutiny` decides which those are.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from gcsnode.core.protocol.fields import OFFSET_LIMIT
from gcsnode.core.protocol.identities import identity_of
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.policy import MAX_REJECTED, FollowedReference
from gcsnode.core.protocol.snapshot import ReferenceView, Ruling
from gcsnode.core.root.candidates import SURE, Candidate, Paths, gather
from gcsnode.core.root.contest import Claim, contest
from gcsnode.core.root.frequencies import Estimate
from gcsnode.core.root.job import Job
from gcsnode.core.root.network import Network
from gcsnode.core.root.scrutiny import Scrutiny
from gcsnode.core.units import PPM, SECOND, fit_offset

_LOYALTY = 16  # a new origin must have a quarter of the doubt, as a change widens every bound
_STAYS_OUT = 3600 * SECOND  # after the last reference that counted was lost
_LEAST_VARIANCE = (0.01 * PPM) ** 2
_MOST_SITES = 256  # that have anchors
_ROUNDS_AHEAD = 3  # for which a doubt must hold, though the rivals drift on
_DIGESTS = 2**20  # an identity is as good as never this small


class Vote(NamedTuple):
    candidates: Sequence[Candidate] = ()
    objections: Sequence[str] = ()  # for each candidate; empty if it counts
    rejected: tuple[int, ...] = ()  # the sources that are out, or were lately
    position: int | None = None  # the common time of those that count
    rate: Estimate | None = None
    followed: FollowedReference | None = None
    anchors: Sequence[Candidate] = ()  # a few that count, and stand for all in the fit
    weights: Sequence[float] = ()  # in that time, of each that counts
    void: bool = False  # the oscillators are out of range, so no bound on a reference holds

    @property
    def accepted(self) -> list[Candidate]:
        pairs = zip(self.candidates, self.objections, strict=True)
        return [candidate for candidate, objection in pairs if not objection]

    @property
    def outvoted(self) -> str:
        """Names one that does not count, and is to blame for that."""
        if self.void:
            return ""
        return next(
            (each.name for each in itertools.compress(self.candidates, self.objections)), ""
        )

    def overruled(self, objection: str, followed: FollowedReference | None) -> "Vote":
        """The same vote, with this objection to those that won it."""
        objections = [each or objection for each in self.objections]
        return Vote(self.candidates, objections, self.rejected, followed=followed)

    def moved(self, changes: Sequence[int]) -> "Vote":
        """The same vote, once each node's fitted clock has changed by this much."""
        if not any(changes):
            return self
        vote = self._replace(
            candidates=_moved(self.candidates, changes), anchors=_moved(self.anchors, changes)
        )
        if self.position is None:
            return vote
        return vote._replace(position=_position(vote.accepted, self.weights))

    def rulings(self, target: int | None) -> dict[int, list[Ruling]]:
        """For each node. Those that count are corrected to `target`, if there is one."""
        rulings = defaultdict(list)
        offsets = self._offsets(target or 0)
        for each, objection, offset in zip(self.candidates, self.objections, offsets, strict=True):
            correction = 0 if objection or target is None else -offset
            rulings[each.node].append(_new(Ruling, (each.record.label, objection, correction)))
        return rulings

    def views(self, target: int) -> tuple[ReferenceView, ...]:
        nodes = [each.node for each in self.candidates]
        labels = [each.record.label for each in self.candidates]
        rows = zip(nodes, labels, self._offsets(target), self.objections, strict=True)
        return tuple(map(_new, itertools.repeat(ReferenceView), rows))

    def _offsets(self, target: int) -> list[int]:
        offsets = [each.position - target for each in self.candidates]
        fit = max(map(abs, offsets), default=0) <= OFFSET_LIMIT
        return offsets if fit else [fit_offset(offset) for offset in offsets]


_new = tuple.__new__  # half the cost of a constructor, and there may be tens of thousands


def vote(
    job: Job,
    network: Network,
    clocks: Sequence[int],
    frequency_offsets: Sequence[float],
    mean_rate: float,
    cluster_time: int,
    smear: Smear | None,
    deviations: Sequence[float],
    steady: Container[int] = (),
) -> Vote:
    """Error bounds come from a reference of the `steady` nodes, if they have one."""
    missed_for = network.nodes[0].time - job.policy.reference_seen
    remembered = job.policy.rejected if abs(missed_for) < _STAYS_OUT else ()
    if not any(node.references for node in network.nodes):
        return Vote(rejected=remembered)
    paths = Paths.of(network, deviations)
    candidates = gather(network, paths, clocks, frequency_offsets, smear)
    scrutiny = Scrutiny(job, network, paths, candidates)
    scrutiny.check_oscillators(mean_rate)
    scrutiny.honour_preferences()
    scrutiny.compare_times(cluster_time, remembered)
    scrutiny.compare_rates(frequency_offsets)
    scrutiny.compare_errors()

    objections = [""] * len(candidates)
    for number, objection in scrutiny.objections.items():
        objections[number] = objection
    result = Vote(candidates, objections, void=scrutiny.oscillators_are_wild)
    winners, rivals = result.accepted, [candidates[number] for number in sorted(scrutiny.rivals)]
    result = result._replace(rejected=_rejected(scrutiny, winners, remembered))
    if not winners:
        if not rivals or job.policy.reference is None:
            return result
        held = job.policy.reference._replace(present=False)
        return result._replace(followed=_doubted(job, held, rivals, paths, cluster_time, mean_rate))

    weights = _weights(winners, steady)
    position, rate = _position(winners, weights), _rate(winners, weights)
    followed = _followed(job, winners, weights, candidates, position, steady)
    if rivals:
        followed = _doubted(job, followed, rivals, paths, position, rate.value)
    anchors = _anchors(winners, paths) if job.settings.steering == "fine" else winners
    return result._replace(
        position=position, rate=rate, followed=followed, anchors=anchors, weights=weights
    )


def _moved(candidates: Sequence[Candidate], changes: Sequence[int]) -> list[Candidate]:
    return [
        _new(Candidate, (node, host, record, source, position + changes[node], error, rate, spread))
        for node, host, record, source, position, error, rate, spread in candidates
    ]


def _weights(winners: list[Candidate], steady: Container[int]) -> list[float]:
    """Those with one source share its weight. Beside a preferred one, a host's others have none.

    Nor has that of a host which is not steady, unless it is far better than all of theirs.
    """
    choosy = {each.node for each in winners if each.record.preferred}
    usable = [each.record.preferred or each.node not in choosy for each in winners]
    errors = [each.error for each in itertools.compress(winners, usable) if each.node in steady]
    far_better = min(errors, default=math.inf) / 2
    siblings = Counter([each.source for each in winners])
    return [
        1 / (siblings[each.source] * each.error**2)
        if is_usable and (each.node in steady or each.error < far_better)
        else 0.0
        for each, is_usable in zip(winners, usable, strict=True)
    ]


def _position(winners: list[Candidate], weights: Sequence[float]) -> int:
    base = winners[0].position
    pulls = [weight * (each.position - base) for each, weight in zip(winners, weights, strict=True)]
    return base + round(sum(pulls) / sum(weights))


def _rate(winners: list[Candidate], weights: list[float]) -> Estimate:
    steering = list(itertools.compress(winners, weights))
    precisions = [1 / ((each.rate_error / SURE) ** 2 + _LEAST_VARIANCE) for each in steering]
    value = sum([weight * each.rate for weight, each in zip(precisions, steering, strict=True)])
    return Estimate(value / sum(precisions), sum(precisions) ** -0.5)


def _anchors(winners: list[Candidate], paths: Paths) -> list[Candidate]:
    """Those of one host in each site, as references overrule only long links.

    Among hosts that are alike it goes by name, so that the choice does not flicker.
    """
    best: dict[int, tuple[int, str, int]] = {}
    for each in winners:
        site, rank = paths.sites[each.node], (each.error.bit_length(), each.host, each.node)
        if site not in best or rank < best[site]:
            best[site] = rank
    chosen = {node for *_, node in sorted(best.values())[:_MOST_SITES]}
    return [each for each in winners if each.node in chosen]


def _rejected(
    scrutiny: Scrutiny, winners: list[Candidate], remembered: Sequence[int]
) -> tuple[int, ...]:
    """It changes whenever a reference is voted out, upon which nodes drop the bounds that it gave.

    So those whose sources are not listed go in as one digest.
    """
    if not scrutiny.objections and not remembered:
        return ()
    candidates, counting = scrutiny.candidates, {each.source for each in winners}
    out = {candidates[number].source for number in scrutiny.objections.keys() - scrutiny.wild}
    earlier = [source for source in remembered if source >= _DIGESTS and source not in out]
    sources = [source for source in (*sorted(out), *earlier) if source not in counting]
    listed = set(sources[: MAX_REJECTED - 1])
    others = [candidates[number] for number in scrutiny.objections]
    if names := sorted(each.name for each in others if each.source not in listed):
        listed.add(identity_of("\0".join(names)) % _DIGESTS)
    return tuple(sorted(listed))


def _followed(
    job: Job,
    winners: list[Candidate],
    weights: list[float],
    candidates: list[Candidate],
    position: int,
    steady: Container[int],
) -> FollowedReference:
    """One reference is the origin of all error bounds, so that all intervals overlap."""
    # One that smears hides its leap seconds, so it has no say in them.
    leap, dissenters, decided = _leap([each for each in winners if not each.record.smeared])
    eligible = list(itertools.compress(winners, weights))
    if dissenters:  # they may really step, or fail to
        eligible = [each for each in eligible if each.record.leap == leap] or eligible
    eligible = [each for each in eligible if each.node in steady] or eligible
    best = _origin(eligible, job.policy.reference)
    smearers = [each for each in candidates if each.record.smeared]
    return FollowedReference(
        origin=best.identity,
        label=best.name,
        present=True,
        leap=leap,
        stratum=best.record.stratum,
        distance=best.record.distance,
        spread=fit_offset(abs(best.position - position)),
        dissenter=dissenters[0].name if dissenters else "",
        smearer=smearers[0].name if 0 < len(smearers) < len(candidates) else "",
        doubt=0,
        leap_in_doubt=not decided,
    )


def _origin(eligible: list[Candidate], before: FollowedReference | None) -> Candidate:
    best = min(eligible, key=lambda each: each.error)
    if before is None:
        return best
    # Identities are costly, and the label names the host unless it comes from an earlier run.
    likely = [each for each in eligible if before.label.endswith(each.host)] or eligible
    held = next((each for each in likely if each.identity == before.origin), best)
    return held if held.error**2 <= _LOYALTY * best.error**2 else best


def _leap(voters: list[Candidate]) -> tuple[int, list[Candidate], bool]:
    """The leap second, who differs, and whether they are outvoted. The cluster starts from none."""
    if not any(each.record.leap for each in voters):
        return 0, [], True
    claims = [
        Claim(each.record.leap, each.record.leap, each.node, each.source, number)
        for number, each in enumerate(voters)
    ]
    outcome = contest(claims, 0, entrenched=True)
    leap = int(outcome.winners[0].low) if outcome.decided else 0
    return leap, [each for each in voters if each.record.leap != leap], outcome.decided


def _doubted(
    job: Job,
    followed: FollowedReference,
    rivals: list[Candidate],
    paths: Paths,
    position: int,
    rate: float,
) -> FollowedReference:
    """Widens the bounds to UTC until they hold whichever of the rivals is right."""
    ahead = _ROUNDS_AHEAD * job.policy.period

    def furthest(rival: Candidate) -> int:
        reach = rival.error + paths.doubts[rival.node] + round(abs(rival.rate - rate) * ahead)
        return abs(rival.position - position) + reach

    worst = max(rivals, key=lambda each: abs(each.position - position))
    is_news = abs(worst.position - position) > job.settings.step_threshold_ns // 4
    doubt = fit_offset(max(map(furthest, rivals)) + followed.spread)
    return followed._replace(doubt=doubt, rival=worst.name if is_news else "")
