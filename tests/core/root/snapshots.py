"""Snapshots of a line of nodes, written by hand, and the root's verdicts on them."""

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.leap import DAY
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import (
    FREE,
    Instruction,
    LinkRecord,
    NodeRecord,
    ReferenceRecord,
)
from gcsnode.core.root.job import Job, Streaks
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, SECOND

MINUTE, HOUR = 60 * SECOND, 3600 * SECOND
NEW_YEAR = 1_798_761_600 * SECOND
MID_MONTH = NEW_YEAR + 14 * DAY


def member(ahead=0, tenure=DAY, **fields):
    return {"ahead": ahead, "tenure": tenure, "joined": True, "clustered": True} | fields


def lone(ahead=0, tenure=MINUTE):
    return member(ahead, tenure, clustered=False)


def starting(ahead=0, **fields):
    return member(ahead, tenure=0, joined=False, clustered=False, **fields)


def _raise(error):
    raise error


class Root:
    """All hardware clocks read 0, so a node's clock is `ahead` of `date` by what it says."""

    def __init__(self, date=MID_MONTH, delay=20 * MICROSECOND, **sync):
        self.date, self.delay, self.settings = date, delay, SyncSettings(**sync)
        self.policy, self.streaks = Policy.initial(self.settings), Streaks()

    def judge(self, *nodes, expected=0):
        records = [self._record(index, len(nodes), **node) for index, node in enumerate(nodes)]
        job = Job(
            1,
            tuple(map(schema.pack, records)),
            self.policy,
            self.settings,
            False,
            self.streaks,
            expected,
        )
        judgement = judge(job, on_error=_raise)
        self.view, self.hurry = judgement.view, judgement.hurry
        self.policy, self.streaks = judgement.verdict.policy, judgement.streaks
        encoded = judgement.verdict.instructions
        self.instructions = [schema.decode(Instruction, each) for each in encoded if each]
        return self

    def judge_twice(self, *nodes):
        return self.judge(*nodes).judge(*nodes)

    @property
    def shifts(self):
        return {node: each.shift for node, each in enumerate(self.instructions) if each.shift}

    @property
    def followers(self):
        return {node for node, each in enumerate(self.instructions) if "follows" in each.troubles}

    @property
    def tenures(self):
        return {each.tenure for each in self.instructions}

    def _record(self, index, size, ahead, reference=None, link=None, **fields):
        """`link` has changes to the link that leads on from this node."""
        line, instance = Line(0, 0, 0.0), index + 1
        onward = LinkRecord(instance + 1, line, 0.0, 0, 0, MICROSECOND, 0, self.delay, 0, False)
        references = ()
        if reference is not None:
            line = Line(0, -self.date - reference["ahead"], 0.0)
            deviation, distance, leap = (
                reference[key] for key in ("deviation", "distance", "leap")
            )
            record = ReferenceRecord("gps", line, deviation, MICROSECOND, 0, distance, leap, 0)
            references = (record._replace(steady_for=reference["lasted"]),)
        return NodeRecord(
            instance=instance,
            name=f"n{index}",
            parent=index,
            hardware=0,
            time=self.date + ahead,
            frequency=0.0,
            epoch=0,
            joined=True,
            clustered=True,
            tenure=0,
            waiting=False,
            remembered=False,
            jumpy=False,
            has_references=bool(references),
            state="synced",
            error=0,
            origin=0,
            peers=(),
            links=(onward._replace(**link or {}),) if instance < size else (),
            references=references,
            uptime=HOUR,
            lock=FREE,
        )._replace(**fields)


def gps(ahead=0, lasted=HOUR, leap=0):
    return {"ahead": ahead, "lasted": lasted, "leap": leap, "deviation": 0.0, "distance": 0}


def following(reference):
    """Two nodes whose time came from a reference, which the first one reads."""
    return member(on_reference=True, reference=reference), member(on_reference=True)
