import sys
import tomllib

import pytest

from gcsnode.config.configuration import describe, load_configuration
from gcsnode.config.errors import ConfigurationError
from gcsnode.core.settings import MAX_NAME_BYTES

pytest.importorskip("service_identity", reason="the extra gcsnode[nts] is absent")
from gcsnode.config.certificates import read_certificates
from tests.daemon.references.certificates import Authority


def load(entries):
    return load_configuration(None, {"GCSNODE_KEY_FILE": "key", "GCSNODE_REFERENCES": entries})


@pytest.fixture
def ca_file(tmp_path):
    return Authority(tmp_path).ca_file


@pytest.mark.parametrize("name", ["pool.invalid", ".".join(["a" * 50] * 4)])
def test_each_server_of_a_pool_has_a_label(name):
    [pool] = load(f"ntp address={name} pool=8").references
    assert [label[-2:] for label in pool.labels] == [f"#{number}" for number in range(1, 9)]
    assert max(map(len, pool.labels)) <= MAX_NAME_BYTES


def test_nts_settings_are_read_and_described(ca_file):
    [entry] = describe(load(f"ntp address=a nts=true nts_port=1 ca_file={ca_file}"))["reference"]
    assert (entry["nts"], entry["nts_port"], entry["ca_file"]) == (True, 1, str(ca_file))


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("ntp address=a pool=0", "pool: 0 is out of range"),
        ("ntp address=a pool=5,ntp address=b pool=4", "makes 9 references"),
        ("ntp address=127.0.0.1 pool=2", "an IP address is one server"),
        ("ntp address=a ca_file=x", "add nts = true"),
        ("ntp address=a nts=false nts_port=1", "add nts = true"),
        ("ntp address=a:4460 nts=true", "remove the port"),
        ("ntp address=a nts=true ca_file=/absent.pem", "ca_file: /absent.pem: no such file"),
        ("system nts=true", 'use kind "ntp"'),
    ],
)
def test_a_mistake_gets_its_fix(entries, words):
    with pytest.raises(ConfigurationError, match=words):
        load(entries)


@pytest.mark.parametrize(
    ("address", "tables"),
    [
        ("host iburst", [{"kind": "ntp", "address": "host"}]),
        ("host,0x8", [{"kind": "ntp", "address": "host"}]),
        ("a b", [{"kind": "ntp", "address": "a"}, {"kind": "ntp", "address": "b"}]),
        ("a,0x9 b,0x9", [{"kind": "ntp", "address": "a"}, {"kind": "ntp", "address": "b"}]),
        ("pool p iburst maxsources 3", [{"kind": "ntp", "address": "p", "pool": 3}]),
        ("a minpoll 4 prefer", [{"kind": "ntp", "address": "a", "prefer": True}]),
        ("127.127.1.0", [{"kind": "system"}]),
        ("127.127.28.0", [{"kind": "sock", "path": "/run/gcsnode/gps.sock"}]),
    ],
)
def test_an_address_as_other_daemons_take_it_gets_the_tables_to_write(tmp_path, address, tables):
    path = tmp_path / "gcsnode.toml"
    path.write_text(f'key_file = "key"\n[[reference]]\nkind = "ntp"\naddress = "{address}"\n')
    with pytest.raises(ConfigurationError, match="address") as caught:
        load_configuration(path, {})
    assert tomllib.loads(caught.value.toml) == {"reference": tables}
    path.write_text(f'key_file = "key"\n{caught.value.toml}')
    assert len(load_configuration(path, {}).references) == len(tables)


def test_any_reference_may_be_preferred():
    entries = "system prefer=true,ntp address=a pool=2 prefer=true,ntp address=b"
    assert [each["prefer"] for each in describe(load(entries))["reference"]] == [True, True, False]


@pytest.mark.parametrize("module", ["OpenSSL.SSL", "service_identity.cryptography"])
def test_a_missing_extra_is_named(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert load("ntp address=a").references
    with pytest.raises(ConfigurationError, match=r"pip install 'gcsnode\[nts\]'"):
        load("ntp address=a nts=true")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_certificates_are_read_as_windows_saves_them(ca_file, encoding):
    [certificate] = read_certificates(ca_file)
    ca_file.write_text(f"# Ours\n{ca_file.read_text() * 2}", encoding, newline="\r\n")
    assert read_certificates(ca_file) == [certificate] * 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda path: read_certificates(path)[0], "converts a binary one"),
        (lambda path: path.read_bytes()[:200], "certificate 1 is damaged"),
        (lambda path: path.read_bytes().replace(b"CERTIFICATE", b"PRIVATE KEY"), "no certificate"),
    ],
)
def test_a_file_without_sound_certificates_is_refused(ca_file, change, words):
    ca_file.write_bytes(change(ca_file))
    with pytest.raises(ConfigurationError, match=words):
        read_certificates(ca_file)
