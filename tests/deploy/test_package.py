"""What the Debian package holds, and that its command runs on nothing but the standard library."""

import gzip
import json
import os
import shutil
import sys

import pytest

from gcsnode import __version__
from tests.deploy.support import attempt, build_package, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    if not shutil.which("dpkg-deb"):
        pytest.skip("dpkg-deb is absent")
    package, folder = build_package(), tmp_path_factory.mktemp("package") / "tree"
    assert (
        package.name == f"gcsnode_{__version__}_{run('dpkg', '--print-architecture').strip()}.deb"
    )
    run("dpkg-deb", "--extract", package, folder)
    run(sys.executable, "-m", "compileall", "-q", folder / "usr/lib/gcsnode")
    return folder


@pytest.fixture(scope="module")
def launcher(tree):
    path = tree.parent / "gcsnode"
    path.write_text((tree / "usr/bin/gcsnode").read_text().replace('"/usr', f'"{tree}/usr'))
    return path


@pytest.fixture(scope="module")
def gcsnode(tree, launcher):
    """The packaged command, on an interpreter that has no libraries."""
    run(sys.executable, "-m", "venv", "--without-pip", bare := tree.parent / "bare")
    return lambda *arguments: attempt(bare / "bin/python", "-I", launcher, *arguments)


def test_it_takes_at_most_40_mb_when_compiled(tree):
    assert int(run("du", "-s", "--block-size=1", tree).split()[0]) < 40_000_000


def test_the_manual_page_and_the_completions_know_the_commands(tree):
    page = gzip.decompress((tree / "usr/share/man/man1/gcsnode.1.gz").read_bytes()).decode()
    assert ".SS gcsnode wait" in page
    assert r"\-\-max\-error" in page
    for path in ("bash-completion/completions/gcsnode", "zsh/vendor-completions/_gcsnode"):
        assert "--max-error" in (tree / "usr/share" / path).read_text()


def test_a_cluster_runs_without_the_scientific_libraries(gcsnode):
    result = gcsnode("cluster", "ring:3", "--duration", "8s", "--json")
    assert result.returncode == 0, result.stdout + result.stderr
    assert json.loads(result.stdout)["local_skew_ns"]["median"] < 500_000


@pytest.mark.parametrize("command", ["sim ring", "cluster random:6x3"])
def test_a_command_that_needs_more_says_what_to_install(gcsnode, command):
    result = gcsnode(*command.split())
    assert result.returncode == 2
    assert "apt install python3-networkx" in result.stderr
    assert "Traceback" not in result.stderr


def test_reports_and_nts_work_with_the_libraries_of_this_debian(launcher, tmp_path):
    libraries = "import matplotlib, networkx, scipy, service_identity"
    if attempt("sh", "-c", f"/usr/bin/python3 -I -c '{libraries}'").returncode:
        reason = "Debian's libraries are absent; `.ci/debian-libraries` installs them"
        (pytest.fail if "CI" in os.environ else pytest.skip)(reason)
    gcsnode, scenario = ["/usr/bin/python3", "-I", launcher], tmp_path / "scenario.toml"
    scenario.write_text('topology = "random:8x3"\nduration = "20s"\n')
    run(*gcsnode, "sim", scenario, "--report", tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text()
    nts = {"GCSNODE_KEY_FILE": "key", "GCSNODE_REFERENCES": "ntp address=127.0.0.1 nts=true"}
    run(*gcsnode, "check", env=nts)
