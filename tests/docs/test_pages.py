"""The manual hangs together: its links lead somewhere, and no example escapes being run."""

import re
import tomllib

import pytest

from gcsnode.config.configuration import load_configuration
from scripts.benchmarks.claims.__main__ import CLAIMS, with_finding
from scripts.benchmarks.claims.common import Finding
from tests.docs.examples import PAGES, PROJECT

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose_of(page)):
        yield (page.parent / path).resolve() if path else page.resolve(), anchor


@each_page
def test_every_link_leads_somewhere(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links_of(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    listed = {target for target, _ in links_of(PROJECT / "README.md")}
    assert {page.resolve() for page in PAGES[1:]} - listed == set()


@each_page
def test_all_output_that_is_shown_is_checked(page):
    lines_above = re.findall(r"(?m)^(.*)\n```console$", page.read_text("utf-8"))
    assert [line for line in lines_above if not line.startswith("<!-- checked:")] == []


def test_every_configuration_that_is_shown_is_accepted(tmp_path):
    pages = [page for page in PAGES if page.name != "simulator.md"]  # which shows scenarios
    text = "".join(page.read_text("utf-8") for page in pages)
    shown = re.findall(r"(?ms)^```toml\n(.*?)^```$", text)
    assert len(shown) > 10
    for block in shown:
        key = "" if "key_file" in tomllib.loads(block) else 'key_file = "key"\n'
        (tmp_path / "gcsnode.toml").write_text(key + block)
        assert load_configuration(tmp_path / "gcsnode.toml", {}).warnings == (), block


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.__name__)
def test_a_claim_rewrites_only_its_own_section(claim):
    page = (PROJECT / "docs/measurements.md").read_text("utf-8") + "\n## A later section\n"
    before, heading, rest = page.partition(f"\n### {claim.__doc__}\n")
    after = rest[re.search(r"\n###? ", rest).start() :]
    rewritten = with_finding(page, claim.__doc__, Finding(False, "A stub."))
    assert rewritten == f"{before}{heading}\n**Fails.**\nA stub.\n{after}"
