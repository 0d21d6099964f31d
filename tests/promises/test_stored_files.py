"""What users wrote or stored with the release opens whole."""

import json
import re

import pytest

from gcsnode.cli.main import main
from gcsnode.sim.scenarios.files import load_scenario
from tests.promises.mixed import MixedCluster
from tests.promises.release import PROGRAMS, TODAY, lost

KEYS = "# in rotation\n\n" + "5e" * 32 + "\nc2VjcmV0cyBtYXkgYmUgYW55IGxvbmcgdGV4dA==\n"


def test_the_released_example_means_the_same_with_every_key_set(released, tmp_path):
    example = (released.source / "deploy/gcsnode.toml").read_text()
    path = tmp_path / "gcsnode.toml"
    path.write_text(re.sub(r"(?m)^#(?=[\[a-z])", "", example).replace("/etc/gcsnode/key", "key"))
    released.gcsnode("keygen", tmp_path / "key")
    old = released.json("check", path)
    assert len(old["reference"]) == 4
    assert list(lost(old, TODAY.json("check", path), values=True)) == []


def test_released_variables_mean_the_same(released, tmp_path):
    (tmp_path / "key").write_text(KEYS)
    variables = {
        "GCSNODE_KEY_FILE": str(tmp_path / "key"),
        "GCSNODE_NAME": "rack 1",
        "GCSNODE_SYNC_MU": "1000ppm",
        "GCSNODE_SERVE_METRICS": ":9319",
        "GCSNODE_DISCOVERY_NAME": "hosts.example",
        "GCSNODE_PEERS": "a,b:7319 asymmetry=20us delta=5us",
        "GCSNODE_REFERENCES": "system,ntp address=a:123",
    }
    old = released.json("check", **variables)
    assert len(old["peer"]) == 2
    # One default has changed on purpose: public NTP servers ask not to be polled more often.
    changes = lost(old, TODAY.json("check", **variables), values=True)
    polled_more = old["reference"][1]["poll"] == "16s"
    assert list(changes) == [".reference[].poll was '16s', and is '64s'"] * polled_more


def test_the_released_scenarios_load(released):
    paths = sorted((released.site / "gcsnode/sim").glob("**/*.toml"))
    assert len(paths) >= 6
    for path in paths:
        topology, text = load_scenario(str(path), None).topology, path.read_text()
        assert topology.size == 6 if "[[site]]" in text else topology.name in text


@pytest.mark.slow
def test_a_scenario_with_every_released_key_runs_on_the_same_network(released, capsys):
    path = PROGRAMS / "every-key.toml"
    old = released.json("sim", path)
    assert main(["sim", str(path), "--json"]) == 0
    new = json.loads(capsys.readouterr().out)
    assert list(lost(old, new)) == []
    for key in ("topology", "nodes", "links", "seed", "duration_ns", "judged_from_ns"):
        assert new[key] == old[key]


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1], ids=["upgrade", "downgrade"])
def test_keys_and_the_learned_frequency_carry_over_a_reboot(released, order):
    writer, reader = (released, TODAY)[::order]
    with MixedCluster("line:2", [writer, writer], drifts=(40e-6, -40e-6)) as cluster:
        (cluster.folder / "key").write_text(KEYS)
        cluster.settle().until_locked()
        assert [cluster.stop(node) for node in cluster.nodes] == [0, 0]
        stored = json.loads((cluster.run_dir(0) / "state.json").read_text())
        assert stored["frequency_ppm"] == pytest.approx(-40, abs=10)

        (cluster.run_dir(0) / "clock").unlink()
        cluster.versions[0] = reader.prefix
        status = cluster.launch(0).until(lambda: cluster.status(0))
        assert status["frequency_ppm"] == pytest.approx(stored["frequency_ppm"], abs=0.01)
        cluster.launch(1).until(lambda: cluster.peer_states(0) == {"n1": "up"})
