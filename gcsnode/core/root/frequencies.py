"""Syntonization: the frequency at which each oscillator keeps pace with the cluster.

The links' slopes fix the frequencies up to one common rate. They do not depend on the tree, and
no constant asymmetry touches them. The common rate is the reference's; without one it stays where
it is, and creeps towards the oscillators' mean while no member is missing. Everything here is a
logarithm of a rate.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gcsnode.core.history import MEMORY
from gcsnode.core.protocol.leap import Smear
from gcsnode.core.protocol.policy import LOCKED_SHARE
from gcsnode.core.protocol.snapshot import FREE, LOCKED, NodeRecord
from gcsnode.core.root.job import Job
from gcsnode.core.root.network import Network
from gcsnode.core.root.paths import components, nearest_sources
from gcsnode.core.units import PPM, SECOND, clamp

DISTRUST = 1e-6  # the share of its weight that a link keeps if it cannot be believed for now

_UNIT = 1e-15  # slopes are fitted as whole numbers of this
_SLOPE_FLOOR = 0.02 * PPM
_CREEP = 0.03 * PPM  # a second, towards the mean
_PROMISED_CREEP = 0.005  # a second, as a share of max_drift
_LOCK, _UNLOCK = 0.02, 0.06  # shares of max_drift
_SAME_RATE = 2 * PPM
# How far a locked clock's frequency moves in a round. Noisier slopes are followed gently.
_USUAL_CHANGE, _SUDDEN_CHANGE = 0.5 * PPM, 2 * PPM


class Estimate(NamedTuple):
    value: float
    deviation: float


class Frequencies(NamedTuple):
    targets: list[float]
    steady: set[int]  # the members that run close enough to their targets to lock


def relative_offsets(network: Network, trust: Sequence[float]) -> list[float]:
    """Each node's frequency offset: the correction that matches it to the root's oscillator."""
    slopes = [round(math.log1p(-link.line.slope) / _UNIT) for link in network.links]
    weights = [
        (DISTRUST if link.unsettled else share)
        * _SLOPE_FLOOR**2
        / (link.slope_deviation**2 + _SLOPE_FLOOR**2)
        for link, share in zip(network.links, trust, strict=True)
    ]
    return [value * _UNIT for value in network.fit(slopes, weights)]


def running_rate(network: Network, frequency_offsets: Sequence[float]) -> float:
    """The common rate at which most clocks run now."""
    pairs = zip(network.nodes, frequency_offsets, strict=True)
    return statistics.median(math.log1p(node.frequency) - offset for node, offset in pairs)


def anchor(network: Network) -> int:
    """The first node of the largest part that quiet links hold together.

    All doubt is measured from there, so that a root behind a noisy link puts none on the others.
    """
    quiet = (
        edge
        for edge, link in zip(network.edges, network.links, strict=True)
        if link.slope_deviation < _USUAL_CHANGE
    )
    parts = defaultdict(list)
    for node, first in zip(network.nodes, components(len(network.nodes), quiet), strict=True):
        parts[first].append(node.name)
    return min(parts, key=lambda first: (-len(parts[first]), min(parts[first])))


def offset_deviations(network: Network, anchor: int) -> list[float]:
    """How well each node's frequency is known against the anchor's, by the best path."""
    size, variances = len(network.nodes), (link.slope_deviation**2 for link in network.links)
    routes = nearest_sources(size, network.edges, variances, [anchor])
    return [math.sqrt(routes[node].length) for node in range(size)]


def is_locked(node: NodeRecord, job: Job) -> bool:
    return job.policy.locked if node.lock is None else node.lock == LOCKED


def is_held(network: Network, job: Job) -> bool:
    """Whether any node still counts on the narrow rates, so that the frequency may only creep."""
    return job.promised or any(node.lock not in (None, FREE) for node in network.nodes)


def lock_frequencies(
    job: Job,
    network: Network,
    frequency_offsets: Sequence[float],
    deviations: Sequence[float],
    sound: Sequence[int],
    reference: Estimate | None,
    smear: Smear | None,
    *,
    taught: bool,
    partial: bool,
) -> Frequencies:
    """`sound` are the nodes above suspicion.

    The rate is held if a reference has `taught` it, and while the cluster is `partial`: the missing
    members may be running on, and their oscillators have another mean than ours.
    """
    nodes, max_drift = network.nodes, job.settings.max_drift
    measured = [node for node in sound if deviations[node] < LOCKED_SHARE * max_drift]
    mean = -statistics.fmean(frequency_offsets[node] for node in measured or sound)
    if not job.settings.syntonize:
        targets = [math.expm1(offset + mean) for offset in frequency_offsets]
        for node in sound:
            targets[node] = 0.0
        return Frequencies(targets, set())

    running = {node: math.log1p(nodes[node].frequency) - frequency_offsets[node] for node in sound}
    joined = [node for node in sound if nodes[node].joined]
    for node in joined:  # a smear that begins or ends is known, and need not be measured first
        running[node] += _rate_of(smear) - _rate_of(nodes[node].smear)
    remembered = [running[node] for node in sound if nodes[node].remembered and taught]
    established = [running[node] for node in joined if nodes[node].clustered]
    locked = [node for node in joined if nodes[node].lock == LOCKED]
    sure = [running[node] for node in locked if deviations[node] < _USUAL_CHANGE]
    current = _common_rate(
        sure
        or [running[node] for node in locked]
        or established
        or [running[node] for node in joined]
        or remembered
        or [mean]
    )
    seconds = job.policy.period / SECOND
    wanted, doubt = current, 0.0
    known = job.policy.settled or remembered or job.policy.reference
    if reference is not None:
        trust = _trust(reference.deviation, _SUDDEN_CHANGE)
        wanted += (reference.value - current) * trust
        doubt = reference.deviation + abs(reference.value - wanted)
        if _has_reference_rate(job, nodes[0].time):  # that outweighs a young slope
            doubt = math.sqrt(trust) * reference.deviation
    elif abs(current - mean) > 2 * max_drift or not known:
        wanted = mean
    elif not taught and not partial:
        wanted += clamp(mean - current, _CREEP * seconds)
    rate = wanted
    if is_held(network, job):
        rate = current + clamp(wanted - current, _PROMISED_CREEP * max_drift * seconds)

    targets, steady = [math.expm1(offset + rate) for offset in frequency_offsets], set()
    for node in joined:
        gap, deviation, limit = current - running[node], deviations[node], _LOCK
        if is_locked(nodes[node], job):
            # Its lock is evidence too, which outweighs a path that is young or noisy.
            trust = _trust(deviation, min(max(_USUAL_CHANGE, abs(gap) / 3), _SUDDEN_CHANGE))
            targets[node] = math.expm1(frequency_offsets[node] + rate - (1 - trust) * gap)
            gap, deviation, limit = trust * gap, math.sqrt(trust) * deviation, _UNLOCK
        if abs(wanted - current + gap) + deviation + doubt < limit * max_drift:
            steady.add(node)
    for node in _bound_by_promise(job, running, rate):
        targets[node] = nodes[node].frequency
    return Frequencies(targets, steady)


def _trust(deviation: float, change: float) -> float:
    """The weight of a measured rate, beside the one that a clock has been running at."""
    return change**2 / (change**2 + deviation**2)


def _has_reference_rate(job: Job, now: int) -> bool:
    """Whether the cluster is locked to a rate that a reference has lately confirmed."""
    policy = job.policy
    return policy.locked and abs(now - policy.reference_seen) < MEMORY


def _rate_of(smear: Smear | None) -> float:
    return smear.rate if smear else 0.0


def _bound_by_promise(job: Job, running: Mapping[int, float], rate: float) -> list[int]:
    """The root and those that share its frequency, if they are to leave it, as when clusters meet.

    Error bounds count on the root's clock to keep it until that has been unlocked for a while.
    """
    limit = _UNLOCK * job.settings.max_drift
    if not job.promised or job.policy.reference or abs(rate - running.get(0, rate)) <= limit:
        return []
    sharing = [node for node, each in running.items() if abs(each - running[0]) <= limit]
    return sharing if len(sharing) > 1 else []


def _common_rate(rates: Sequence[float]) -> float:
    """The majority's. A mean keeps the sum of their frequencies, where a median would wander."""
    median = statistics.median(rates)
    return statistics.fmean([rate for rate in rates if abs(rate - median) < _SAME_RATE] or [median])
