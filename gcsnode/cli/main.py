"""The command line. Each command imports what it needs, so that the quick ones start quickly."""

import argparse
import importlib
import os
import sys

from gcsnode import __version__
from gcsnode.cli.arguments.habits import as_meant
from gcsnode.client.control import ControlError
from gcsnode.config.errors import ConfigurationError, escape

_EXIT_STATUS = """exit status:
  0  fine
  1  not synced, no daemon, or a bound violated
  2  wrong usage or configuration"""
_FILE = {"bash": "_shtab_compgen_files", "zsh": "_files", "tcsh": "f"}
_CONFIGURATION = "the configuration (default: $GCSNODE_CONFIG or /etc/gcsnode/gcsnode.toml)"


def _duration(text: str) -> int:
    from gcsnode.config.quantities import parse_duration

    try:
        return parse_duration(text, example="2s")
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _positive_duration(text: str) -> int:
    if (value := _duration(text)) <= 0:
        raise argparse.ArgumentTypeError("must be more than zero")
    return value


def _ratio(text: str) -> float:
    from gcsnode.config.quantities import parse_ratio

    try:
        return parse_ratio(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _formatter(prog: str) -> argparse.HelpFormatter:
    # Asking for the terminal's width would import shutil, a tenth of a quick command's time.
    return argparse.RawDescriptionHelpFormatter(prog, width=80)


def _add_file(parser: argparse.ArgumentParser, name: str, text: str, **more: str) -> None:
    action = parser.add_argument(name, help=text, **more)  # type: ignore[arg-type]
    action.complete = _FILE  # type: ignore[attr-defined]


def _add_configuration(parser: argparse.ArgumentParser, destination: str) -> None:
    action = parser.add_argument(
        "-c", "--config", dest=destination, metavar="FILE", help=_CONFIGURATION
    )
    action.complete = _FILE  # type: ignore[attr-defined]


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gcsnode",
        description="Gradient clock synchronization: neighbours stay close, using every link.",
        epilog=_EXIT_STATUS,
        formatter_class=_formatter,
    )
    parser.add_argument("--version", action="version", version=f"gcsnode {__version__}")
    _add_configuration(parser, "leading_config")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", prog="gcsnode")

    def command(name: str, module: str, text: str, example: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=f"example:\n  gcsnode {name} {example}\n\n{_EXIT_STATUS}",
            formatter_class=_formatter,
        )
        added.set_defaults(module=module, function=name)
        if module in ("queries", "top") or name in ("run", "check"):
            _add_configuration(added, "config")
        if module in ("queries", "top"):
            where = "the daemon's run folder (default: $GCSNODE_RUN_DIR or the configuration's)"
            _add_file(added, "--run-dir", where, metavar="DIR")
        if name not in ("run", "keygen", "top", "forget", "completion"):
            added.add_argument("--json", action="store_true", help="print JSON for programs")
        if name in ("status", "peers", "references", "network"):
            added.add_argument("-v", "--verbose", action="store_true", help="show more detail")
        return added

    run = command("run", "setup", "run the daemon in the foreground", "--config gcsnode.toml")
    _add_file(run, "plain_config", "the same as --config FILE", metavar="FILE", nargs="?")
    command("now", "queries", "print the synchronized time and its error bound", "--json")
    command("status", "queries", "show whether the time is right, and what to do if not", "--json")
    command("peers", "queries", "show the links to this node's neighbours", "--json")
    command("references", "queries", "show this node's sources of UTC", "--verbose")
    command("network", "queries", "show every node and link of the cluster", "--json")
    top = command("top", "top", "watch the whole cluster live", "--interval 2s")
    top.add_argument("--interval", type=_positive_duration, default="1s", help="between updates")
    top.add_argument("--once", action="store_true", help="print one screen and exit")
    forget = command("forget", "queries", "stop missing a node that is gone for good", "rack1-b")
    forget.add_argument("names", nargs="+", metavar="NAME", help="as `gcsnode network` shows it")
    _add_wait_options(
        command("wait", "queries", "wait until this node is synced", "--max-error 1ms")
    )
    check = command("check", "setup", "validate a configuration", "gcsnode.toml")
    _add_file(check, "plain_config", "the same as --config FILE", metavar="FILE", nargs="?")
    check.add_argument("--with-key", action="store_true", help="fail unless the key can be read")
    keygen = command("keygen", "setup", "write a new cluster key", "/etc/gcsnode/key")
    _add_file(keygen, "file", "where to write it; never overwritten", metavar="FILE")
    _add_cluster_options(
        command("cluster", "cluster", "run real daemons on this host", "ring:16 --asymmetry 20us")
    )
    _add_sim_options(command("sim", "sim", "simulate a network", "ring --report ring.html"))
    completion = command("completion", "setup", "print a shell completion script", "bash")
    completion.add_argument("shell", choices=("bash", "zsh", "tcsh"))
    return parser


def _add_wait_options(parser: argparse.ArgumentParser) -> None:
    text = "give up then (default: 30s)"
    parser.add_argument("--timeout", type=_duration, default="30s", metavar="TIME", help=text)
    for option, text in (
        ("--max-error", "and until the error bound is this low"),
        ("--max-utc-error", "and until the bound to UTC is this low"),
        ("--max-system-offset", "and until the system clock is this close"),
    ):
        parser.add_argument(option, type=_positive_duration, metavar="TIME", help=text)


def _add_cluster_options(parser: argparse.ArgumentParser) -> None:
    shapes = "line:8, ring:16, grid:4x4, tree:15, random:64x4, or a file of node pairs"
    _add_file(parser, "topology", shapes, metavar="TOPOLOGY")
    add = parser.add_argument
    add("--duration", type=_positive_duration, default="30s", help="of the run (default: 30s)")
    add("--asymmetry", type=_duration, default="0s", help="an error on every link, all one way")
    add("--random-asymmetry", type=_duration, default="0s", help="a further random error, +-")
    add("--drift", type=_ratio, default="50ppm", help="of the oscillators, +- (default: 50ppm)")
    add("--offset", type=_duration, default="2s", help="of the clocks at first, +- (default: 2s)")
    add("--probe-rate", type=float, help="probes a second on a link (default: 8, or 3 if calm)")
    add("--steering", choices=("fine", "paper"), default="fine", help="(default: fine)")
    add("--reference", type=int, metavar="NODE", help="this node follows the system clock")
    add("--seed", type=int, default=1, help="for all that is drawn at random (default: 1)")


def _add_sim_options(parser: argparse.ArgumentParser) -> None:
    text = "a TOML file or the name of an example; without it, list the examples"
    _add_file(parser, "scenario", text, metavar="SCENARIO", nargs="?")
    _add_file(parser, "--trace", "write every clock ten times a second, as CSV", metavar="FILE")
    _add_file(parser, "--report", "write an HTML report; implies --classical", metavar="FILE")
    parser.add_argument("--classical", action="store_true", help="also run classical GCS")
    parser.add_argument("--seed", type=int, help="instead of the scenario's")


def main(arguments: list[str] | None = None) -> int:
    parser = build_parser()
    options = parser.parse_args(as_meant(parser, sys.argv[1:] if arguments is None else arguments))
    if "module" not in options:
        parser.print_help(sys.stderr)
        return 2
    _settle_configuration(parser, options)
    options.parser = parser
    try:
        module = importlib.import_module(f"gcsnode.cli.commands.{options.module}")
        status: int = getattr(module, options.function)(options)
        sys.stdout.flush()
    except (ConfigurationError, ControlError) as error:
        print(f"gcsnode: {escape(str(error))}", file=sys.stderr)
        if toml := getattr(error, "toml", ""):
            print(f"\n{toml}", end="", file=sys.stderr)
        return 2 if isinstance(error, ConfigurationError) else 1
    except ModuleNotFoundError as error:
        from gcsnode.cli.arguments.missing import explain

        if (explanation := explain(error)) is None:
            raise
        print(f"gcsnode: {explanation}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _settle_configuration(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """The file may be named before the command, after it, or without the option."""
    places = ("leading_config", "config", "plain_config")
    named = {getattr(options, place, None) for place in places} - {None}
    if named and "config" not in options:
        parser.error(f"{options.function} needs no configuration; leave out --config")
    if len(named) > 1:
        parser.error("more than one configuration is named; keep one")
    options.config = named.pop() if named else None
