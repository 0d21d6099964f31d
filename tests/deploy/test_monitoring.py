"""The alert rules and the dashboard, against live nodes and a real Prometheus."""

import json
import re
import socket
import subprocess
import urllib.parse
import urllib.request

import attrs
import pytest
import yaml

from gcsnode.cluster.layout import Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import load_topology
from tests.deploy.support import MONITORING, PROJECT, run, wait_for

RULES = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((MONITORING / "dashboard.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def get(address, path):
    """The body, or nothing unless the answer is 200."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://{address}{path}", timeout=30) as response:
            return response.read().decode()
    except OSError:
        return ""


def metrics_in(query):
    """Any word with an underscore that is not a function, a label, a string or a variable."""
    bare = re.sub(r"\{.*?\}|\[.*?\]|\b(by|on|ignoring) \(.*?\)", "", query)
    return set(re.findall(r"\b[a-z]+_\w+\b(?!\()", bare))


@pytest.fixture(scope="module")
def node():
    """The metrics address of a synced node with a peer and a reference."""
    address = free_address()
    extra = f'[[reference]]\nkind = "system"\n[serve]\nmetrics = "{address}"'
    layout = attrs.evolve(Layout.draw(load_topology("line:2"), offset=0), extra={0: extra})
    with LocalCluster(layout):
        wait_for(lambda: get(address, "/health"), "the node to be healthy")
        for series in ("link_offset_seconds{", "reference_offset_seconds{", "snapshot_age_seconds"):
            wait_for(lambda s=series: f"\ngcsnode_{s}" in get(address, "/metrics"), series)
        yield address


@pytest.fixture(scope="module")
def exported(node):
    """Some, such as the problems, have no sample on a healthy node."""
    return set(re.findall(r"(?m)^# TYPE (\w+)", get(node, "/metrics")))


@pytest.fixture
def prometheus(tool, node, tmp_path):
    """Queries a Prometheus that has the shipped configuration, aimed at the live node."""
    configuration = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    configuration["global"]["scrape_interval"] = "500ms"
    configuration["rule_files"] = [str(MONITORING / name) for name in configuration["rule_files"]]
    configuration["scrape_configs"][0]["static_configs"] = [{"targets": [node]}]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(configuration))
    address = free_address()

    def query(expression):
        body = get(address, f"/api/v1/query?query={urllib.parse.quote(expression)}")
        return body and json.loads(body)["data"]["result"]

    command = [
        tool("prometheus"),
        "--config.file=prometheus.yml",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        try:
            yield query
        finally:
            process.kill()


def test_rules_and_dashboard_use_only_metrics_that_exist(exported):
    variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    queries = [rule["expr"] for rule in RULES] + PANEL_QUERIES + variables
    used = set().union(*map(metrics_in, queries))
    assert {"gcsnode_info", "gcsnode_dropped_packets_total", "process_start_time_seconds"} <= used
    assert used - exported == set()


def test_the_manual_lists_every_metric_and_alert(exported):
    manual = (PROJECT / "docs/operations.md").read_text()
    ours = {name for name in exported if name.startswith("gcsnode_")}
    assert set(re.findall(r"`(gcsnode_\w+)", manual)) == ours
    assert set(re.findall(r"`(Gcsnode\w+)", manual)) == {rule["alert"] for rule in RULES}


def test_promtool_accepts_the_metrics(tool, node):
    run(tool("promtool"), "check", "metrics", input=get(node, "/metrics"))


def test_promtool_accepts_the_configuration_and_its_rules(tool):
    output = run(tool("promtool"), "check", "config", MONITORING / "prometheus.yml")
    assert f"{len(RULES)} rules found" in output


def test_each_alert_fires_on_its_fault_and_not_before(tool):
    run(tool("promtool"), "test", "rules", PROJECT / "tests/deploy/alert_cases.yml")


def test_prometheus_scrapes_a_live_node_and_fills_every_panel(prometheus):
    wait_for(lambda: prometheus('gcsnode_state{job="gcsnode", state="synced"} == 1'), "a scrape")
    for query in PANEL_QUERIES:
        filled = query.replace("$instance", ".+").replace("$__rate_interval", "1m")
        wait_for(lambda filled=filled: prometheus(filled), filled)
