"""The output that the manual shows is what the commands print."""

import re
import shlex
import subprocess
import time

import pytest

from gcsnode.daemon.status import diagnosis
from tests.cluster.harness import GCSNODE, PATIENCE_SECONDS, environment
from tests.docs.examples import PROJECT, all_examples, examples_in, matches
from tests.docs.scenes import SCENES

EXAMPLES = all_examples()
QUICK_SCENES = ("mistyped-key", "healthy")
SCENES_WITHOUT_DAEMONS = ("mistyped-key", "simulator")


def typed(command, folder, variables):
    return subprocess.run(
        ["bash", "-c", f'gcsnode() {{ {shlex.join(GCSNODE)} "$@"; }}\n{command}'],
        cwd=folder,
        env=environment(COLUMNS="80", PYTHONPATH=str(PROJECT), **variables),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE_SECONDS,
    ).stdout


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param(scene, marks=() if scene in QUICK_SCENES else pytest.mark.slow)
        for scene in sorted({example.scene for example in EXAMPLES})
    ],
)
def test_the_manual_shows_real_output(scene, short_folder):
    with SCENES[scene](short_folder) as variables:
        # Daemons take a while to notice what the scene has done to them.
        deadline = time.monotonic() + (0 if scene in SCENES_WITHOUT_DAEMONS else PATIENCE_SECONDS)
        for place, _, command, shown in (each for each in EXAMPLES if each.scene == scene):
            while not matches(shown, printed := typed(command, short_folder, variables)):
                assert time.monotonic() < deadline, f"{place}: $ {command}\n{printed}"
                time.sleep(1)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("ntp:127.0.0.1:5000 is\n-3 ns behind n1.\nmore\nlines\nup  1,000", True),
        ("ntp:127.0.0.1:5000 is 3 ns behind n1. up 7", True),
        ("ntp:127.0.0.1:5000 is 3 ns behind n2. up 7", False),
        ("ntp:127.0.0.1:5000 is - behind n1. up 7", False),
        ("ntp:127.0.0.1:5000 is 3 ns behind n1. down 7", False),
        ("ntp:127.0.0.1:5000 is 3 ns behind n1. up 7 and more", False),
    ],
)
def test_only_figures_and_layout_may_differ(printed, same):
    assert matches("ntp:192.0.2.1:123 is 1.5 ms ahead of n1.\n...\nup 3\n", printed) == same


def test_a_mark_that_checks_nothing_is_refused():
    with pytest.raises(ValueError, match="page:2"):
        list(examples_in("\n<!-- checked: healthy -->\n```sh\ngcsnode now\n```\n", "page"))


def test_the_manual_lists_every_code_of_a_problem():
    source = "".join(path.read_text() for path in (PROJECT / "gcsnode/daemon/status").glob("*.py"))
    codes = set(re.findall(r'Problem(?:\.from_sentence)?\(\s*"([a-z-]+)"', source))
    codes |= {code for code, *_ in diagnosis._CONDITIONS.values()}
    codes |= {f"peer-{state}" for state in diagnosis._PEER_FIXES}
    codes |= {diagnosis.reported_problem(topic, "").code for topic in diagnosis._TOPIC_FIXES}
    manual = "".join(page.read_text("utf-8") for page in (PROJECT / "docs").glob("*.md"))
    assert {"stalled", "link-bad", "peer-down", "serve-ntp"} <= codes
    assert {code for code in codes if f"`{code}`" not in manual} == set()
