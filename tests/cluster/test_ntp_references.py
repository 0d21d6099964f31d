"""Real daemons with NTP servers that are old, pooled, authenticated, or the daemons themselves."""

import select
import socket
import time

import ntplib
import pytest

from gcsnode.core.units import MILLISECOND, SECOND
from gcsnode.daemon.formats import ntp
from scripts.support.chrony_tools import Chronyd
from scripts.support.fleets import own_hosts_file
from tests.cluster.harness import SYSTEM_REFERENCE, free_port, private_hosts
from tests.cluster.ntp_servers import ScriptedServer, ntp_reference
from tests.cluster.test_real_time import needs_chrony


def references(cluster, node=0):
    return cluster.status(node)["references"]


def states(cluster, node=0):
    return [each["state"] for each in references(cluster, node)]


def ask(port):
    """As ntplib does by default, which is in version 2."""
    return ntplib.NTPClient().request("127.0.0.1", port=port)


def test_ntplib_gets_the_time_only_once_a_server_of_version_3_has_answered(make_cluster, cleanup):
    server, port = cleanup.enter_context(ScriptedServer(version=3, stratum=4)), free_port()
    server.answers = False
    serve = f'[serve]\nntp = "127.0.0.1:{port}"\n'
    alone = make_cluster("line:1", offsets=(3600 * SECOND,), extra={0: server.reference + serve})
    alone.launch().until(lambda: alone.warns(0, "the server does not answer"))
    assert ask(port).leap == ntp.UNSYNCHRONIZED

    server.answers = True
    alone.until(lambda: ask(port).leap == 0 and states(alone) == ["in use"])
    reply, [entry] = ask(port), references(alone)
    assert (reply.version, reply.stratum) == (2, 5)
    assert abs(reply.offset) <= reply.delay / 2 + reply.root_dispersion + 1e-5
    assert (entry["address"], entry["stratum"]) == (f"127.0.0.1:{server.port}", 4)
    assert (entry["poll_ns"], entry["nts"]) == (125 * MILLISECOND, False)
    assert entry["reach"]


@pytest.mark.slow
@needs_chrony
def test_a_cluster_holds_over_when_only_its_own_time_comes_back(make_cluster, cleanup, tmp_path):
    """By serve.ntp of either node, by a chronyd that follows that, and by one that is fed."""
    real, pair = cleanup.enter_context(ScriptedServer()), make_cluster("line:2")
    port, feed = free_port(), pair.folder / "feed.sock"
    own, other, follower, fed = private_hosts(4)
    loops = "".join(ntp_reference(f"{host}:{port}") for host in (own, other, follower, fed))
    pair.append(0, f'{real.reference}{loops}[serve]\nntp = "{own}:{port}"\n')
    pair.append(1, f'{SYSTEM_REFERENCE}[serve]\nntp = "{other}:{port}"\nchrony_socket = "{feed}"\n')
    for host, source in [
        (follower, f"server {own} port {port} minpoll -3 maxpoll -3"),
        (fed, f"refclock SOCK {feed} refid GCS poll -1 filter 2"),
    ]:
        lines = [f"bindaddress {host}", f"port {port}", "allow", source]
        cleanup.enter_context(Chronyd(tmp_path / host, lines))
    causes = ["node of this cluster"] * 2 + ["follows this cluster", "chronyd that gcsnode feeds"]

    def all_are_recognized():
        entries = zip(causes, references(pair)[1:], strict=True)
        return all(cause in entry["reason"] for cause, entry in entries)

    pair.settle().until(all_are_recognized)
    assert "would follow itself" in references(pair, 1)[0]["reason"]
    real.answers = False
    pair.until(lambda: pair.history[-1].states == ["holdover"] * 2)
    del pair.history[:-1]
    pair.watch(3)
    assert {state for clocks in pair.history for state in clocks.states} == {"holdover"}


@pytest.mark.slow
def test_two_seconds_of_stated_error_are_passed_on_and_stop_the_feed(make_cluster, cleanup):
    stated = ntp.to_duration(2 * SECOND)
    server = cleanup.enter_context(ScriptedServer(stratum=8, root_dispersion=stated))
    alone, port = make_cluster("line:1"), free_port()
    feed = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    feed.bind(path := str(alone.folder / "feed.sock"))
    serve = f'[serve]\nntp = "127.0.0.1:{port}"\nchrony_socket = "{path}"\n'
    alone.append(0, server.reference + serve)
    alone.settle().until(lambda: alone.warns(0, "more than 100ms off"))
    assert (ask(port).stratum, ask(port).root_dispersion >= 2) == (9, True)
    assert not select.select([feed], [], [], 0)[0]

    server.fields["root_dispersion"] = 0
    alone.until(lambda: select.select([feed], [], [], 0)[0])


@pytest.mark.slow
def test_another_cluster_is_a_fair_reference(make_cluster):
    port = free_port()
    upstream = make_cluster("line:1", extra={0: f'[serve]\nntp = "127.0.0.1:{port}"\n'}).launch()
    alone = make_cluster("line:1", extra={0: ntp_reference(f"127.0.0.1:{port}")}).launch()
    alone.until(lambda: states(alone) == ["in use"])
    alone.until(lambda: abs(alone.ahead_of_system(0) - upstream.ahead_of_system(0)) < MILLISECOND)


@pytest.mark.slow
def test_one_server_of_three_that_announces_a_leap_is_outvoted_and_named(make_cluster, cleanup):
    servers = [cleanup.enter_context(ScriptedServer(leap=leap)) for leap in (0, 0, 1)]
    port = free_port()
    lines = "".join(server.reference for server in servers) + f'[serve]\nntp = "127.0.0.1:{port}"'
    alone = make_cluster("line:1", extra={0: lines}).settle()

    def is_named():
        warnings = alone.status(0)["warnings"]
        return any(str(servers[2].port) in each and "leap" in each for each in warnings)

    alone.until(is_named)
    assert ask(port).leap == 0
    servers[1].fields["leap"] = 1
    alone.until(lambda: ask(port).leap == 1)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3])
def test_a_pool_changes_between_servers_4_ms_apart_without_a_step(
    make_hosts, make_cluster, cleanup, tmp_path, size
):
    make_hosts(1)  # skips without the right to make namespaces
    port, stated = free_port(), ntp.to_duration(10 * MILLISECOND)
    servers = [
        ScriptedServer(
            host, port, lambda n=n: time.time_ns() + n * 4 * MILLISECOND, root_dispersion=stated
        )
        for n, host in enumerate(private_hosts(size + 1))
    ]
    by_address = {f"{each.host}:{port}": cleanup.enter_context(each) for each in servers}
    hosts = tmp_path / "hosts"
    hosts.write_text("".join(f"{server.host} pool.test\n" for server in servers))
    alone = make_cluster(
        "line:1",
        prefixes={0: own_hosts_file(hosts)},
        extra={0: ntp_reference(f"pool.test:{port}", f"pool = {size}")},
        sync='step_patience = "1s"',
    ).launch()
    alone.until(lambda: states(alone) == ["in use"] * size and alone.status(0)["state"] == "synced")
    assert len({each["address"] for each in references(alone)}) == size
    alone.history.clear()

    first = references(alone)[0]["address"]
    by_address[first].answers = False
    alone.until(lambda: references(alone)[0]["address"] != first)
    alone.until(lambda: states(alone) == ["in use"] * size)
    alone.watch(6)
    alone.assert_no_step()


@needs_chrony
@pytest.mark.slow
def test_nts_from_the_configuration_file_to_the_status(make_cluster, tmp_path):
    pytest.importorskip("service_identity", reason="the extra gcsnode[nts] is absent")
    from tests.daemon.references.certificates import Authority

    authority, stranger = Authority(tmp_path / "ours"), Authority(tmp_path / "theirs")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, nts_port = free_port(), probe.getsockname()[1]
    alone = make_cluster("line:1", extra={0: ntp_reference(f"127.0.0.1:{port}")})
    lines = [f"port {port}", f"ntsport {nts_port}", "allow", "local stratum 3", *authority.issue()]
    with Chronyd(tmp_path, lines):
        alone.launch().until(lambda: states(alone) == ["in use"])
        alone.append(0, f'nts = true\nnts_port = {nts_port}\nca_file = "{stranger.ca_file}"\n')
        alone.reload(0)
        assert states(alone) == ["silent"]  # the plain samples no longer count
        alone.until(lambda: alone.warns(0, "certificate is not trusted"))
        stranger.ca_file.write_bytes(authority.ca_file.read_bytes())
        alone.until(lambda: states(alone) == ["in use"] and alone.status(0)["state"] == "synced")
        assert references(alone)[0]["nts"]
        assert abs(alone.ahead_of_system(0)) < 2 * MILLISECOND
