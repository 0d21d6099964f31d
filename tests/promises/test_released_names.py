"""A program that was written against the release still runs."""

import json
import re

import pytest

from gcsnode.cli.main import main
from tests.promises.release import TODAY, lost

COMMANDS = "run now status peers network top wait check keygen cluster sim completion".split()  # noqa: SIM905


def test_every_released_name_is_there_and_takes_the_same_arguments(released):
    old, new = released.program("names.py"), TODAY.program("names.py")
    assert "gcsnode.core.node.Node.handle_packets" in old
    assert sorted(set(old) - set(new)) == []
    for name, parameters in old.items():
        if parameters is None:
            continue
        kept, added = new[name][: len(parameters)], new[name][len(parameters) :]
        for (word, required, kind), (word_now, required_now, kind_now) in zip(
            parameters, kept, strict=True
        ):
            assert (word_now, kind_now) == (word, kind), name
            assert required or not required_now, name
        assert not any(required for _, required, _ in added), name


@pytest.mark.parametrize("exported", ["gcsnode", "gcsnode.client"])
def test_a_reading_still_unpacks_into_as_many_values(released, exported):
    code = f"from {exported} import Reading; print(Reading._fields)"
    assert TODAY.python("-c", code) == released.python("-c", code)


def test_a_driver_of_the_released_core_synchronizes_and_finds_every_field(released):
    old = released.program("driver.py")
    new = TODAY.program("driver.py", json.dumps(old["fields"]))
    assert "header" in old["fields"]["packet"]
    assert list(lost(old["fields"], new["fields"])) == []
    for result in (old, new):
        assert result["errors"] == []
        assert len(result["nodes"]) == 3
        for node in result["nodes"]:
            assert (node["state"], node["source"], node["recoveries"]) == ("synced", "reference", 0)
            assert abs(node["error_ns"]) <= min(node["bound_ns"], 20_000)


def test_every_command_still_offers_its_flags(released, capsys):
    code = (
        "import contextlib, sys\nfrom gcsnode.cli.main import main\n"
        "for command in sys.argv[1:]:\n"
        "    with contextlib.suppress(SystemExit): main([command, '--help'])\n"
    )
    helps = released.python("-c", code, *COMMANDS).split("usage: ")[1:]
    for command, old in zip(COMMANDS, helps, strict=True):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        assert flags(old) <= flags(capsys.readouterr().out), command


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z-]+", text))


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [("sim",), ("cluster", "line:2", "--duration", "8s")], ids=" ".join
)
def test_the_long_commands_print_every_released_key(released, command):
    assert list(lost(released.json(*command), TODAY.json(*command))) == []


@pytest.mark.slow
def test_a_simulation_with_a_reference_and_a_rival_prints_every_released_key(released, tmp_path):
    scenario = tmp_path / "short.toml"
    scenario.write_text('topology = "ring:3"\nduration = "40s"\n[[reference]]\nnode = 0\n')
    command = "sim", scenario, "--classical"
    assert list(lost(released.json(*command), TODAY.json(*command))) == []
