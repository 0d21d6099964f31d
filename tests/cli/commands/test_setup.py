import json
import os
import pwd
import shutil
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest

from gcsnode.cli.commands import setup
from gcsnode.cli.main import main
from tests.cluster.harness import run


@pytest.fixture(autouse=True)
def folder(short_folder, monkeypatch, capsys):
    monkeypatch.chdir(short_folder)
    for name in [name for name in os.environ if name.startswith("GCSNODE_")]:
        monkeypatch.delenv(name)
    assert main(["keygen", "key"]) == 0
    assert Path("key").read_text().strip() not in capsys.readouterr().out


def check(text, *options):
    Path("node.toml").write_text(f'key_file = "key"\n{text}')
    return main(["check", "node.toml", *options])


def test_a_key_is_private_and_never_overwritten(capsys):
    key = Path("key").read_text()
    assert stat.S_IMODE(Path("key").stat().st_mode) == 0o600
    assert main(["keygen", "key"]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert Path("key").read_text() == key


def test_check_sums_up_a_valid_file(capsys):
    assert check('name = "a"\n[[peer]]\naddress = "b"') == 0
    assert capsys.readouterr() == (
        "The configuration of a is valid. Peers: 1. References: 0.\n",
        "",
    )


def test_check_prints_the_values_in_effect(capsys, monkeypatch):
    monkeypatch.setenv("GCSNODE_PEERS", "a,b:1")
    assert check('[sync]\ndelta = "0.02ms"', "--json") == 0
    values = json.loads(capsys.readouterr().out)
    assert [peer["address"] for peer in values["peer"]] == ["a:7319", "b:1"]
    assert (values["sync"]["delta"], values["listen"]) == ("20us", "[::]:7319")


def test_the_file_can_be_named_by_a_variable(capsys, monkeypatch):
    check('name = "from-file"')
    monkeypatch.setenv("GCSNODE_CONFIG", "node.toml")
    assert main(["check"]) == 0
    assert capsys.readouterr().out.count("from-file") == 2


def test_a_mistake_exits_2_with_the_file_the_key_and_the_fix(capsys):
    assert check("priorty = 1") == 2
    [sentence] = capsys.readouterr().err.splitlines()
    assert all(word in sentence for word in ("node.toml", "priorty", "priority"))


def test_a_damaged_key_is_an_error_but_one_that_is_elsewhere_only_a_warning(capsys):
    Path("key").write_text("secret")
    assert check("") == 2
    Path("key").unlink()
    assert check("") == 0
    assert "warning: " in capsys.readouterr().err.splitlines()[1]


def test_following_the_clock_that_one_steers_gives_a_warning(capsys):
    reference, feed = '[[reference]]\nkind = "system"\n', '[serve]\nchrony_socket = "feed"\n'
    assert check(reference) == check(feed) == 0
    assert capsys.readouterr().err == ""
    assert check(reference + feed) == 0
    assert "would follow itself" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is absent")
def test_bash_completes_a_command(capsys):
    assert main(["completion", "bash"]) == 0
    Path("script").write_text(capsys.readouterr().out)
    typed = 'COMP_WORDS=(gcsnode sta); COMP_CWORD=1; _shtab_gcsnode; echo "${COMPREPLY[@]}"'
    assert run(["bash", "-c", f"source ./script; {typed}"]).stdout == "status\n"


@pytest.mark.parametrize(
    ("listen", "others", "warns"),
    [
        ("127.0.0.1", '[[peer]]\naddress = "192.0.2.1"', True),
        ("localhost", '[[peer]]\naddress = "host-b"', True),
        ("::1", '[discovery]\nname = "hosts"', True),
        ("127.0.0.1", '[[peer]]\naddress = "127.0.0.2"\n[[peer]]\naddress = "localhost:1"', False),
        (":7319", '[[peer]]\naddress = "192.0.2.1"', False),
    ],
)
def test_a_loopback_listen_cannot_reach_remote_peers(capsys, listen, others, warns):
    assert check(f'listen = "{listen}"\n{others}') == 0
    assert ("loopback" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("server ntp1 iburst", "[[reference]]"),
        ('server = "ntp1"', "[[reference]]"),
        ("[sync]\nmakestep = 1", "steps once at the start"),
        ('[[reference]]\nkind = "ntp"\naddress = "a"\nminpoll = 6', '"64s" for chrony\'s 6'),
        ('[[peer]]\naddress = "a"\nport = 1123', '"HOST:1123"'),
    ],
)
def test_a_directive_of_chrony_is_told_its_counterpart_and_not_a_lookalike(capsys, text, advice):
    assert check(text) == 2
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize(("mode", "warns"), [(0o600, True), (0o640, False)])
def test_check_knows_whether_the_service_can_read_its_key(capsys, monkeypatch, mode, warns):
    user = SimpleNamespace(pw_name="gcsnode", pw_uid=os.getuid() + 1, pw_gid=os.getgid())
    monkeypatch.setattr(pwd, "getpwnam", lambda _: user)
    monkeypatch.setattr(setup, "DEFAULT_CONFIGURATION", os.path.abspath("node.toml"))
    Path("key").chmod(mode)
    assert check("") == 0
    assert ("chgrp gcsnode" in capsys.readouterr().err) == warns


def test_check_can_insist_on_the_key_as_a_reload_does():
    Path("key").unlink()
    assert (check(""), check("", "--with-key")) == (0, 2)
