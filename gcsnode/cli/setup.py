"""The commands that set a daemon up and start it."""

import argparse
import json
import os
import sys
from pathlib import Path

from gcsnode.config.configuration import Configuration, describe, load_configuration
from gcsnode.config.errors import ConfigurationError, escape
from gcsnode.config.keys import generate_key_file, load_keys


def _load(options: argparse.Namespace) -> Configuration:
    path = options.config or os.environ.get("GCSNODE_CONFIG")
    return load_configuration(Path(path) if path else None, os.environ)


def run(options: argparse.Namespace) -> int:
    from gcsnode.daemon.main import run_daemon

    run_daemon(lambda: _load(options))
    return 0


def check(options: argparse.Namespace) -> int:
    configuration = _load(options)
    warnings = list(configuration.warnings)
    try:
        warnings += filter(None, [load_keys(configuration.key_file).warning])
    except ConfigurationError as error:
        # A configuration is often checked on another host, or by a user who cannot read the key.
        if os.access(configuration.key_file, os.R_OK):
            raise
        warnings.append(str(error))
    for warning in warnings:
        print(f"gcsnode: warning: {escape(warning)}", file=sys.stderr)
    if options.json:
        print(json.dumps(describe(configuration), indent=2))
    else:
        peers, references = len(configuration.peers), len(configuration.references)
        name = escape(configuration.name)
        print(f"The configuration of {name} is valid. Peers: {peers}. References: {references}.")
    return 0


def keygen(options: argparse.Namespace) -> int:
    generate_key_file(Path(options.file))
    print(
        f"Wrote {escape(options.file)}. Copy it to every node of the cluster, and keep it secret."
    )
    return 0


def completion(options: argparse.Namespace) -> int:
    import shtab

    print(shtab.complete(options.parser, options.shell))
    return 0
