"""Rounds on a fixed tree, whose messages the test delivers."""

import functools
from collections import deque

from gcsnode.core.protocol.policy import Policy
from gcsnode.core.protocol.snapshot import Capture, Report, Verdict
from gcsnode.core.settings import SyncSettings
from gcsnode.core.tree.rounds import NOBODY, Rounds, Snapshot

PATIENCE = 1000
PARENTS = {1: NOBODY, 2: 1, 3: 1, 4: 2}


class Tree:
    def __init__(self, deaf=()):
        self.deaf, self.post, self.snapshots, self.answers = deaf, deque(), [], {}
        self.nodes = {node: Rounds(functools.partial(self._send, node)) for node in PARENTS}

    def _send(self, sender, recipient, _topic, message):
        self.post.append((sender, recipient, message))

    def _note(self, snapshot):
        self.snapshots += [snapshot] if snapshot else []

    def begin(self, node, identity):
        children = [child for child, parent in PARENTS.items() if parent == node]
        own = {"parent": PARENTS[node], "record": b"record %d" % node, "epoch": 10 * node}
        self._note(self.nodes[node].begin(0, identity, children=children, patience=PATIENCE, **own))
        return self

    def deliver(self, copies=1):
        while self.post:
            sender, node, message = self.post.popleft()
            for _ in range(0 if node in self.deaf else copies):
                rounds = self.nodes[node]
                if isinstance(message, Report):
                    self._note(rounds.handle_report(sender, message))
                elif isinstance(message, Capture):
                    if rounds.accepts(sender, message, PARENTS[node]):
                        self.begin(node, message.round)
                elif answer := rounds.handle_verdict(sender, message):
                    self.answers.setdefault(node, []).append((answer.encoded, answer.epoch))
        return self

    def judge(self, snapshot):
        policy = Policy.initial(SyncSettings())._replace(round=snapshot.round)
        instructions = tuple(b"to " + record for record in snapshot.records)
        self._send(NOBODY, 1, None, Verdict(policy, instructions))
        return self


def test_each_node_gets_the_answer_to_its_own_record_once_though_messages_are_doubled():
    tree = Tree().begin(1, 7).deliver(copies=2)
    [snapshot] = tree.snapshots
    assert (snapshot.records[0], len(snapshot.records)) == (b"record 1", 4)
    tree.judge(snapshot).deliver(copies=2)
    assert tree.answers == {node: [(b"to record %d" % node, 10 * node)] for node in PARENTS}


def test_a_round_waits_for_a_child_only_while_it_is_one():
    tree = Tree(deaf={3}).begin(1, 7).deliver()
    assert tree.snapshots == []
    assert tree.nodes[1].await_only([2, 3]) is None
    assert tree.nodes[1].await_only([2]) == Snapshot(7, (b"record 1", b"record 2", b"record 4"))


def test_the_verdict_on_a_replaced_round_is_ignored():
    tree = Tree().begin(1, 7).deliver().begin(1, 8).deliver()
    assert tree.judge(tree.snapshots[0]).deliver().answers == {}


def test_a_node_that_is_asked_by_another_than_its_parent_reports_nothing_at_once():
    tree = Tree()
    assert not tree.nodes[4].accepts(3, Capture(7), parent=2)
    assert list(tree.post) == [(4, 3, Report(7, ()))]


def test_at_the_deadline_a_round_goes_on_without_a_silent_child_which_is_then_late():
    tree = Tree(deaf={4}).begin(1, 7).deliver()
    assert tree.nodes[2].expire(PATIENCE - 1) is None
    assert tree.deliver().snapshots == []
    tree.nodes[2].expire(PATIENCE)
    [snapshot] = tree.deliver().snapshots
    assert set(tree.judge(snapshot).deliver().answers) == {1, 2, 3}
    assert (tree.nodes[2].late, tree.nodes[1].late) == ({4}, set())
