from types import SimpleNamespace

from gcsnode.cli.output.views.fleet import remarked, with_refused
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.formats.description import Complaint, Description, encode
from gcsnode.daemon.net.envelope import Refusal
from gcsnode.daemon.net.roster import Roster
from gcsnode.daemon.status.fleet import complaints_of, describe_node
from gcsnode.daemon.status.peer_report import describe_peers, describe_strangers
from gcsnode.daemon.status.problems import Problem


def sent(*complaints):
    return encode(Description("0.3.0", (b"\1\2\3\4",), complaints))


def test_a_usual_problem_travels_without_its_words():
    data = sent(*complaints_of([Problem("peer-down", "b does not answer " * 9, "", "{0}b")]))
    assert len(data) <= 32
    assert describe_node(data)["problems"][0]["text"] == "{0}b does not answer"


def test_the_worst_come_first_and_a_flood_of_one_kind_hides_no_other():
    problems = [Problem("peer-down", "", "", f"n{number}") for number in range(64)]
    problems += [Problem("key", "anyone can read the key", ""), Problem("stalled", "stuck", "")]
    node = describe_node(sent(*complaints_of(problems)))
    assert [each["code"] for each in node["problems"]] == ["stalled", *["peer-down"] * 6, "key"]
    assert (node["problems"][-1]["text"], node["more_problems"]) == ("anyone can read the key", 58)


def test_a_code_of_a_later_release_is_shown_as_it_is():
    [problem] = describe_node(sent(Complaint("cosmic-rays", "eth0")))["problems"]
    assert (problem["text"], problem["severity"]) == ("cosmic-rays eth0", "warning")


def test_a_node_of_an_earlier_release_is_unknown_and_not_fine():
    assert set(describe_node(b"").values()) == {None}


def test_a_problem_that_travels_with_its_text_still_gets_its_fix():
    mute = Problem("reference-silent", "it is mute", "wake it", "ntp:a:123")
    [problem] = describe_node(sent(*complaints_of([mute, mute])))["problems"]
    assert (problem["text"], problem["fix"]) == ("it is mute", "wake it")


def test_a_neighbour_that_comes_back_with_another_key_keeps_its_name():
    old, strange = ("192.0.2.4", 7319), ("192.0.2.9", 7319)
    refusal, roster = (Refusal.UNAUTHENTICATED, 1, host_now()), Roster(names={old: "h4"})
    driver = SimpleNamespace(roster=roster, refusals={old: refusal, strange: refusal})
    [peer] = peers = describe_peers(driver, SimpleNamespace(links=[], calls=[]))
    assert (peer["name"], peer["state"]) == ("h4", "wrong-key")
    assert describe_strangers(driver, peers) == {"wrong-key": ["192.0.2.9"]}
    reply = {
        "nodes": [describe_node(sent(Complaint("peer-wrong-key", "h4")))],
        "remarks": [{"name": name, "trouble": "left", "witness": "h1"} for name in ("h4", "h5")],
    }
    reply["nodes"][0]["name"] = "h1"
    shown = with_refused(reply)
    assert ([each["name"] for each in shown["missing"]], [*remarked(shown, "left")]) == (
        ["h4"],
        ["h5"],
    )
