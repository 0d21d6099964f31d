"""Prometheus metrics and health, made from the replies to `status` and `peers`."""

import socket
from collections.abc import Callable, Iterable, Iterator
from http import HTTPStatus

import attrs
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gcsnode.core.units import SECOND
from gcsnode.daemon.net.envelope import Refusal
from gcsnode.daemon.services.http import Response, serve_http
from gcsnode.daemon.status.control import Answer

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STATES = ("starting", "synced", "holdover")
_DIVISORS = {"ns": SECOND, "ppm": 1_000_000}  # by a field's suffix, to Prometheus's base units

# Each table maps a reply's field to a metric's name and help. A name in `_total` is a counter.
_NODE = {
    "healthy": ("healthy", "1 if the node is synced and exchanging probes."),
    "error_ns": ("error_bound_seconds", "Bound on the distance to the reference or the root."),
    "frequency_ppm": ("frequency_ratio", "Correction of the oscillator's frequency."),
    "locked": ("frequency_locked", "1 if the cluster's frequencies are locked together."),
    "mu_ppm": ("mu_ratio", "How much faster a clock runs to catch up."),
    "steps": ("clock_steps_total", "Steps of the logical clock."),
    "depth": ("tree_depth", "Hops to the root."),
    "cluster_size": ("cluster_nodes", "Nodes in the root's latest snapshot."),
    "snapshot_age_ns": ("snapshot_age_seconds", "Time since the root's latest verdict arrived."),
    "utc_error_ns": ("utc_error_bound_seconds", "Bound on the distance to UTC."),
    "cluster_error_ns": ("cluster_error_bound_seconds", "Bound within the cluster's timeline."),
    "system_offset_ns": ("system_offset_seconds", "The system clock minus the logical clock."),
    "missing_nodes": ("missing_nodes", "At the root: nodes that vanished in the last hour."),
    "log_lines_dropped": ("log_lines_dropped_total", "Log lines lost to a reader that is slow."),
}
_FAULT = {
    "residual_ns": ("link_fault_seconds", "At the root: a link's error, or its share of one."),
}
_LINK = {
    "offset_ns": ("link_offset_seconds", "Own clock minus the peer's, after loop correction."),
    "delta_ns": ("link_delta_seconds", "How far the link's measurement error may move."),
    "rtt_ns": ("link_round_trip_seconds", "Round trip time."),
    "skew_bound_ns": ("link_skew_bound_seconds", "Bound on the true skew to the peer."),
    "correction_ns": ("link_correction_seconds", "The link's share of the errors around loops."),
}
_REFERENCE = {
    "offset_ns": ("reference_offset_seconds", "Estimate of own clock minus the reference's."),
}
_TRAFFIC = {
    "sent": ("sent_packets_total", "Protocol datagrams sent."),
    "sent_bytes": ("sent_bytes_total", "UDP payload of the protocol datagrams sent."),
    "received": ("received_packets_total", "Protocol datagrams received."),
    "received_bytes": ("received_bytes_total", "UDP payload of the protocol datagrams received."),
    "send_failures": ("send_failures_total", "Protocol datagrams that the kernel would not send."),
    "ntp_served": ("ntp_replies_total", "NTP requests answered."),
}

_Labels = dict[str, str]
_Rows = list[tuple[_Labels, Answer]]


async def serve_metrics(
    listener: socket.socket, status: Callable[[], Answer], peers: Callable[[], Answer]
) -> None:
    registry = CollectorRegistry()
    registry.register(NodeCollector(status, peers))
    ProcessCollector(registry=registry)

    def metrics() -> Response:
        return Response(HTTPStatus.OK, generate_latest(registry), _CONTENT_TYPE)

    def health() -> Response:
        reply = status()
        code = HTTPStatus.OK if reply["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE
        return Response(code, f"{reply['state']}: {reply['reason']}\n".encode(errors="replace"))

    await serve_http(listener, {"/metrics": metrics, "/health": health})


@attrs.define(eq=False)
class NodeCollector(Collector):
    _status: Callable[[], Answer]
    _peers: Callable[[], Answer]

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield from _node_metrics(status)
        yield from _problem_metrics(status)
        yield from _link_metrics(self._peers()["peers"])
        yield from _reference_metrics(status["references"])
        yield from _traffic_metrics(status["traffic"], status["drops"])


def _node_metrics(status: Answer) -> Iterator[Metric]:
    facts = {key: status[key] or "" for key in ("name", "root", "parent", "source", "version")}
    yield _family("info", "The node's name, place in the tree and release.", [(facts, 1)])
    states = [({"state": state}, state == status["state"]) for state in _STATES]
    yield _family("state", "1 for the state that the node is in.", states)
    yield _family(
        "warnings", "Warnings that `gcsnode status` shows.", [({}, len(status["warnings"]))]
    )
    yield from _fields(_NODE, [({}, status)])


def _problem_metrics(status: Answer) -> Iterator[Metric]:
    # Namesakes can give the same labels twice, and Prometheus refuses a repeated series.
    kinds = sorted({(problem["code"], problem["subject"]) for problem in status["problems"]})
    samples = [({"code": code, "subject": subject}, 1) for code, subject in kinds]
    yield _family("problem", "1 for each problem that `gcsnode status` shows.", samples)
    faults = {(*link["between"], link["fault"]): link for link in status["faulty_links"] or ()}
    labels = ("from", "to", "fault")
    rows = [(dict(zip(labels, values, strict=True)), link) for values, link in faults.items()]
    yield from _fields(_FAULT, rows)


def _link_metrics(peers: list[Answer]) -> Iterator[Metric]:
    # The address tells namesakes apart. A restarted peer can briefly have two links with the same
    # name and address, and Prometheus refuses a repeated series: the better link comes last.
    ranked = sorted(peers, key=lambda peer: (peer["state"] == "up", peer["offset_ns"] is not None))
    unique = {(peer["name"], peer["address"] or ""): peer for peer in ranked}
    rows = [({"peer": name, "address": address}, peer) for (name, address), peer in unique.items()]
    yield _family("link_up", "1 if the link counts.", _is_in("up", rows))
    yield _family("link_state", "1, labelled with the link's present state.", _states(rows))
    yield from _fields(_LINK, rows)


def _reference_metrics(references: list[Answer]) -> Iterator[Metric]:
    rows = [({"reference": reference["name"]}, reference) for reference in references]
    yield _family("reference_up", "1 if the reference is in use.", _is_in("in use", rows))
    yield _family("reference_state", "1, labelled with the reference's state.", _states(rows))
    yield from _fields(_REFERENCE, rows)


def _traffic_metrics(traffic: dict[str, int], drops: dict[str, int]) -> Iterator[Metric]:
    # rate() misses a counter's first rise unless it has been seen at zero.
    yield from _fields(_TRAFFIC, [({}, dict.fromkeys(_TRAFFIC, 0) | traffic)])
    counts = {refusal.value: 0 for refusal in Refusal} | drops
    samples = [({"reason": reason}, count) for reason, count in counts.items()]
    yield _family("dropped_packets_total", "Datagrams refused, by reason.", samples)


def _is_in(state: str, rows: _Rows) -> list[tuple[_Labels, float]]:
    return [(labels, row["state"] == state) for labels, row in rows]


def _states(rows: _Rows) -> list[tuple[_Labels, float]]:
    return [(labels | {"state": row["state"]}, 1) for labels, row in rows]


def _fields(table: dict[str, tuple[str, str]], rows: _Rows) -> Iterator[Metric]:
    """What is not known has no sample: a zero would read as a perfect clock."""
    for field, (name, text) in table.items():
        divisor = _DIVISORS.get(field.rpartition("_")[2], 1)
        values = ((labels, row.get(field)) for labels, row in rows)
        known = [(labels, value / divisor) for labels, value in values if value is not None]
        yield _family(name, text, known)


def _family(name: str, text: str, samples: Iterable[tuple[_Labels, float]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"gcsnode_{name}", text)
    for labels, value in samples:
        family.add_sample(f"gcsnode_{name}", labels, float(value))
    return family
