"""Real daemons with sources that drift, lie or deny, and with hosts that are out of range.

The system clock stands for UTC.
"""

import os
import socket
import time

import pytest

from gcsnode.core.units import MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.formats import ntp
from scripts.support import ntpd_rs
from tests.cluster.harness import free_port
from tests.cluster.ntp_servers import ScriptedServer, ntp_reference
from tests.cluster.receivers import ScriptedReceiver

pytestmark = pytest.mark.slow

HOUR = 3600 * SECOND


def problems(cluster, node=0):
    return {each["code"]: each for each in cluster.status(node)["problems"]}


def states(cluster, node=0):
    return [each["state"] for each in cluster.status(node)["references"]]


def follows(cluster, *nodes):
    statuses = map(cluster.status, nodes or cluster.nodes)
    return all((each["state"], each["source"]) == ("synced", "reference") for each in statuses)


def is_within_its_bound(cluster, node=0):
    before, reading, after = time.time_ns(), cluster.ask(node, "now"), time.time_ns()
    bound = reading["utc_error_ns"]
    return bound is None or before - bound <= reading["time_ns"] <= after + bound


def test_a_sixth_host_misleads_nobody_by_drifting_or_with_two_wrong_servers(make_cluster, cleanup):
    good = cleanup.enter_context(ScriptedServer())
    extra = dict.fromkeys(range(5), good.reference)
    cluster = make_cluster("ring:6", extra=extra, sync='step_patience = "2s"')
    gps = cleanup.enter_context(ScriptedReceiver(cluster.folder / "gps.sock"))
    cluster.append(5, gps.reference)
    cluster.launch().until(lambda: follows(cluster) and states(cluster, 5) == ["in use"])
    cluster.history.clear()
    began, errors, stated = time.monotonic_ns(), [], []
    gps.ahead = lambda: 100 * PPM * (time.monotonic_ns() - began)

    def names(words):
        errors.append(abs(cluster.ahead_of_system(0)))
        stated.append(cluster.status(0)["references"][0]["error_ns"])
        return words in problems(cluster).get("reference-voted-out", {}).get("subject", "")

    cluster.until(lambda: names("gps.sock at n5") and gps.ahead() > 1.5 * MILLISECOND)
    print(f"the drift led the cluster {max(errors) / 1000:.0f} us away at most")
    assert max(errors) < MILLISECOND + max(stated)  # which a busy host widens

    cluster.stop(5)
    liars = [ScriptedServer(clock=lambda: time.time_ns() + HOUR) for _ in range(2)]
    cluster.edit(5, gps.reference, "".join(cleanup.enter_context(each).reference for each in liars))
    cluster.launch(5).until(lambda: names(f"{liars[0].port} at n5") or names(f"{liars[1].port} at"))
    cluster.watch(7)
    cluster.assert_no_step(*range(5))
    assert follows(cluster)
    assert all(is_within_its_bound(cluster, node) for node in cluster.nodes)
    assert max(cluster.status(node)["utc_error_ns"] for node in range(5)) < 20 * MILLISECOND


def test_a_receiver_s_two_outputs_are_unhealthy_until_the_pulse_is_preferred(make_cluster, cleanup):
    alone = make_cluster("line:1", sync='step_patience = "2s"')
    sentences = ScriptedReceiver(alone.folder / "serial.sock", lambda: -435 * MILLISECOND)
    pulse = ScriptedReceiver(alone.folder / "pulse.sock", lambda: None)
    alone.append(0, "".join(cleanup.enter_context(each).reference for each in (sentences, pulse)))
    alone.launch().until(lambda: follows(alone))
    pulse.ahead = lambda: 0
    alone.until(lambda: "references-disagree" in problems(alone))
    assert "prefer = true" in problems(alone)["references-disagree"]["fix"]
    assert not alone.status(0)["healthy"]

    alone.append(0, "prefer = true\n")
    alone.reload(0)
    alone.until(lambda: follows(alone) and abs(alone.ahead_of_system(0)) < MILLISECOND)
    assert states(alone) == ["voted out", "in use"]
    assert "references-disagree" not in problems(alone)


def test_ten_seconds_of_root_dispersion_are_followed_with_that_bound(make_cluster, cleanup):
    server = cleanup.enter_context(ScriptedServer(root_dispersion=ntp.to_duration(10 * SECOND)))
    alone = make_cluster("line:1", offsets=(HOUR,), extra={0: server.reference}).launch()
    alone.until(lambda: follows(alone))
    assert 10 * SECOND <= alone.status(0)["utc_error_ns"] < 11 * SECOND
    assert abs(alone.ahead_of_system(0)) < 20 * MILLISECOND


def test_an_oscillator_out_of_range_is_named_with_a_fix_that_works(make_cluster, cleanup):
    servers = "".join(cleanup.enter_context(ScriptedServer()).reference for _ in range(3))
    alone, held = make_cluster("line:1", drifts=(1944 * PPM,), extra={0: servers}).launch(), []

    def once(condition):
        alone.until(lambda: held.append(is_within_its_bound(alone)) or condition())

    once(lambda: "oscillator-out-of-range" in problems(alone))
    assert "reference-voted-out" not in problems(alone)
    key = problems(alone)["oscillator-out-of-range"]["fix"].split("set ")[1].split(" under")[0]
    alone.stop(0)
    alone.edit(0, "[sync]\n", f"[sync]\n{key}\n")
    alone.launch()
    once(lambda: follows(alone) and alone.status(0)["healthy"])
    end = read_pair().host_ns + 4 * SECOND
    once(lambda: read_pair().host_ns > end)
    assert all(held), f"{held.count(False)} of {len(held)} bounds were broken"


def test_max_step_holds_through_a_reboot_of_every_host(make_cluster, cleanup):
    server = cleanup.enter_context(ScriptedServer())
    pair = make_cluster(
        "line:2", offsets=(HOUR, -HOUR), extra={1: server.reference}, sync='max_step = "1s"'
    )
    pair.launch().until(lambda: follows(pair))
    for node in pair.nodes:
        pair.stop(node)
        (pair.run_dir(node) / "clock").unlink()
    server.clock = lambda: time.time_ns() + HOUR
    pair.launch().until(lambda: all("step-refused" in problems(pair, node) for node in pair.nodes))
    assert not follows(pair, 0)
    server.clock = time.time_ns
    pair.until(lambda: follows(pair) and abs(pair.ahead_of_system(0)) < 20 * MILLISECOND)


@pytest.mark.skipif(
    not ntpd_rs.PROGRAM.exists() or os.geteuid() != 0,
    reason="ntpd-rs is absent; run `python -m scripts.support.ntpd_rs` as root",
)
def test_nts_of_ntpd_rs_is_followed_and_its_denial_obeyed(make_cluster, tmp_path):
    pytest.importorskip("service_identity", reason="the extra gcsnode[nts] is absent")
    from tests.daemon.references.certificates import Authority

    (authority := Authority(tmp_path)).issue()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, nts_port = free_port(), probe.getsockname()[1]
    keys = f'nts = true\nnts_port = {nts_port}\nca_file = "{authority.ca_file}"'
    alone = make_cluster("line:1", extra={0: ntp_reference(f"127.0.0.1:{port}", keys)})
    with ntpd_rs.serving(tmp_path, port, nts_port):
        alone.launch().until(lambda: follows(alone))
        assert is_within_its_bound(alone)
        alone.stop(0)
    with ntpd_rs.serving(tmp_path, port, nts_port, denies=True):
        alone.launch().until(lambda: alone.warns(0, "denies access, and is no longer asked"))
    with socket.socket(type=socket.SOCK_DGRAM) as successor:
        successor.bind(("127.0.0.1", port))
        successor.settimeout(2)
        with pytest.raises(TimeoutError):
            successor.recv(2048)
    assert not alone.warns(0, "forged")
