"""What goes into the root's computation, and what comes out."""

from typing import NamedTuple

from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import Verdict, View
from gcsnode.core.settings import SyncSettings


class Streaks(NamedTuple):
    """What the last snapshots showed. One snapshot alone may be a glitch."""

    indecisive: int = 0  # in a row, that lacked nodes who might have changed the verdict
    outside: tuple[int, ...] = ()  # the instances that the last one found too far off to slew


class Job(NamedTuple):
    round: int
    records: tuple[bytes, ...]  # the root's first
    policy: Policy  # in force so far
    settings: SyncSettings
    promised: bool  # the cluster's frequency may only creep
    streaks: Streaks
    expected: int = 0  # the size of the tree


class Judgement(NamedTuple):
    verdict: Verdict
    view: View
    streaks: Streaks
    hurry: bool  # something waits for the next snapshot
