"""Regenerates docs/claims.md and its plots. Name claims to measure only those again."""

import argparse
import sys

from scripts.benchmarks.claims import external, internal
from scripts.benchmarks.claims.common import DOCS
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
INTRODUCTION = """# The paper's claims, measured

`python -m scripts.claims` writes this page from the [simulator](simulator.md), in about half an hour
on two cores. The runs are seeded, so the machine does not matter. They use the daemon's own core with
`steering = "paper"`, unless a section says otherwise. Links have 500 us of delay and 1 us of jitter,
and wake-ups are 0.5 ms late. Skews are the worst by the true clocks, once the run has settled.

"Assumptions" says whether the paper's model held in a run: errors that move by less than delta, and
oscillators within their range. That the checker can fail is shown by
`tests/sim/test_broken_protocols.py`.
"""


def main() -> int:
    names = [claim.__name__ for claim in CLAIMS]
    parser = argparse.ArgumentParser(prog="python -m scripts.claims", description=__doc__)
    parser.add_argument("claims", nargs="*", help=f"of {', '.join(names)} (default: all)")
    wanted, page = parser.parse_args().claims or names, DOCS / "claims.md"
    if unknown := set(wanted) - set(names):
        parser.error(f"no such claim: {', '.join(unknown)}")
    for claim in (claim for claim in CLAIMS if claim.__name__ in wanted):
        holds, text = claim()
        print(f"{claim.__name__}: {'holds' if holds else 'FAILS'}", file=sys.stderr)
        old = page.read_text().split("\n## ")[1:] if page.exists() else []
        sections = dict(section.split("\n", 1) for section in old)
        sections[claim.__doc__] = f"\n**{'Holds' if holds else 'Fails'}.**\n{text}\n"
        titles = [each.__doc__ for each in CLAIMS if each.__doc__ in sections]
        page.write_text(
            INTRODUCTION + "".join(f"\n## {title}\n{sections[title]}" for title in titles)
        )
    return int("**Fails.**" in page.read_text())


if __name__ == "__main__":
    sys.exit(main())
