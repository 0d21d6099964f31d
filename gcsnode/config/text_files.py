"""The one place where users' files become text, whichever editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gcsnode.config.chrony_habits import instead_of
from gcsnode.config.errors import ConfigurationError, shorten
from gcsnode.config.other_daemons import EXAMPLE, is_source_line, references_in
from gcsnode.config.toml_limits import check_shape

MAX_TOML_BYTES = 4 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Without a mark, the zero bytes of the first two (ASCII) characters give the encoding away.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# The first pattern found in a line that is not TOML chooses the advice. The line itself is never
# shown, since a key file may have been named by mistake.
_ADVICE = (
    (r"^[^#]*[\u2018\u2019\u201c-\u201e]", 'replace the curly quotes with straight ones (")'),
    (r"^[^#]*[\xa0\u2000-\u200f\u202f\u2060\u3000]", "retype the line: it has an unusual space"),
    (r"^\s*```", "remove the Markdown fences"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"=\s*(True|False|TRUE|FALSE)\s*(#|$)", "write true or false"),
    (r"=\s*[-+]?[0-9]+,[0-9]", "write decimals with a point"),
    (r"=\s*[-+−]?[0-9.]+\s*[a-zµμ]+\s*(#|$)", "put the quantity in quotes"),
    (r'=\s*"[^"]*\\', "put text with a backslash in single quotes"),
    (r"=\s*(#|$)", "give the key a value, or remove the line"),
    (r'^[^"]*"[^"]*$', "close the quotes"),
    (r"""^[^=]*=\s*(\[[0-9a-f]*:|[^\s"'\[{])""", "put text in quotes"),
)


class MissingFileError(ConfigurationError):
    """Callers that know how the file comes to exist catch this, and say so."""


class ForbiddenFileError(ConfigurationError):
    """Callers that know who should be able to read the file catch this, and say so."""


def read_text(path: Path, limit: int, *, lenient: bool = False) -> str:
    """The file's text, with no byte-order mark and plain newlines. `limit` is in bytes.

    If `lenient`, what cannot be decoded becomes U+FFFD, for the caller to refuse where it matters.
    """
    data = _read_bytes(path, limit)
    encoding = next(
        (encoding for mark, encoding in _MARKS if data.startswith(mark)),
        _ZEROS.get(tuple(byte == 0 for byte in data[:4]), "utf-8"),
    )
    try:
        text = _normalize(data.decode(encoding, "replace" if lenient else "strict"))
    except UnicodeDecodeError as error:
        line = _normalize(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise ConfigurationError(
            path, f"line {line}", f"is not valid {encoding.upper()} text; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise ConfigurationError(path, "is not plain text; check the path, or save it as UTF-8")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    check_shape(path, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explain(path, text, str(error)) from None
    except (RecursionError, ValueError):
        raise ConfigurationError(
            path, "has a value that is too long or nested too deeply; remove it"
        ) from None


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(path, "no such file; check the path") from None
    except IsADirectoryError:
        raise ConfigurationError(path, "is a folder; name a file") from None
    except PermissionError:
        raise ForbiddenFileError(
            path, "permission denied; let this user read the file, or run as its owner"
        ) from None
    except OSError as error:
        cause = error.strerror
        raise ConfigurationError(path, f"cannot be read ({cause}); check the path") from None
    except ValueError:
        raise ConfigurationError(path, "is not a possible file name; check the path") from None
    if len(data) > limit:
        raise ConfigurationError(
            path, f"is larger than the limit of {limit:,} bytes; check that it is the right file"
        )
    return data


def _normalize(text: str) -> str:
    # Joining files leaves marks in the middle, and old Windows tools end a file with Ctrl-Z.
    return re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "")).removesuffix("\x1a")


def _explain(path: Path, text: str, complaint: str) -> ConfigurationError:
    """tomllib's complaint, with its line and the usual reason for it."""
    lines = text.rstrip("\n").split("\n")
    cause, _, place = complaint.rpartition(" (at ")
    found = re.match(r"line ([0-9]+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1][:500]
    toml = references_in(text) or (EXAMPLE if "[Time]" in lines else "")
    if toml and is_source_line(line):
        advice = "that line is another time daemon's, so name each source in a [[reference]] table"
    elif re.search("overwrite|twice", cause):
        advice = "set each key and each [table] once; a list of tables is written [[name]]"
    elif toml and not _has_toml(lines):
        advice = "the file is another time daemon's, so name each source in a [[reference]] table"
    elif "=" not in line and (instead := instead_of("".join(line.split()[:1]))):
        advice = f"that is a directive of chrony's or ntpd's, so {instead}"
    else:
        advice = next(
            (advice for pattern, advice in _ADVICE if re.search(pattern, line)),
            'write each line as key = "value" or [table], and close every bracket and quote',
        )
    return ConfigurationError(
        path, f"line {number}", f"is not valid TOML ({shorten(cause, 80)}); {advice}"
    ).suggesting(toml)


def _has_toml(lines: list[str]) -> bool:
    return any(re.match(r"\s*[a-z_]+\s*=", line) for line in lines)
