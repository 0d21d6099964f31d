"""Which references count, and which of the others might be right all the same.

Each test below is put to those that have passed the ones before it.
"""

import functools
import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import attrs

from gcsnode.core.protocol.policy import LOCKED_SHARE, OUT_OF_RANGE
from gcsnode.core.root.candidates import Candidate, Paths
from gcsnode.core.root.contest import Claim, Outcome, contest, contested
from gcsnode.core.root.frequencies import running_rate
from gcsnode.core.root.job import Job
from gcsnode.core.root.network import Network
from gcsnode.core.units import PPM

BEYOND_MAX_DRIFT = "off, beyond max_drift"

_CONTRADICTED = "the other references contradict it"
_NO_MAJORITY = "the references disagree and have no majority"
_STILL_OUT = "other references contradicted it, and it still disagrees"
_NOT_PREFERRED = "a reference that its host prefers contradicts it"
_WIDEST_DRIFT = 1000 * PPM  # that `max_drift` can be set to


@attrs.define(eq=False)
class Scrutiny:
    """Candidates are named by their index."""

    _job: Job
    _network: Network
    _paths: Paths
    candidates: list[Candidate]
    objections: dict[int, str] = attrs.Factory(dict)
    rivals: set[int] = attrs.Factory(set)  # they disagree with others, and nothing outvotes them
    wild: set[int] = attrs.Factory(set)  # out for their rate alone
    oscillators_are_wild: bool = False
    standing: list[int] = attrs.field()

    @standing.default
    def _all(self) -> list[int]:
        return list(range(len(self.candidates)))

    def check_oscillators(self, mean_rate: float) -> None:
        """A rate far from that of the hosts' oscillators is wrong, unless they are."""
        limit, candidates = OUT_OF_RANGE * self._job.settings.max_drift, self.candidates
        self.wild = {
            number
            for number, each in enumerate(candidates)
            if abs(each.rate - mean_rate) > limit + each.rate_error
        }
        if not self.wild:
            return
        wild, nodes = [candidates[number] for number in self.wild], self._network.nodes
        sources, hosts = {each.source for each in wild}, {each.node for each in wild}
        outnumber = len(sources) > 1 and 2 * len(hosts) > sum(each.has_references for each in nodes)
        self.oscillators_are_wild = (outnumber or len(nodes) == 1) and not any(
            abs(each.rate - mean_rate) + each.rate_error <= limit for each in candidates
        )
        if self.oscillators_are_wild:
            excess = statistics.median(mean_rate - each.rate for each in wild)
            self._object(self.standing, _blame_oscillator(excess, len(sources) > 1))
            self.wild = set(self.objections)
            return
        for number in self.wild:
            self.objections[number] = f"it runs {_ppm(candidates[number].rate - mean_rate)} off"
        self.standing = [number for number in self.standing if number not in self.wild]

    def honour_preferences(self) -> None:
        """On its own host, a preferred reference overrules those that are not."""
        preferred = defaultdict(list)
        for each in self._present():
            if each.record.preferred:
                preferred[each.node].append(each)
        if not preferred:
            return
        overruled = [
            number
            for number, each in zip(self.standing, self._present(), strict=True)
            if each.node in preferred
            and all(
                abs(each.position - other.position) > each.error + other.error
                for other in preferred[each.node]
            )
        ]
        self._object(overruled, _NOT_PREFERRED)

    def compare_times(self, cluster_time: int, rejected: Sequence[int]) -> None:
        """Finds the time to follow. Those that differ by too little for a step are on one side."""
        if not self.standing:
            return
        slack, doubts = self._job.settings.step_threshold_ns // 4, self._paths.doubts
        present = self._present()
        if not rejected and _overlap(present):
            return
        claims = self._claims(
            self.standing, lambda each: (each.position, each.error + doubts[each.node] + slack)
        )
        outcome = contest(claims, cluster_time, entrenched=self._is_on_reference())
        if not outcome.decided:
            open_vote = contest(claims, cluster_time)
            if open_vote.decided and self._may_have_led(outcome, open_vote, cluster_time):
                outcome = open_vote
        if not self._stays_out(outcome, cluster_time, rejected):
            self._settle(outcome)
        elif home := [each for each in outcome.winners if each.holds(cluster_time)]:
            self._settle(Outcome(home, sorted(set(claims) - set(home)), outcome.decided))
        else:
            self.rivals.update(self.standing)
            self._object(self.standing, _STILL_OUT)

    def compare_rates(self, frequency_offsets: Sequence[float]) -> None:
        """One that drifts away is never far from a cluster that follows it, but its rate is."""
        present, slack = self._present(), self._rate_slack
        lowest = max((each.rate - each.rate_error for each in present), default=0.0)
        if (
            lowest
            <= min((each.rate + each.rate_error for each in present), default=0.0) + 2 * slack
        ):
            return
        claims = self._claims(self.standing, lambda each: (each.rate, each.rate_error + slack))
        outcome = contest(claims, running_rate(self._network, frequency_offsets))
        rate = statistics.median(self.candidates[each.number].rate for each in outcome.winners)
        self._settle(outcome)
        for claim in outcome.losers if outcome.decided else ():
            drift = _ppm(self.candidates[claim.number].rate - rate)
            self.objections[claim.number] = f"it drifts {drift} from the other references"

    def compare_errors(self) -> None:
        """Holds each to the error that it states: in the cluster, then in its site and its host.

        The nearer two references are, the less of a difference their paths can explain.
        """
        if _overlap(self._present()):
            return
        sites = self._paths.sites
        for centres in ([0] * len(sites), sites, range(len(sites))):
            groups = defaultdict(list)
            for number in self.standing:
                groups[centres[self.candidates[number].node]].append(number)
            contradicted = []
            for centre, numbers in groups.items():
                if _overlap([self.candidates[number] for number in numbers]):
                    continue
                claims = self._claims(numbers, functools.partial(self._seen_from, centre))
                # No place is favoured, as the cluster may have been led to the edge of its side.
                outcome = contest(claims, math.inf)
                if outcome.decided and not _splits_a_source(outcome):
                    contradicted += [claim.number for claim in outcome.losers]
                else:
                    self.rivals.update(claim.number for claim in contested(claims))
            self._object(contradicted, _CONTRADICTED)

    def _seen_from(self, centre: int, candidate: Candidate) -> tuple[int, int]:
        """`centre` lies on the way from the root to it."""
        doubts = self._paths.doubts
        return candidate.position, candidate.error + doubts[candidate.node] - doubts[centre]

    @property
    def _rate_slack(self) -> float:
        """Two may differ by as much as bounds allow a locked clock to stray."""
        return LOCKED_SHARE * self._job.settings.max_drift / 2

    def _is_on_reference(self) -> bool:
        return any(node.on_reference for node in self._network.nodes)

    def _may_have_led(self, kept: Outcome, other: Outcome, cluster_time: int) -> bool:
        """Whether the cluster's side can have led it away from the others, little by little.

        It can if they are only just out of reach, or if the rates explain the gap.
        """
        near = self._job.settings.step_threshold_ns
        if all(each.low - near <= cluster_time <= each.high + near for each in other.winners):
            return True
        ours, theirs = (
            min((self.candidates[each.number] for each in side), key=lambda each: each.rate_error)
            for side in (kept.winners, other.winners)
        )
        gap, drift = ours.position - theirs.position, ours.rate - theirs.rate
        is_sure = abs(drift) > ours.rate_error + theirs.rate_error + 2 * self._rate_slack
        tenure = self._network.nodes[ours.node].tenure
        return is_sure and 0 < gap / drift < 2 * max(tenure, ours.record.steady_for)

    def _stays_out(self, outcome: Outcome, cluster_time: int, rejected: Sequence[int]) -> bool:
        """Those that were voted out must not take over just because the others have gone quiet."""
        away = [
            self.candidates[each.number] for each in outcome.winners if not each.holds(cluster_time)
        ]
        if not away or any(each.source not in rejected for each in away):
            return False
        followed = self._job.policy.reference
        outvoted = [claim.number for claim in outcome.losers if claim.holds(cluster_time)]
        overruled = [
            number
            for number, objection in self.objections.items()
            if objection == _NOT_PREFERRED
            and followed
            and self.candidates[number].identity == followed.origin
        ]
        sources, hosts = {each.source for each in away}, {each.node for each in away}
        asking = sum(node.has_references for node in self._network.nodes)
        is_confirmed = len(sources) > 1 and len(hosts) >= min(2, asking)
        return not (outvoted or overruled or is_confirmed)

    def _settle(self, outcome: Outcome) -> None:
        losers = [claim.number for claim in outcome.losers]
        if not outcome.decided:
            self.rivals.update(losers)
        self._object(losers, _CONTRADICTED if outcome.decided else _NO_MAJORITY)

    def _object(self, numbers: Iterable[int], objection: str) -> None:
        self.objections.update(zip(numbers, itertools.repeat(objection)))
        if len(self.standing) + len(self.objections) > len(self.candidates):
            self.standing = [each for each in self.standing if each not in self.objections]

    def _present(self) -> list[Candidate]:
        if not self.objections:
            return self.candidates
        return [self.candidates[number] for number in self.standing]

    def _claims(
        self, numbers: Iterable[int], says: Callable[[Candidate], tuple[float, float]]
    ) -> list[Claim]:
        """`says` gives a value, and how far that can be off."""
        claims = []
        for number in numbers:
            each = self.candidates[number]
            value, reach = says(each)
            claims.append(Claim(value - reach, value + reach, each.node, each.source, number))
        return claims


def _overlap(candidates: Sequence[Candidate]) -> bool:
    """Whether all agree, even if their paths hide nothing. That is usual, and needs no count."""
    latest = max([each.position - each.error for each in candidates], default=0)
    return latest <= min([each.position + each.error for each in candidates], default=0)


def _blame_oscillator(excess: float, is_sure: bool) -> str:
    cause = "the oscillator runs" if is_sure else "the reference is wrong, or the oscillator runs"
    wanted = min(_WIDEST_DRIFT, math.ceil(abs(excess) / (100 * PPM)) * 100 * PPM)
    fix = f'set max_drift = "{wanted / PPM:.0f}ppm" under [sync] and restart'
    if abs(excess) > OUT_OF_RANGE * wanted:
        fix = "no setting covers that, so mend the clock source"
    return f"{cause} {_ppm(excess)} {BEYOND_MAX_DRIFT}; {fix}"


def _ppm(rate: float) -> str:
    return f"{rate / PPM:+.0f} ppm"


def _splits_a_source(outcome: Outcome) -> bool:
    """Whether a loser only hears its source more sharply than a winner does, and no differently."""
    spans: dict[int, tuple[float, float]] = {}
    for each in outcome.winners:
        low, high = spans.get(each.source, (-math.inf, math.inf))
        spans[each.source] = max(low, each.low), min(high, each.high)
    return any(
        spans[each.source][0] <= (each.low + each.high) / 2 <= spans[each.source][1]
        for each in outcome.losers
        if each.source in spans
    )
