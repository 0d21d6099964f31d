"""The commands that set a daemon up and start it."""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gcsnode.cli.arguments.locate import DEFAULT_CONFIGURATION, find_configuration
from gcsnode.config.addresses import is_loopback
from gcsnode.config.configuration import Configuration, describe, load_configuration
from gcsnode.config.environment import overriding_variables
from gcsnode.config.errors import ConfigurationError, escape
from gcsnode.config.keys import fingerprint, generate_key_file, load_keys, service_warning


def _load(file: str | None) -> Configuration:
    with _naming_overrides(file):
        return load_configuration(Path(file) if file else None, os.environ)


def _overrides(file: str | None) -> str:
    variables = overriding_variables(os.environ)
    if not file or not variables:
        return ""
    return f"{', '.join(variables)} override{'s' if len(variables) == 1 else ''} {file}"


@contextmanager
def _naming_overrides(file: str | None) -> Iterator[None]:
    """Whoever reads an error looks in the file, and may not know that a variable is set."""
    try:
        yield
    except ConfigurationError as error:
        *places, problem = error.args
        note = _overrides(file)
        if not note or note in str(problem):
            raise
        raise ConfigurationError(*places, f"{problem} ({note})").suggesting(error.toml) from None


def run(options: argparse.Namespace) -> int:
    from gcsnode.daemon.main import run_daemon

    file = find_configuration(options)
    with _naming_overrides(file):
        run_daemon(lambda: _load(file))
    return 0


def check(options: argparse.Namespace) -> int:
    file = find_configuration(options)
    configuration = _load(file)
    with _naming_overrides(file):
        warnings = [
            *configuration.warnings,
            _check_listen(configuration),
            _check_key(configuration, options.with_key),
            service_warning(configuration.key_file) if _is_the_services(file) else None,
        ]
    for warning in filter(None, warnings):
        print(f"gcsnode: warning: {escape(warning)}", file=sys.stderr)
    if options.json:
        print(json.dumps(describe(configuration), indent=2))
    else:
        peers, references = len(configuration.peers), len(configuration.references)
        name = escape(configuration.name)
        print(f"The configuration of {name} is valid. Peers: {peers}. References: {references}.")
        if configuration.discovery:
            print(f"It finds its neighbours under {escape(str(configuration.discovery.name))}.")
        if note := _overrides(file):
            print(f"{escape(note)}.")
    return 0


def _is_the_services(file: str | None) -> bool:
    return file is not None and os.path.abspath(file) == DEFAULT_CONFIGURATION


def _check_key(configuration: Configuration, required: bool) -> str | None:
    try:
        return load_keys(configuration.key_file).warning
    except ConfigurationError as error:
        # A configuration is often checked on another host, or by a user who cannot read the key.
        if required or os.access(configuration.key_file, os.R_OK):
            raise
        return str(error)


def _check_listen(configuration: Configuration) -> str | None:
    listen, discovery = configuration.listen, configuration.discovery
    called = [peer.address for peer in configuration.peers] + (
        [discovery.name] if discovery else []
    )
    remote = [address for address in called if not is_loopback(address.host)]
    if not remote or not is_loopback(listen.host):
        return None
    return (
        f"listen is the loopback address {listen}, from which no peer on another host, such as "
        f'{remote[0]}, can be reached; use ":{listen.port}" for every interface'
    )


def keygen(options: argparse.Namespace) -> int:
    secret = generate_key_file(Path(options.file))
    print(
        f"Wrote {escape(options.file)}. Copy it to every node of the cluster, and keep it secret."
    )
    print(f"Its fingerprint is {fingerprint(secret).hex()}.")
    return 0


def completion(options: argparse.Namespace) -> int:
    import shtab

    print(shtab.complete(options.parser, options.shell))
    return 0
