"""Whatever the references say, the root gives a verdict that every node can read."""

import random

import pytest

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import Instruction, NodeRecord, ReferenceRecord, Verdict, View
from gcsnode.core.root.job import Job, Streaks
from gcsnode.core.root.judge import judge
from gcsnode.core.settings import MAX_NAME_BYTES, MAX_REFERENCES, SyncSettings
from gcsnode.core.units import MILLISECOND, SECOND
from scripts.benchmarks.bench_vote import snapshot

YEAR = 365 * 86_400 * SECOND


def any_reference(number, now, generator):
    pick = generator.choice
    ahead = pick([0, 0, 300_000, 5 * MILLISECOND, -SECOND, 80 * YEAR, -130 * YEAR])
    return ReferenceRecord(
        label=str(number).rjust(MAX_NAME_BYTES, "x"),
        line=Line(0, -now - ahead, pick([0.0, 0.0, 0.0, 5e-5, 2e-3, -0.089, 0.089])),
        slope_deviation=pick([0.0, 1e-7, 1e-3, 1.0]),
        delta=pick([1, 1000, 10 * SECOND]),
        uncertainty=pick([0, 1000, 3 * SECOND]),
        distance=pick([0, 0, MILLISECOND, 16 * SECOND]),
        leap=pick([0, 0, 1, -1]),
        stratum=pick([0, 15]),
        source=pick([0, 0, 2**40, 2**41]),
        smeared=pick([False, False, True]),
        steady_for=pick([0, YEAR]),
        preferred=pick([False, False, True]),
    )


def with_any_references(encoded, generator):
    record = schema.decode(NodeRecord, encoded)
    count = generator.choice([0, 1, 1, 2, MAX_REFERENCES])
    references = tuple(any_reference(number, record.time, generator) for number in range(count))
    name = record.name.rjust(MAX_NAME_BYTES, "x")
    return schema.pack(record._replace(name=name, references=references))


@pytest.mark.parametrize("shape", ["line:1", "line:2", "ring:5"])
@pytest.mark.parametrize("steering", ["fine", "paper"])
def test_no_set_of_references_stalls_the_root(shape, steering):
    settings, generator = SyncSettings(steering=steering), random.Random(shape)
    policy, hosts, errors = Policy.initial(settings), snapshot(shape, (0,)), []
    for _ in range(100):
        records = tuple(with_any_references(each, generator) for each in hosts)
        judgement = judge(Job(1, records, policy, settings, False, Streaks()), errors.append)
        assert errors == []
        policy, instructions = schema.decode(Verdict, schema.pack(judgement.verdict))
        assert all(schema.decode(Instruction, each).join for each in instructions)
        schema.decode(View, schema.pack(judgement.view))
