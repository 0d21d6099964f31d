"""The root's slew: a gentle rate for nodes that are off together.

They slew together, which costs no local skew. So after a route change each site moves as one, after
a partition the smaller side moves, and a noisy reference is followed by all nodes at once.
"""

from gcsnode.core.protocol.policy import Rates
from gcsnode.core.root.analysis import Analysis
from gcsnode.core.units import MICROSECOND, clamp

_PERIODS = 2.0  # a gap closes over this many snapshots; in one, the delay would make it overshoot
_SHARE = 0.6  # of the slowdown, which leaves room to steer
_DEADBAND = 2 * MICROSECOND  # smaller gaps are left to the neighbours


def slew_rate(analysis: Analysis, node: int, rates: Rates, period: int) -> float:
    own = analysis.middle - analysis.clocks[node]
    own -= round(clamp(own, _DEADBAND))
    rate = (analysis.target - analysis.middle + own) / (_PERIODS * period)
    return clamp(rate, -_SHARE * rates.slow)
