import pytest
import trio
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from gcsnode.config.addresses import Endpoint
from gcsnode.daemon.net.envelope import Refusal
from gcsnode.daemon.services.http import listen
from gcsnode.daemon.status.metrics import NodeCollector, serve_metrics

STATUS = {
    "name": "a",
    "state": "synced",
    "reason": "All is well.",
    "root": "a",
    "parent": None,
    "depth": 0,
    "source": "internal",
    "error_ns": 250_000,
    "references": [{"name": "system", "state": "voted out", "offset_ns": -3_000}],
    "cluster_size": 2,
    "locked": True,
    "frequency_ppm": -12.5,
    "mu_ppm": 100.0,
    "steps": 1,
    "snapshot_age_ns": 1_500_000_000,
    "healthy": True,
    "warnings": [],
    "problems": [],
    "missing_nodes": None,
    "faulty_links": None,
    "drops": {Refusal.FOREIGN.value: 4, "replayed": 2},
    "traffic": {"sent": 10},
    "version": "1.0",
}
MEASURED = {
    "offset_ns": -2_000,
    "delta_ns": 500,
    "rtt_ns": 80_000,
    "skew_bound_ns": 45_000,
    "correction_ns": 7_000,
}
UP = {"name": "b", "address": "192.0.2.2:7319", "state": "up", **MEASURED}
DOWN = UP | dict.fromkeys(MEASURED) | {"state": "down"}
LINK = {"peer": "b", "address": "192.0.2.2:7319"}


def scrape(*peers, **changes):
    """Returns a function that gives one series' value, or None."""
    text = generate_latest(NodeCollector(lambda: STATUS | changes, lambda: {"peers": peers}))
    families = text_string_to_metric_families(text.decode())
    samples = [sample for family in families for sample in family.samples]
    values = {(sample.name, frozenset(sample.labels.items())): sample.value for sample in samples}
    assert len(values) == len(samples), "a series is repeated"
    return lambda name, **labels: values.get((f"gcsnode_{name}", frozenset(labels.items())))


def test_values_are_in_base_units():
    value = scrape(UP)
    assert value("error_bound_seconds") == 250e-6
    assert value("frequency_ratio") == -12.5e-6
    assert value("snapshot_age_seconds") == 1.5
    assert value("clock_steps_total") == value("frequency_locked") == 1
    assert value("link_offset_seconds", **LINK) == -2e-6
    assert value("link_delta_seconds", **LINK) == 500e-9
    assert value("link_round_trip_seconds", **LINK) == 80e-6
    assert value("link_skew_bound_seconds", **LINK) == 45e-6
    assert value("reference_offset_seconds", reference="system") == -3e-6


def test_states_are_labels():
    value = scrape(DOWN, state="holdover")
    assert [value("state", state=each) for each in ("starting", "synced", "holdover")] == [0, 0, 1]
    assert (value("link_up", **LINK), value("link_state", state="down", **LINK)) == (0, 1)
    assert value("reference_up", reference="system") == 0
    assert value("reference_state", reference="system", state="voted out") == 1


def test_what_is_unknown_is_absent_and_not_zero():
    value = scrape(DOWN | {"address": None}, error_ns=None, snapshot_age_ns=None)
    assert value("error_bound_seconds") is value("snapshot_age_seconds") is None
    assert value("link_offset_seconds", peer="b", address="") is None
    assert value("link_up", peer="b", address="") == 0


def test_problems_missing_nodes_and_faulty_links_are_named():
    problem = {"code": "peer-down", "subject": "b"}
    link = {"between": ["a", "b"], "fault": "alone", "residual_ns": -100_000}
    value = scrape(problems=[problem] * 2, missing_nodes=2, faulty_links=[link] * 2)
    assert (value("problem", **problem), value("missing_nodes")) == (1, 2)
    assert value("link_fault_seconds", fault="alone", **{"from": "a", "to": "b"}) == -100e-6
    assert scrape()("missing_nodes") is None  # only the root knows


def test_counters_start_at_zero():
    value = scrape()
    assert (value("sent_packets_total"), value("send_failures_total")) == (10, 0)
    reasons = ("foreign", "replayed", "unauthenticated")
    assert [value("dropped_packets_total", reason=reason) for reason in reasons] == [4, 2, 0]


def test_namesakes_each_keep_their_series():
    value = scrape(UP, DOWN | {"address": "192.0.2.3:7319"})
    assert value("link_up", **LINK) == 1
    assert value("link_up", peer="b", address="192.0.2.3:7319") == 0


@pytest.mark.parametrize("peers", [(UP, DOWN), (DOWN, UP)])
def test_a_restarted_peer_shows_its_live_link_once(peers):
    value = scrape(*peers)
    assert value("link_up", **LINK) == 1
    assert value("link_state", state="down", **LINK) is None


@pytest.mark.parametrize("name", ['b"} 1\ngcsnode_healthy 0\n', "back\\slash\\", "<b>ünï</b>"])
def test_a_peers_name_stays_text(name):
    value = scrape(UP | {"name": name})
    assert value("link_up", **LINK | {"peer": name}) == value("healthy") == 1


@pytest.mark.parametrize(
    ("path", "healthy", "code", "text"),
    [
        (b"/health", True, b"200", b"synced: All is well."),
        (b"/health", False, b"503", b"synced: All is well."),
        (b"/metrics", False, b"200", b"\ngcsnode_healthy 0.0\n"),
    ],
)
async def test_only_health_fails_on_an_unhealthy_node(path, healthy, code, text):
    status = STATUS | {"healthy": healthy}
    with listen(Endpoint("127.0.0.1", 0)) as listener:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(serve_metrics, listener, lambda: status, lambda: {"peers": []})
            async with await trio.open_tcp_stream(*listener.getsockname()) as stream:
                await stream.send_all(b"GET %s HTTP/1.1\r\n\r\n" % path)
                reply = b"".join([data async for data in stream])
            nursery.cancel_scope.cancel()
    assert reply.split()[1] == code
    assert b"Content-Type: text/plain;" in reply
    assert text in reply
