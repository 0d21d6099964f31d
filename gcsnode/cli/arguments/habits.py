"""Commands as people type them from habit."""

import argparse

_INSTEAD = {
    "tracking": "`gcsnode status`",
    "sources": "`gcsnode references` for sources of UTC, or `gcsnode peers` for neighbours",
    "sourcestats": "`gcsnode references`",
    "waitsync": "`gcsnode wait`",
    "makestep": "`systemctl restart gcsnode`, after which the system clock may step once",
    "reload": "`systemctl reload gcsnode`, or send the daemon SIGHUP",
}
_FLAGS = ("--json", "-v", "--verbose")


def as_meant(parser: argparse.ArgumentParser, arguments: list[str]) -> list[str]:
    """The arguments in the form that the parser knows. Exits for a command of `chronyc`."""
    match arguments:
        case ["help", *rest]:
            return [*rest, "--help"]
        case [flag, *rest] if flag in _FLAGS and not set(rest) <= set(_FLAGS):
            return as_meant(parser, [*rest, flag])
        case [command, *_] if command in _INSTEAD:
            parser.exit(2, f"gcsnode: there is no command {command}; use {_INSTEAD[command]}\n")
    return _join_signed(arguments)


def _join_signed(arguments: list[str]) -> list[str]:
    """argparse would take the value in `--asymmetry -20us` for an option."""
    joined: list[str] = []
    for argument in arguments:
        if (
            joined
            and joined[-1].startswith("--")
            and argument[:1] == "-"
            and argument[1:2].isdigit()
        ):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined
