"""What the commands say of made-up replies, at 80 columns."""

import re

import pytest

from gcsnode.cli.main import main
from tests.cli.commands.test_top import network

CLOUD_NAMES = [
    "ip-10-120-{}-234.eu-central-1.compute.internal".format,
    "gke-production-cluster-default-pool-1a2b-x9yz{}".format,
]
REFERENCE = {
    "name": "ntp:192.0.2.1:123",
    "state": "in use",
    "reason": "",
    "stratum": 2,
    "poll_ns": 64 * 10**9,
    "reach": 255,
    "last_answer_age_ns": 12 * 10**9,
    "offset_ns": -123_000,
    "error_ns": 1_230_000,
}
STATUS = {
    "name": "a",
    "state": "synced",
    "condition": "synced",
    "healthy": True,
    "reason": "Fine.",
    "source": "reference",
    "root": "a",
    "cluster_size": 3,
    "error_ns": 20_000,
    "utc_error_ns": 1_200_000,
    "system_offset_ns": -90 * 10**9,
    "system_clock": "off",
    "reference": "ntp:192.0.2.1:123 at a",
    "references": [REFERENCE],
    "warnings": [],
    "problems": [],
}


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("changes", "answer"),
    [
        ({}, "The time is right, to within 1.2 ms of UTC."),
        ({"utc_error_ns": None}, "does not say how close to UTC"),
        ({"utc_error_ns": None, "source": "internal"}, "no reference ties it to UTC"),
        ({"state": "holdover", "condition": "coasting"}, "no longer being corrected"),
        ({"state": "holdover", "condition": "unverified"}, "may be wrong"),
        ({"state": "holdover", "condition": "disputed"}, "may be wrong"),
        ({"state": "starting", "error_ns": None}, "may be wrong"),
        ({"healthy": False}, "may be wrong"),
    ],
)
def test_status_first_says_whether_the_time_is_right(shown, changes, answer):
    assert answer in shown("status", STATUS | changes).splitlines()[0]


def test_status_gives_the_system_clock_and_each_fix(shown):
    problems = [{"text": f"peer {number} is down", "fix": "start it"} for number in range(8)]
    text = words(shown("status", STATUS | {"problems": problems}))
    assert "system clock 90 s behind this time; gcsnode does not steer it" in text
    assert "Problem: peer 0 is down. Fix: start it." in text
    assert "shows 2 more problems" in text


def test_status_of_a_daemon_from_before_an_upgrade_shows_its_warnings(shown):
    newer = ("condition", "utc_error_ns", "system_offset_ns", "system_clock", "problems")
    old = {key: STATUS[key] for key in STATUS if key not in newer}
    assert "Problem: b is down" in shown("status", old | {"warnings": ["b is down"]})


def test_references_reads_like_the_sources_of_chrony(shown):
    _, row = shown("references", STATUS).splitlines()
    assert words(row) == "ntp:192.0.2.1:123 in use 2 64 s 377 12 s -123 us 1.23 ms"
    assert "cluster follows ntp:192.0.2.1" in shown("references", STATUS | {"references": []})


@pytest.mark.parametrize(
    ("option", "changes", "said"),
    [
        ("--max-utc-error 2ms", {}, "Synced."),
        ("--max-utc-error 1ms", {}, "the bound to UTC is still 1.2 ms"),
        ("--max-utc-error 1h", {"utc_error_ns": None}, "the bound to UTC is unknown"),
        ("--max-system-offset 10ms", {}, "offset is still -90 s"),
        ("--max-system-offset 10ms", {"system_offset_ns": -5}, "Synced."),
    ],
)
def test_wait_can_wait_for_utc_and_for_the_system_clock(shown, option, changes, said):
    assert said in shown(f"wait --timeout 0s {option}", STATUS | changes)


@pytest.mark.parametrize("name", CLOUD_NAMES)
@pytest.mark.parametrize("flag", ["", " -v"])
def test_no_table_folds_a_cloud_host_name(shown, name, flag):
    figures = dict.fromkeys(("offset_ns", "skew_bound_ns", "rtt_ns", "delta_ns"), -1_230_000)
    peer = {"name": name(1), "address": "[2001:db8::1]:7319", "state": "other-version"}
    assert name(1) in shown(f"peers{flag}", {"peers": [peer | figures | {"reason": ""}]})
    reference = REFERENCE | {"name": f"ntp:{name(1)}:123"}
    assert name(1) in shown(f"references{flag}", STATUS | {"references": [reference]})
    reply = network("ring:3", name=name)
    reply["verdict"] |= {"level": 0, "potential_ns": 0, "threshold_ns": 0}
    text = shown(f"network{flag}", reply)
    assert text.count(name(1).partition(".")[0]) >= 3  # the node, and its two links
    assert ("potential" in text) == bool(flag)


def test_a_cluster_with_a_node_that_is_not_synced_is_not_healthy(shown):
    reply = network("ring:3")
    reply["nodes"][1]["state"] = "holdover"
    assert "needs attention. 2 of 3 nodes synced." in shown("network", reply)


def test_network_and_top_name_a_bad_link(shown):
    reply = network("grid:3x3")
    [link] = [link for link in reply["links"] if link["between"] == ["n1", "n4"]]
    link |= {"fault": "alone", "residual_ns": -100_000}
    text = words(shown("network", reply))
    assert "between n1 and n4 is bad: it is off by 100 us" in text
    screen = shown("top --once", reply | STATUS | {"references": []})
    assert re.search(r"n1 +n4 .* bad", screen)
    assert "healthy" not in text + screen


def test_network_and_top_say_when_an_error_is_shared(shown):
    reply = network("ring:3", {(0, 1): 300_000})
    reply["links"] = [link | {"fault": "shared"} for link in reply["links"]]
    for command in ("network", "top --once"):
        text = words(shown(command, reply | STATUS | {"references": []}))
        assert "links that cannot be told apart" in text
        assert "bad" not in text


def test_top_shows_that_it_is_out_of_date_beside_a_long_name(shown):
    reply = network("ring:3") | STATUS | {"references": [], "stale": True}
    heading = shown("top --once", reply | {"name": CLOUD_NAMES[0](1) * 2}).splitlines()[0]
    assert heading.endswith("is synced  OUT OF DATE")


def test_a_node_without_the_lost_reference_says_so_and_network_names_its_host(shown):
    lost = {"references": [], "state": "holdover", "reason": "It is lost."}
    assert "It is lost. `gcsnode network`" in words(shown("references", STATUS | lost))
    reply = network("line:2")
    reply["references"], reply["nodes"][1]["has_references"] = [], True
    assert "No reference at n1 gives a time" in shown("network", reply)


def test_peers_says_when_the_round_trip_is_longer_than_it_shows(shown):
    peer = {"name": "b", "state": "up", "reason": "", "rtt_ns": 6000, "queueing_ns": 2_000_000}
    assert "round trip to b is 2 ms longer" in shown("peers", {"peers": [peer]})


def test_flags_may_come_before_the_command(shown):
    assert shown("-v references", STATUS) == shown("references -v", STATUS)


@pytest.mark.parametrize(("command", "ours"), [("tracking", "status"), ("waitsync 10", "wait")])
def test_a_command_of_chronyc_is_told_its_counterpart(capsys, command, ours):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert f"use `gcsnode {ours}`" in capsys.readouterr().err
