"""A fleet of a thousand, with long names, stays readable in `network` and `top`."""

import pytest

from tests.cli.commands.test_top import network
from tests.cli.output.test_views import STATUS, words

NAME = "ip-10-120-{:03}-234.eu-central-1.compute.internal".format
OLD, NEW = "0a0a0a0a", "1b1b1b1b"


def problem(code, text, severity="warning"):
    return {"code": code, "subject": "", "text": text, "fix": "mend it", "severity": severity}


def fleet(shape, name=NAME):
    reply = network(shape, name=name) | {"asked": name(2)}
    for node in reply["nodes"]:
        node |= {"version": "0.3.0", "key_fingerprints": [OLD, NEW], "problems": []}
    return reply


@pytest.fixture
def troubled():
    reply = fleet("grid:25x40")
    nodes = reply["nodes"]
    for number, node in enumerate(nodes):
        node["problems"] = [problem("peer-down", f"{number} is silent")] * (number < 200)
        node["problems"] += [problem("key", "anyone can read the key", "notice")]
        reference = {"node": node["name"], "label": "ntp:a", "offset_ns": number, "objection": ""}
        reply["references"].append(reference)
    nodes[900] |= {
        "state": "holdover",
        "problems": [problem("isolated", "\x1b[2J[b]x", "critical")],
    }
    nodes[800]["key_fingerprints"] = [OLD]
    nodes[700] |= dict.fromkeys(("version", "key_fingerprints", "problems"))
    return reply


def test_network_puts_the_worst_first_and_sums_up_the_rest(shown, troubled):
    text = shown("network", troubled)
    assert len(text.splitlines()) < 170
    said = words(text)
    order = [
        f"Problem on {NAME(900)}: \\x1b[2J[b]x.",
        "0 is silent",
        "and 995 more: anyone can read the key",
        "shows 197 more problems",
        f"Keys: {OLD} on {NAME(800)}.",
        f"Older than 0.3.0: {NAME(700)}.",
        "ip-10-120-900-234 holdover",
        "ip-10-120-000-234 synced",
        "shows 976 more nodes",
    ]
    assert sorted(order, key=said.index) == order
    assert "\x1b" not in text


def test_top_has_the_same_on_one_screen(shown, troubled):
    text = shown("top --once", troubled | STATUS | {"references": []})
    rows = [words(line) for line in text.splitlines()]
    assert rows[rows.index("node state why") + 1].startswith("ip-10-120-900-234 holdover \\x1b[2J")
    assert "keys differ" in text
    assert "Older than 0.3.0" in text
    assert any(row.startswith(f"1 0.3.0 {OLD} ip-10-120-800") for row in rows)


def test_a_key_is_on_all_nodes_only_if_every_node_has_said_so(shown):
    reply = fleet("line:3", "n{}".format)
    assert f"healthy. 3 of 3 nodes synced. Keys: {OLD} {NEW} on all 3" in words(
        shown("network", reply)
    )
    reply["missing"] = [{"name": "n3", "age_ns": 1}]
    assert "on 3 nodes, and unknown on 1 more." in shown("network", reply)


def test_an_old_node_between_here_and_the_root_is_named(shown):
    reply = fleet("line:4", "n{}".format)
    for node in reply["nodes"]:
        node |= dict.fromkeys(("version", "key_fingerprints", "problems"))
    assert "problems: at least one of n0 and n1." in words(shown("network", reply))
    assert "problems: n0." in words(shown("network", reply | {"asked": "n1"}))


def test_late_nodes_need_attention_and_those_that_left_do_not(shown):
    reply = fleet("line:3", "n{}".format)
    reply["remarks"] = [{"name": "n7", "trouble": "left", "witness": by} for by in ("n0", "n1")]
    assert "healthy. 3 of 3 nodes synced. Stopped or removed on purpose: n7." in words(
        shown("network", reply)
    )
    reply["remarks"].append({"name": "n8", "trouble": "late", "witness": "n2"})
    assert "attention. 3 of 3 nodes synced. n8 is late" in words(shown("network", reply))
    screen = words(shown("top --once", reply | STATUS | {"references": []}))
    assert "3 synced, 1 left" in screen
    assert "n8 late its report missed the deadline at n2" in screen


def test_a_node_that_keeps_restarting_is_named_though_it_is_absent(shown):
    reply = fleet("line:3", "n{}".format)
    reply["remarks"] = [{"name": "n7", "trouble": "restarting", "witness": "n1"}]
    assert "n7 is restarting: n1 has seen it start again" in shown("network", reply)
    assert "n7 restarting n1" in words(shown("top --once", reply | STATUS | {"references": []}))
