"""A file of ntpd, chronyd or timesyncd, named as the configuration, gets the TOML to write."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.cli.main import main
from gcsnode.config.other_daemons import references_in

NTP_CONF = """# /etc/ntp.conf
tos maxclock 11
driftfile /var/lib/ntp/ntp.drift
restrict default kod nomodify
server -4 a.example iburst key 7  # the secret is hunter2
pool 0.pool.example iburst
pool 1.pool.example iburst
pool 2.pool.example iburst
server 127.127.1.0
fudge 127.127.1.0 stratum 10
"""


def ntp(address, **more):
    return {"kind": "ntp", "address": address, **more}


@pytest.mark.parametrize(
    ("text", "references"),
    [
        (
            NTP_CONF,
            [ntp("a.example"), ntp("0.pool.example", pool=4), ntp("1.pool.example", pool=3)],
        ),
        ('key_file = "key"\nserver a.example iburst', [ntp("a.example")]),
        ("server fd00::1 port 1123\nserver FD00::1 port 1123", [ntp("[fd00::1]:1123")]),
        (
            "pool p.example maxsources 2\npool 192.0.2.1",
            [ntp("p.example", pool=2), ntp("192.0.2.1")],
        ),
        ("server 127.127.28.0", [{"kind": "sock", "path": "/run/gcsnode/gps.sock"}]),
        (
            "refclock PHC /dev/ptp0 poll 0 tai",
            [{"kind": "phc", "device": "/dev/ptp0", "timescale": "tai"}],
        ),
        ("[Time]\r\nNTP=a.example b\r\nFallbackNTP=c\r\n", [ntp("a.example"), ntp("b")]),
        ("[Time]\nPollIntervalMinSec=32s\nNTP=\nFallbackNTP=c", [ntp("c")]),
        ('[Time]\nNTP="a b"', [ntp("a"), ntp("b")]),
        ("[Time]\nNTP=", [ntp("ntp.example")]),
        ("[Time]\n#NTP=\n#FallbackNTP=c", [ntp("ntp.example")]),
    ],
)
def test_the_tables_that_are_shown_are_accepted(tmp_path, capsys, text, references):
    (path := tmp_path / "pasted").write_text(text)
    assert main(["check", str(path)]) == 2
    complaint, _, toml = capsys.readouterr().err.partition("\n\n")
    assert "[[reference]]" in complaint
    assert "hunter2" not in complaint + toml
    assert tomllib.loads(toml) == {"reference": references}
    path.write_text(f'key_file = "key"\n{toml}')
    assert main(["check", str(path)]) == 0


def test_nts_and_prefer_are_kept():
    [reference] = tomllib.loads(references_in("server a nts prefer"))["reference"]
    assert reference == ntp("a", nts=True, prefer=True)


WORDS = ["server ", "pool ", "refclock ", "NTP=", "PHC ", "/dev/a", " port ", " maxsources ", "-4 "]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.sampled_from([*WORDS, *'\n "\\\x1b-09a:%']) | st.text(max_size=2)).map("".join))
def test_whatever_is_pasted_gives_printable_toml(text):
    toml = references_in(text)
    tomllib.loads(toml)
    assert toml.replace("\n", "").isprintable()
