"""Finds the links that are at fault, where the evidence is clear.

Least squares spreads one link's error over all the loops that it lies on. A link is blamed if,
without it, those loops close far better than chance would have it. This is the usual test for
outliers, made one link after another so that two bad links cannot hide each other.
Blame also needs that no other links would do: where errors lean one way round a ladder, any cut
across it explains them about as well.

Only links of like quality are compared. Beside them a much better link is as good as exact, and a
much worse one says nothing.
"""

import operator
from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from gcsnode.core.root.least_squares import fit_differences
from gcsnode.core.root.paths import components
from gcsnode.core.units import MICROSECOND

_ALIKE = 16  # weights within this factor, which is delays within a factor of 4
_MOST_FAULTS = 8  # each costs one more fit
_FEWEST_LOOPS = 2  # that must remain as witnesses; a single one can close by luck
_CHANCE = 1e-3  # how often a mesh with even errors may have a link blamed
_CHANCE_TO_KEEP = 0.1  # blame that came and went would move clocks
_RIVAL = 4  # as many other links must leave this many times the misfit
_SAME_CUT = 1.5  # a link's error shows this much less once others of its cut are left out
_IN_SERIES = 0.9  # a link that sheds this share of a fault's pull lies on the same loops
_IGNORED = 1e-6  # a weight that is left only to keep the graph connected
_HARMLESS = 3 * MICROSECOND


class Witness(NamedTuple):
    """A link, after a fit that trusted all links."""

    edge: int  # its number in the network
    first: int
    second: int
    residual: int
    weight: float
    noise: int  # six standard deviations of its estimate
    correction: int  # in force now

    @property
    def ends(self) -> tuple[int, int]:
        return self.first, self.second


Fault = frozenset[int]
"""The links that share one error, because they lie on the same loops. Often there is only one."""


def is_noticeable(residual: float, noise: int) -> bool:
    return abs(residual) > noise + _HARMLESS


def find_faults(size: int, links: Sequence[Witness]) -> list[Fault]:
    faults: list[Fault] = []
    open_cases = {link for link in links if is_noticeable(link.residual, link.noise)}
    while open_cases:
        weight = max(open_cases, key=lambda link: (link.weight * link.residual**2, link)).weight
        alike = [link for link in links if weight / _ALIKE <= link.weight <= weight * _ALIKE]
        better = [link for link in links if link.weight > weight * _ALIKE]
        for mesh in _meshes(size, alike, better):
            if not open_cases.isdisjoint(mesh.values()):
                faults += _examine(list(mesh))
        open_cases.difference_update(alike)
    return faults


def _meshes(
    size: int, alike: Sequence[Witness], better: Sequence[Witness]
) -> list[dict[Witness, Witness]]:
    """The connected parts of `alike`, once the ends of each better link are merged into one node.

    Each part numbers its nodes afresh, and maps its renumbered links to the network's.
    """
    merged = components(size, (link.ends for link in better))
    parts = components(size, (link.ends for link in (*better, *alike)))
    numbers: defaultdict[int, dict[int, int]] = defaultdict(dict)
    meshes: defaultdict[int, dict[Witness, Witness]] = defaultdict(dict)
    for link in alike:
        known = numbers[parts[link.first]]
        first = known.setdefault(merged[link.first], len(known))
        second = known.setdefault(merged[link.second], len(known))
        meshes[parts[link.first]][link._replace(first=first, second=second)] = link
    return list(meshes.values())


class _Trial(NamedTuple):
    """The fit of a mesh without some of its links."""

    weights: list[float]
    residuals: list[float]
    misfit: float  # with what noise alone would leave
    loops: int
    fault: list[int]  # the link that was left out last, and those on the same loops


class _Mesh:
    def __init__(self, links: list[Witness]) -> None:
        self.links, self.size = links, 1 + max(max(link.ends) for link in links)
        # Loops cannot be expected to close better than twice the noise, whatever a snapshot shows.
        self.noise = sum(link.weight * (1 + link.noise / 3) ** 2 for link in links) / len(links)
        weights, loops = [link.weight for link in links], len(links) - self.size + 1
        self.whole = self._trial(weights, [float(link.residual) for link in links], loops, [])

    def _trial(
        self, weights: list[float], residuals: list[float], loops: int, fault: list[int]
    ) -> _Trial:
        misfit = sum(weight * each**2 for weight, each in zip(weights, residuals, strict=True))
        return _Trial(weights, residuals, misfit + loops * self.noise, loops, fault)

    def without(self, trial: _Trial, link: int) -> _Trial:
        weights = trial.weights.copy()
        weights[link] *= _IGNORED
        residuals, pulls = _refit(self.size, self.links, weights), _pulls(trial)
        sharing = [
            other
            for other, pull in enumerate(pulls)
            if abs(pull - weights[other] * residuals[other]) >= _IN_SERIES * abs(pulls[link])
            and other != link
        ]
        return self._trial(weights, residuals, trial.loops - 1, [link, *sharing])

    def without_worst(self, trial: _Trial, spared: Container[int] = ()) -> _Trial:
        pulls = _pulls(trial)
        worst = max(range(len(pulls)), key=lambda link: (link not in spared, abs(pulls[link])))
        return self.without(trial, worst)

    def has_rival(self, trials: Sequence[_Trial]) -> bool:
        """Whether other links would do as well as the last few that these trials leave out."""
        spared = {link for trial in trials for link in trial.fault}
        for kept, rival in enumerate(trials[:-1]):
            # A bad link may lie in the cut that these complete. Two bad ones take four to mimic.
            number = len(trials) - 1 - kept
            one_more = kept > 0 and (number > 1 or self._completes_cut(rival, trials[-1]))
            for _ in range(number + one_more):
                rival = self.without_worst(rival, spared)
            if rival.misfit < _RIVAL * trials[-1].misfit:
                return True
        return False

    def _completes_cut(self, before: _Trial, after: _Trial) -> bool:
        """Whether the link lost its witnesses with those that were left out before it."""
        link, whole = after.fault[0], self.whole
        alone = self.without(whole, link).residuals[link] * before.residuals[link]
        return abs(after.residuals[link] * whole.residuals[link]) > _SAME_CUT * abs(alone)


def _pulls(trial: _Trial) -> list[float]:
    """A residual pulls on its ends like a spring, and no pull exceeds that of the bad link."""
    return list(map(operator.mul, trial.weights, trial.residuals))


def _examine(links: list[Witness]) -> list[Fault]:
    mesh, significant = _Mesh(links), []
    trials = [mesh.whole]
    while len(trials) <= _MOST_FAULTS and trials[-1].loops > _FEWEST_LOOPS:
        before, trial = trials[-1], mesh.without_worst(trials[-1])
        worst, remaining = trial.fault[0], min(1.0, trial.misfit / before.misfit)
        if not is_noticeable(before.residuals[worst], links[worst].noise):
            break
        trials.append(trial)
        in_force = _is_blamed([links[link] for link in trial.fault], trial.residuals[worst])
        if len(links) * remaining ** (trial.loops / 2) < (_CHANCE_TO_KEEP if in_force else _CHANCE):
            significant.append(len(trials))
        elif remaining > 1 - 1 / _MOST_FAULTS:
            break  # the misfit is spread too widely for a few links to explain it
    proven = next((end for end in reversed(significant) if not mesh.has_rival(trials[:end])), 1)
    return [frozenset(links[link].edge for link in trial.fault) for trial in trials[1:proven]]


def _refit(size: int, links: Sequence[Witness], weights: Sequence[float]) -> list[float]:
    joining = [index for index, link in enumerate(links) if link.first != link.second]
    values = fit_differences(
        size,
        [(links[index].first, links[index].second) for index in joining],
        [links[index].residual for index in joining],
        [weights[index] for index in joining],
    )
    return [link.residual - values[link.first] + values[link.second] for link in links]


def _is_blamed(sharing: Sequence[Witness], error: float) -> bool:
    """Whether the corrections in force are nearer the whole error than least squares' share."""
    corrected = sum(abs(link.correction) for link in sharing)
    share = sum(abs(link.residual) for link in sharing)
    return abs(corrected - abs(error)) < abs(corrected - share)
