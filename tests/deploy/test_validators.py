"""Each deployment file passes its validator, and the settings inside it pass gcsnode's own."""

import sys

import pytest
import yaml

from gcsnode.config.configuration import load_configuration
from tests.deploy.support import PROJECT, attempt, run

COMPOSE = PROJECT / "docker-compose.yml"
UNIT = PROJECT / "deploy/gcsnode.service"
MANIFESTS = PROJECT / "deploy/kubernetes"
IMAGE_ENVIRONMENT = {"GCSNODE_KEY_FILE": "/etc/gcsnode/key"}


def test_compose_accepts_the_file(tool):
    run(tool("docker-compose"), "-f", COMPOSE, "--profile", "monitoring", "config", "-q")


def test_the_compose_file_meets_the_specification(tool):
    run(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_every_file_that_compose_mounts_exists():
    services = yaml.safe_load(COMPOSE.read_text())["services"].values()
    sources = [volume.split(":")[0] for service in services for volume in service["volumes"]]
    files = [PROJECT / source for source in sources if source.startswith(".")]
    assert sorted(files) == sorted((PROJECT / "deploy/monitoring").iterdir())


def test_the_compose_nodes_discover_each_other_by_a_name_that_they_all_have():
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    nodes = {name: service for name, service in services.items() if "build" in service}
    for name, service in nodes.items():
        configuration = load_configuration(None, IMAGE_ENVIRONMENT | service["environment"])
        assert (configuration.name, configuration.warnings) == (name, ())
        assert configuration.discovery.name.host in service["networks"]["mesh"]["aliases"]
        assert configuration.discovery.name.port == configuration.listen.port
    assert len(nodes) >= 6


def test_the_manifests_meet_the_kubernetes_schemas(tool):
    run(tool("kubernetes-validate"), "--strict", *sorted(MANIFESTS.iterdir()))


@pytest.mark.parametrize("address", ["192.0.2.7", "2001:db8::7"])
def test_a_pod_is_configured_to_discover_its_service(tmp_path, address):
    documents = yaml.safe_load_all((MANIFESTS / "gcsnode.yaml").read_text())
    kinds = {document["kind"]: document for document in documents}
    (container,) = kinds["DaemonSet"]["spec"]["template"]["spec"]["containers"]
    fields = {"spec.nodeName": "worker-1", "status.podIP": address}
    environment = {
        each["name"]: each.get("value") or fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
        for each in container["env"]
    }
    path = tmp_path / "gcsnode.toml"
    path.write_text(kinds["ConfigMap"]["data"]["gcsnode.toml"])

    configuration = load_configuration(path, IMAGE_ENVIRONMENT | environment)

    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert not configuration.warnings
    assert configuration.discovery.name.host == "{name}.{namespace}.svc".format_map(
        kinds["Service"]["metadata"]
    )
    assert configuration.discovery.name.port == configuration.listen.port == ports["protocol"]
    assert configuration.serve.metrics.port == ports["metrics"]


def test_systemd_accepts_the_unit(tool, tmp_path):
    # It insists that the programs exist. Only the package installs the manual page.
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/gcsnode/bin/gcsnode", sys.executable))
    result = attempt(tool("systemd-analyze"), "verify", "--recursive-errors=no", "--man=no", unit)
    assert result.returncode == 0, result.stderr
    assert UNIT.name not in result.stderr  # a bad value is only a warning
