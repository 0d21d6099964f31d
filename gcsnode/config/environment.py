"""GCSNODE_* variables, laid over the values of a configuration file."""

import re
from collections.abc import Mapping

from gcsnode.config.errors import ConfigurationError, closest, escape, quote, shorten
from gcsnode.config.table import Override

PREFIX = "GCSNODE_"

_KEYS = {
    "": (
        "name",
        "listen",
        "key_file",
        "priority",
        "run_dir",
        "state_dir",
        "log_level",
        "log_tracking",
        "hardware_timestamps",
    ),
    "sync": (
        "probe_rate",
        "slow_when_calm",
        "mu",
        "delta",
        "steering",
        "syntonize",
        "max_drift",
        "step_threshold",
        "step_patience",
        "max_step",
        "leap",
    ),
    "serve": (
        "ntp",
        "chrony_socket",
        "chrony_max_error",
        "metrics",
        "clockbound",
        "clockbound_max_slew",
    ),
    "system_clock": ("steer", "step_above"),
    "emulate": ("drift", "offset"),
    "discovery": ("name", "degree"),
}
# Each variable's table and key.
_SCALARS = {
    PREFIX + f"{table}_{key}".lstrip("_").upper(): (table, key)
    for table, keys in _KEYS.items()
    for key in keys
}
# Each variable's list of tables, and the key that an entry's first word sets.
_LISTS = {PREFIX + "PEERS": ("peer", "address"), PREFIX + "REFERENCES": ("reference", "kind")}
_KNOWN = (*_SCALARS, *_LISTS, PREFIX + "CONFIG")

# What Kubernetes sets for a Service whose name starts with gcsnode, as NAME=value.
_INJECTED = r"\w*_(SERVICE_(HOST|PORT)\w*=|PORT_[0-9]+_\w+=|PORT=[a-z]+://)"


def overlay(values: Mapping[str, object], environment: Mapping[str, str]) -> dict[str, object]:
    """`values`, with an Override wherever a variable is set."""
    merged = dict(values)
    for variable, (table, key) in _SCALARS.items():
        if text := _value(environment, variable):
            if not table:
                merged[key] = Override(variable, text)
            elif isinstance(inner := merged.get(table, {}), dict):  # Else the reader refuses it.
                merged[table] = {**inner, key: Override(variable, text)}
    for variable, (key, first_key) in _LISTS.items():
        if text := _value(environment, variable):
            entries = [entry for entry in re.split(r"[,\n]", text) if entry.strip()]
            tables = [_parse_entry(variable, entry, first_key) for entry in entries]
            merged[key] = Override(variable, tables)
    return merged


def overriding_variables(environment: Mapping[str, str]) -> list[str]:
    """Those that are set, and so take the place of whatever a file says."""
    return [variable for variable in (*_SCALARS, *_LISTS) if _value(environment, variable)]


def unknown_variable_warnings(environment: Mapping[str, str]) -> tuple[str, ...]:
    """A line for each variable that has no effect. Values are left out: one may be a secret."""
    return tuple(
        f"{escape(shorten(variable))} is not a setting and is ignored; {_advise(variable)}"
        for variable, text in sorted(environment.items())
        if variable.startswith(PREFIX)
        and variable not in _KNOWN
        and text.strip()
        and not re.match(_INJECTED, f"{variable}={text}")
    )


def _value(environment: Mapping[str, str], variable: str) -> str:
    text = environment.get(variable, "").strip()
    # Docker's env files keep the quotes that a shell would remove.
    quoted = re.fullmatch(r"""(["'])([^"']*)\1""", text)
    return quoted[2].strip() if quoted else text


def _parse_entry(variable: str, entry: str, first_key: str) -> dict[str, object]:
    """`first key=value key=value`, where a value such as `20 us` may hold a space."""
    first, *options = re.split(r"(?:^|\s)([\w-]+)\s*=", entry.strip())
    if len(first.split()) > 1:
        raise ConfigurationError(
            variable,
            f"{quote(entry.strip())} is not one entry; "
            "put commas between entries, and write options as key=value",
        )
    values: dict[str, object] = {first_key: Override(variable, first)} if first else {}
    for key, text in zip(options[::2], options[1::2], strict=True):
        if key in values:
            raise ConfigurationError(
                variable, f"{quote(entry.strip())} sets {quote(key)} twice; keep one"
            )
        values[key] = Override(variable, text)
    return values


def _advise(variable: str) -> str:
    word = variable.removeprefix(PREFIX)
    names = [known.removeprefix(PREFIX) for known in _KNOWN]
    # A name that lacks a part, such as MU or KEY, is too short for `closest` to recognize.
    longer = (name for name in names if name.endswith(f"_{word}") or name.startswith(f"{word}_"))
    meant = "LISTEN" if word == "PORT" else next(longer, None) or closest(word, names)
    return f"did you mean {PREFIX}{meant}?" if meant else "unset it, or check its spelling"
