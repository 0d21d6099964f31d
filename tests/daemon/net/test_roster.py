from types import SimpleNamespace

from gcsnode.core.protocol.snapshot import NodeView, Remark, View
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats.description import Description, encode
from gcsnode.daemon.net import roster
from gcsnode.daemon.net.roster import Roster


def view(names):
    nodes = tuple(NodeView(name, None, "synced", 0, 0, 0.0, 0, 0, "") for name in names)
    return View(1, 0, "healthy", True, True, 0, 0, 0, nodes, (), ())


def status(root, neighbours="", full_size=0, whole_at=0):
    return SimpleNamespace(
        place=SimpleNamespace(root=SimpleNamespace(name=root)),
        links=[
            SimpleNamespace(
                name=name,
                address=name,
                state="up",
                known=True,
                instance=instance,
                answering=True,
                has_left=False,
            )
            for instance, name in enumerate(neighbours, 1)
        ],
        calls=[],
        policy=SimpleNamespace(full_size=full_size, whole_at=whole_at),
    )


def missing(members, names, seconds, neighbours=""):
    completed = members.complete(view(names), status(names[0], neighbours), seconds * SECOND)
    assert (completed.decision == "healthy") == (not completed.missing)
    return [(node.name, node.age_ns // SECOND) for node in completed.missing]


def test_a_node_is_missing_until_it_is_back_or_an_hour_has_passed():
    members = Roster()
    assert missing(members, "abcd", 0) == []
    assert missing(members, "abc", 2) == [("d", 2)]
    assert missing(members, "ab", 10) == [("c", 8), ("d", 10)]
    assert missing(members, "abc", 3599) == [("d", 3599)]
    assert missing(members, "abc", 3600) == []


def test_a_new_root_misses_the_old_one_and_its_own_neighbours():
    members = Roster()
    members.note_neighbours(status("a", "cd"), 0)
    assert missing(members, "bc", 5) == [("a", 5), ("d", 5)]


def test_a_neighbour_that_has_just_come_is_not_missing():
    members = Roster()
    members.note_neighbours(status("a", "b"), 0)
    assert missing(members, "a", 1, neighbours="b") == []


def test_what_the_root_remembers_is_passed_on():
    root, other = Roster(), Roster()
    missing(root, "abc", 0)
    other.complete(root.complete(view("ab"), status("a"), 60 * SECOND), status("a"), 60 * SECOND)
    assert missing(other, "b", 70) == [("a", 10), ("c", 70)]


def test_names_that_keep_changing_are_limited_and_the_latest_kept(monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 3)
    members = Roster()
    for second in range(100):
        members.note_neighbours(status("a", [f"n{second}"]), second * SECOND)
    assert len(members._seen_at) <= 6
    assert missing(members, "a", 100) == [("n99", 1), ("n98", 2), ("n97", 3)]


def test_a_restarted_root_knows_how_many_are_missing_and_a_neighbour_adds_the_name():
    remembered = status("a", full_size=4, whole_at=-60 * SECOND)
    from_root = Roster().complete(view("ab"), remembered, 60 * SECOND)
    assert from_root.decision == "nodes are missing"
    assert [node.name for node in from_root.missing] == ["(unknown node 1)", "(unknown node 2)"]
    neighbour = Roster()
    neighbour.note_neighbours(status("a", "c"), 0)
    shown = neighbour.complete(from_root, remembered, 60 * SECOND)
    assert shown.missing == (("c", 60 * SECOND), ("(unknown node 1)", 60 * SECOND))
    long_ago = status("a", full_size=4, whole_at=-roster.MEMORY)
    assert Roster().complete(view("ab"), long_ago, 0).missing == ()


def test_two_nodes_of_one_name_are_both_there():
    assert Roster().complete(view("abb"), status("a", full_size=3), 0).missing == ()


def told(names, teller, now):
    """A view in which the first node says what it has been told to forget."""
    said = encode(Description("", (), forgotten=teller.forgotten(now * SECOND)))
    first, *rest = view(names).nodes
    return view(names)._replace(nodes=(first._replace(description=said), *rest))


def test_a_node_that_any_other_forgets_is_not_missed_until_it_has_been_back():
    root, teller = Roster(), Roster()
    missing(root, "abcd", 0)
    teller.forget("d", 100 * SECOND)
    shown = root.complete(told("ab", teller, 102), status("a", full_size=4), 102 * SECOND)
    assert [node.name for node in shown.missing] == ["c"]
    assert missing(root, "abc", 104) == []  # though the teller has restarted
    missing(root, "abcd", 200)
    shown = root.complete(told("abc", teller, 202), status("a"), 202 * SECOND)
    assert [node.name for node in shown.missing] == ["d"]


def test_a_new_root_does_not_count_a_forgotten_node_among_the_unknown():
    teller = Roster()
    teller.forget("d", 0)
    shown = Roster().complete(told("ab", teller, 9), status("a", "", 4, -10 * SECOND), 9 * SECOND)
    [unknown] = shown.missing
    teller.forget(unknown.name, 10 * SECOND)
    shown = Roster().complete(told("ab", teller, 12), status("a", "", 4, -13 * SECOND), 12 * SECOND)
    assert (shown.missing, shown.decision) == ((), "healthy")


def test_a_node_that_says_goodbye_is_listed_as_having_left_whoever_is_root_later():
    root, neighbour, farewell = Roster(), Roster(), status("a", "c")
    missing(root, "abc", 0)
    farewell.links[0].has_left, farewell.links[0].answering = True, False
    farewell.links[0].state = "down"
    neighbour.note_neighbours(farewell, 2 * SECOND)
    remarked = view("ab")._replace(remarks=(Remark("c", "left", "b"),))
    assert root.complete(remarked, status("a", full_size=3), 2 * SECOND).missing == ()
    later = root.complete(view("ab"), status("a", full_size=3), 600 * SECOND)
    assert (later.missing, later.remarks) == ((), (Remark("c", "left"),))
    anew = Roster().complete(
        told("ab", neighbour, 700), status("a", "", 3, -700 * SECOND), 700 * SECOND
    )
    assert anew.missing == ()
