import random

from gcsnode.core.discovery.contact import Cluster
from gcsnode.core.discovery.listing import Host
from gcsnode.core.discovery.trials import Trials
from gcsnode.core.link.calls import Peer
from gcsnode.core.protocol import wire
from gcsnode.core.protocol.messages import Trial
from gcsnode.core.units import MICROSECOND, SECOND

HOST, CLUSTER = Host(Peer("b", "b"), (1, 2)), Cluster(root=7, size=3)
AHEAD = 10**12  # the answering host's clock


def make_end(instance):
    sent = []
    trials = Trials(instance, random.Random(instance), sent.append)
    return trials, lambda: wire.decode(wire.encode(sent.pop().packet)).body.trial, sent


def test_the_round_trip_leaves_out_the_time_that_both_daemons_take():
    (asker, asked, _), (other, answered, sent) = make_end(1), make_end(2)
    asker.ask(0, HOST, CLUSTER)
    asker.note_departure(question := asked(), 100 * MICROSECOND)
    other.answer(AHEAD + 400 * MICROSECOND, question, "a", AHEAD + 110 * MICROSECOND, CLUSTER, 4)
    other.note_departure(answer := answered(), AHEAD + 700 * MICROSECOND)
    asker.note_answer(answer, 710 * MICROSECOND)
    assert asker.take_answers(1000 * MICROSECOND) == []
    other.correct_answers()
    asker.note_answer(answered(), SECOND // 3)
    assert asker.take_answers(SECOND // 2) == [(HOST, 20 * MICROSECOND, CLUSTER, 4)]
    other.correct_answers()
    assert not sent


def test_a_recorded_or_a_late_answer_counts_for_nothing():
    asker, asked, _ = make_end(1)
    asker.ask(0, HOST, CLUSTER)
    answer = asked()._replace(held=0)
    assert asker.take_answers(4 * SECOND) == []
    asker.ask(4 * SECOND, HOST, CLUSTER)
    asker.note_answer(answer, 4 * SECOND + 1)
    assert asker.take_answers(5 * SECOND) == []


def test_a_flood_of_questions_draws_few_answers():
    other, _, sent = make_end(2)
    for nonce in [1] * 100 + list(range(1000)):
        other.answer(0, Trial(nonce, None, 1, 1, 0), "a", 0, CLUSTER, 4)
    assert len(sent) == 64
