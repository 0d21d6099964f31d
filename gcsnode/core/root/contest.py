"""Settles which of several claims holds, where each claim is an interval. It takes n log n.

A fleet has thousands of references and a handful of sources, so there are two counts. Each source
has one vote, which the hosts that hear it share. Each host has one too, which its sources share.
One host with two wrong servers is a majority of sources, and a thousand hosts with one wrong server
are a majority of hosts. Neither count alone moves the cluster.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple


class Claim(NamedTuple):
    low: float
    high: float
    host: int
    source: int
    number: int  # the caller's, and no two are alike

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


class Support(NamedTuple):
    """Of claims that agree. The larger is the stronger."""

    faults: int  # how many it would take, of sources or of hosts, to make them all wrong
    hosts: float
    sources: float


class Outcome(NamedTuple):
    winners: list[Claim]
    losers: list[Claim]
    decided: bool  # if not, the losers may as well be right


def contest(claims: Sequence[Claim], here: float, *, entrenched: bool = False) -> Outcome:
    """`here` is where the cluster is. It stays there, or near, unless another side beats the rest.

    If it is `entrenched`, it leaves the claims that hold there only for a majority of both counts.
    """
    low, high = _common(claims)
    if low <= high:
        return Outcome(list(claims), [], True)
    count = _Count(claims)
    winners = count.strongest(claims, here)
    home = [claim for claim in claims if claim.holds(here)]
    if not set(home) <= set(winners):
        if entrenched and count.overturns(winners, home):
            return Outcome(winners, _without(claims, winners), True)
        if entrenched or not count.prevails(winners, here):
            winners = home
    elif not count.prevails(winners, here):
        winners = min(winners, count.opposition(winners, here), key=lambda side: _gap(side, here))
    return Outcome(winners, _without(claims, winners), count.prevails(winners, here))


def contested(claims: Sequence[Claim]) -> list[Claim]:
    """Those that some other contradicts."""
    low, high = _common(claims)
    return [claim for claim in claims if claim.high < low or high < claim.low]


def _common(claims: Collection[Claim]) -> tuple[float, float]:
    """The interval in which all of them hold. Its ends are reversed if there is none."""
    return max(claim.low for claim in claims), min(claim.high for claim in claims)


def _gap(side: Collection[Claim], here: float) -> float:
    low, high = _common(side)
    return max(low - here, here - high, 0)


def _without(claims: Iterable[Claim], others: Iterable[Claim]) -> list[Claim]:
    numbers = {claim.number for claim in others}
    return [claim for claim in claims if claim.number not in numbers]


class _Count:
    def __init__(self, claims: Sequence[Claim]) -> None:
        self._claims = claims
        pairs = Counter((claim.host, claim.source) for claim in claims)
        heard = Counter(host for host, _ in pairs)
        hearers = Counter(source for _, source in pairs)
        self._hosts, self._sources = len(heard), len(hearers)
        self._shares = {
            (host, source): (1 / (times * heard[host]), 1 / (times * hearers[source]))
            for (host, source), times in pairs.items()
        }

    def support(self, side: Collection[Claim]) -> Support:
        shares = [self._shares[claim.host, claim.source] for claim in side]
        hosts, sources = {claim.host for claim in side}, {claim.source for claim in side}
        return _support(
            min(len(hosts), len(sources)),
            sum(share for share, _ in shares),
            sum(share for _, share in shares),
        )

    def strongest(self, claims: Sequence[Claim], here: float) -> list[Claim]:
        """Marzullo's sweep over the intervals' ends. Of equal sides it gives the nearest."""
        lows = sorted(claims, key=lambda claim: claim.low)
        hosts: dict[int, int] = {}
        sources: dict[int, int] = {}
        host_votes = source_votes = 0.0
        sides, opened = [], 0
        for ending in sorted(claims, key=lambda claim: claim.high):
            before = opened
            while opened < len(lows) and lows[opened].low <= ending.high:
                _, _, host, source, _ = lows[opened]
                hosts[host], sources[source] = hosts.get(host, 0) + 1, sources.get(source, 0) + 1
                host_share, source_share = self._shares[host, source]
                host_votes, source_votes = host_votes + host_share, source_votes + source_share
                opened += 1
            if opened > before:
                support = _support(min(len(hosts), len(sources)), host_votes, source_votes)
                low = lows[opened - 1].low
                sides.append((support, -max(low - here, here - ending.high, 0), low))
            _leave(hosts, ending.host)
            _leave(sources, ending.source)
            host_share, source_share = self._shares[ending.host, ending.source]
            host_votes, source_votes = host_votes - host_share, source_votes - source_share
        *_, point = max(sides)
        return [claim for claim in claims if claim.low <= point <= claim.high]

    def opposition(self, side: list[Claim], here: float) -> list[Claim]:
        """The strongest of the others, with those of `side` that are wide enough for both."""
        others = self.strongest(_without(self._claims, side), here)
        low, high = _common(others)
        point = min(max(here, low), high)
        return others + [claim for claim in side if claim.holds(point)]

    def prevails(self, side: list[Claim], here: float) -> bool:
        """Whether the others can be set aside: one fault explains them, or they are outnumbered."""
        opposition = self.opposition(side, here)
        ours = self.support(_without(side, opposition))
        theirs = self.support(_without(opposition, side))
        if ours <= theirs:
            return False
        rest = self.support(_without(self._claims, side))
        return theirs.faults == 1 or (ours.hosts >= rest.hosts and ours.sources >= rest.sources)

    def overturns(self, side: list[Claim], home: list[Claim]) -> bool:
        ours, theirs = self.support(side), self.support(home)
        hosts, sources = max(self._hosts / 2, theirs.hosts), max(self._sources / 2, theirs.sources)
        return ours.hosts > hosts and ours.sources > sources


def _support(faults: int, hosts: float, sources: float) -> Support:
    """Rounded, so that equal sums of shares are equal."""
    return Support(faults, round(hosts, 6), round(sources, 6))


def _leave(present: dict[int, int], key: int) -> None:
    present[key] -= 1
    if not present[key]:
        del present[key]
