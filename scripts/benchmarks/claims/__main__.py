"""Regenerates the paper's claims in docs/measurements.md. Name claims to measure only those."""

import argparse
import sys

from scripts.benchmarks.claims import external, internal
from scripts.benchmarks.claims.common import DOCS, Finding
from scripts.benchmarks.claims.diameter import diameter
from scripts.benchmarks.claims.stabilization import stabilization

CLAIMS = (
    internal.bad_link,
    diameter,
    internal.actual_errors,
    internal.mixed_deltas,
    stabilization,
    external.real_time,
    external.frequency_lock,
    external.wrong_reference,
    external.noisy_reference,
)
HEADING = "\n## The paper's claims\n"


def with_finding(page: str, title: str, finding: Finding) -> str:
    """Replaces one claim's part of the section. All else on the page stays."""
    before, rest = page.split(HEADING)
    section, next_heading, after = rest.partition("\n## ")
    introduction, *old = section.split("\n### ")
    parts = dict(part.split("\n", 1) for part in old)
    parts[title] = f"\n**{'Holds' if finding.holds else 'Fails'}.**\n{finding.text}\n"
    titles = [claim.__doc__ for claim in CLAIMS if claim.__doc__ in parts]
    claims = "".join(f"\n### {each}\n{parts[each]}" for each in titles)
    return before + HEADING + introduction + claims + next_heading + after


def main() -> int:
    names = [claim.__name__ for claim in CLAIMS]
    parser = argparse.ArgumentParser(prog="python -m scripts.claims", description=__doc__)
    parser.add_argument("claims", nargs="*", help=f"of {', '.join(names)} (default: all)")
    wanted, page = parser.parse_args().claims or names, DOCS / "measurements.md"
    if unknown := set(wanted) - set(names):
        parser.error(f"no such claim: {', '.join(unknown)}")
    for claim in (claim for claim in CLAIMS if claim.__name__ in wanted):
        finding = claim()
        print(f"{claim.__name__}: {'holds' if finding.holds else 'FAILS'}", file=sys.stderr)
        page.write_text(with_finding(page.read_text(), claim.__doc__, finding))
    return int("**Fails.**" in page.read_text())


if __name__ == "__main__":
    sys.exit(main())
