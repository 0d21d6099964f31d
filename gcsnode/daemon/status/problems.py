"""What is wrong, in the one form that `status`, the log and the metrics share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs

from gcsnode.core.units import SECOND
from gcsnode.daemon.status.control import Answer

PATIENCE = 10 * SECOND  # hosts that start or restart together find each other well within this
QUIET = 5 * SECOND  # a problem that comes back sooner has not ended


class Problem(NamedTuple):
    code: str  # stable, for programs and alerts; docs/troubleshooting.md lists them
    text: str
    fix: str
    subject: str = ""  # the peer, reference, node or link, where a code can have several
    passing: bool = False  # a healthy start has it too, so the log waits to see whether it lasts

    @classmethod
    def from_sentence(cls, code: str, sentence: str, usual_fix: str) -> "Problem":
        """Messages throughout gcsnode read "cause; fix"."""
        text, _, fix = sentence.partition("; ")
        return cls(code, text, fix or usual_fix)

    @property
    def sentence(self) -> str:
        return f"{self.text}; {self.fix}"

    def describe(self) -> Answer:
        return {"code": self.code, "subject": self.subject, "text": self.text, "fix": self.fix}


@attrs.define(eq=False)
class _Episode:
    problem: Problem
    began_at: int
    seen_at: int
    is_logged: bool = False


@attrs.define(eq=False)
class ProblemLog:
    """Logs each problem once when it begins, and once when it has ended."""

    _log: Any
    _episodes: dict[tuple[str, str], _Episode] = attrs.Factory(dict)

    def update(self, problems: Iterable[Problem], now: int) -> None:
        present = {(problem.code, problem.subject): problem for problem in problems}
        for key, problem in present.items():
            episode = self._episodes.setdefault(key, _Episode(problem, now, now))
            # A second bad reload is news. A passing problem's text changes with its figures.
            if not problem.passing and problem.text != episode.problem.text:
                episode.is_logged = False
            episode.problem, episode.seen_at = problem, now
            if not episode.is_logged and (
                not problem.passing or now - episode.began_at >= PATIENCE
            ):
                episode.is_logged = True
                self._log.warning("problem", **problem.describe())
        for key, episode in list(self._episodes.items()):
            if now - episode.seen_at >= QUIET and key not in present:
                del self._episodes[key]
                self._log_end(episode)

    def _log_end(self, episode: _Episode) -> None:
        if episode.is_logged:
            problem = episode.problem
            seconds = round((episode.seen_at - episode.began_at) / SECOND)
            about = {"code": problem.code, "subject": problem.subject, "was": problem.text}
            self._log.info("problem ended", **about, seconds=seconds)
