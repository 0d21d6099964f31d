"""The one error for bad input, and how a user's own text appears in it."""

from collections.abc import Iterable


class ConfigurationError(Exception):
    """Made of parts, widest first: the file or variable, the key or line, the cause and fix."""

    toml = ""  # what to write instead, on lines of its own

    def suggesting(self, toml: str) -> "ConfigurationError":
        self.toml = toml
        return self

    def __str__(self) -> str:
        *places, problem = [str(part) for part in self.args if part] or [""]
        return escape(": ".join([*(shorten(place, 200) for place in places), problem]))


def escape(text: str) -> str:
    """`text` on one line, with nothing that is invisible or that a terminal would act on."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def shorten(text: str, limit: int = 60) -> str:
    """`text` without its middle if it is long. The ends say most about a path or an address."""
    if len(text) <= limit:
        return text
    kept = (limit - 3) // 2
    return f"{text[:kept]}...{text[-kept:]}"


def quote(text: str) -> str:
    """A user's text, fit to stand in a message."""
    return f'"{escape(shorten(text))}"'


def closest(word: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `word` is probably a misspelling of."""
    import difflib  # Only errors need it, and quick commands import this module.

    by_lower_case = {candidate.lower(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(shorten(word).lower(), by_lower_case, n=1, cutoff=0.7)
    return by_lower_case[matches[0]] if matches else None
