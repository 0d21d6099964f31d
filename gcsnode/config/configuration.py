"""A daemon's whole configuration, from a file and the environment."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs

from gcsnode.client.locations import DEFAULT_RUN_DIR, SOCKET_NAME
from gcsnode.config.addresses import (
    DEFAULT_PORT,
    Endpoint,
    parse_local_endpoint,
    parse_remote_endpoint,
)
from gcsnode.config.cards import CardChoice, describe_cards, read_cards
from gcsnode.config.chrony_habits import instead_of
from gcsnode.config.environment import overlay, unknown_variable_warnings
from gcsnode.config.errors import ConfigurationError, quote
from gcsnode.config.keys import looks_like_key
from gcsnode.config.other_daemons import EXAMPLE, references_in
from gcsnode.config.paths import check_socket_path, read_path, read_socket_path
from gcsnode.config.quantities import DAY, exact_duration, exact_ratio
from gcsnode.config.references import (
    MAX_OFFSET_NS,
    NTP_PORT,
    Reference,
    describe_reference,
    read_references,
)
from gcsnode.config.sync import describe_delta, describe_sync, read_delta, read_sync
from gcsnode.config.system_clock import (
    SystemClock,
    describe_system_clock,
    read_system_clock,
    steering_conflict,
)
from gcsnode.config.table import Table
from gcsnode.config.text_files import read_toml
from gcsnode.core.settings import (
    MAX_NAME_BYTES,
    MAX_PEERS,
    MAX_REFERENCES,
    LinkSettings,
    SyncSettings,
)
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND

__all__ = [
    "Configuration",
    "Discovery",
    "Emulate",
    "Peer",
    "Reference",
    "Serve",
    "describe",
    "load_configuration",
]

LogLevel = Literal["debug", "info", "warning", "error"]

_LOG_LEVELS: tuple[LogLevel, ...] = ("debug", "info", "warning", "error")
_METRICS_PORT = 9319
_CHRONY_MAX_ERROR_NS = 100 * MILLISECOND
_CHRONY_LIMIT_NS = 900 * MILLISECOND  # so that the doubt round a leap second always stops the feed
_TRACKING_NS = 60 * SECOND
_MAX_ASYMMETRY_NS = 10 * SECOND
_MAX_EMULATED_DRIFT = 20_000 * PPM


@attrs.frozen
class Peer:
    address: Endpoint
    link: LinkSettings = attrs.Factory(LinkSettings)


@attrs.frozen
class Serve:
    """Each service is off unless set."""

    ntp: Endpoint | None = None
    chrony_socket: Path | None = None
    metrics: Endpoint | None = None
    # chronyd cannot be told of an error, so it is fed only while that is below this.
    chrony_max_error_ns: int = _CHRONY_MAX_ERROR_NS
    clockbound: Path | None = None  # the folder for ClockBound's segments
    clockbound_max_slew: float | None = None  # how fast another program may slew the system clock


@attrs.frozen
class Emulate:
    # The oscillator runs this much fast, and the clock starts this far ahead of the system's.
    drift: float = 0.0
    offset_ns: int = 0


@attrs.frozen
class Discovery:
    # One DNS name that lists all hosts, and the port that they listen on.
    name: Endpoint
    degree: int


@attrs.frozen
class Configuration:
    """Checked values. Paths are absolute, but none has been opened, nor any name resolved."""

    name: str
    listen: Endpoint
    key_file: Path
    priority: int
    run_dir: Path
    state_dir: Path
    log_level: LogLevel
    serve: Serve
    emulate: Emulate
    discovery: Discovery | None
    sync: SyncSettings
    peers: tuple[Peer, ...]
    references: tuple[Reference, ...]
    warnings: tuple[str, ...] = ()
    hardware_timestamps: CardChoice = ()
    system_clock: SystemClock = attrs.Factory(SystemClock)
    log_tracking_ns: int | None = _TRACKING_NS  # None is off


def load_configuration(path: Path | None, environment: Mapping[str, str]) -> Configuration:
    """Raises ConfigurationError. The environment overrides the file, and can stand in for it."""
    values = {} if path is None else read_toml(path)
    source = "environment" if path is None else str(path)
    _refuse_timesyncd(values, source)
    table = Table(overlay(values, environment), source, advise_on=instead_of)
    folder = Path() if path is None else path.parent
    peers = table.tables("peer", MAX_PEERS)
    references = table.tables("reference", MAX_REFERENCES)
    # Reading [sync] finishes it. It comes late so that a stray key in it is told where it belongs.
    configuration = Configuration(
        name=_read_name(table),
        listen=_read_local(table, "listen", DEFAULT_PORT) or Endpoint("::", DEFAULT_PORT),
        priority=table.integer("priority", 128, minimum=0, maximum=255),
        run_dir=_read_run_dir(table, folder),
        state_dir=read_path(table, "state_dir", folder) or Path("/var/lib/gcsnode"),
        log_level=table.choice("log_level", _LOG_LEVELS, _LOG_LEVELS[1]),
        log_tracking_ns=_read_log_tracking(table),
        hardware_timestamps=read_cards(table),
        key_file=_read_key_file(table, folder),
        serve=_read_serve(table.table("serve"), folder),
        system_clock=read_system_clock(system_clock := table.table("system_clock")),
        emulate=_read_emulate(table.table("emulate")),
        discovery=_read_discovery(table.table("discovery")),
        sync=(sync := read_sync(table.table("sync"), has_reference=bool(references))),
        peers=_read_peers(peers, sync),
        references=read_references(references, sync, folder),
        warnings=unknown_variable_warnings(environment),
    )
    table.finish()
    if conflict := steering_conflict(
        configuration.system_clock, configuration.references, configuration.serve.chrony_socket
    ):
        raise system_clock.error("steer", conflict)
    return attrs.evolve(configuration, warnings=configuration.warnings + _loops(configuration))


def describe(configuration: Configuration) -> dict[str, Any]:
    """The values in effect, shaped like the file and ready for JSON. What is off is left out."""
    serve = attrs.asdict(configuration.serve, recurse=False)
    chrony_max_error = exact_duration(serve.pop("chrony_max_error_ns"))
    serve["chrony_max_error"] = serve["chrony_socket"] and chrony_max_error
    serve["clockbound_max_slew"] = (slew := serve["clockbound_max_slew"]) and exact_ratio(slew)
    discovery, tracking_ns = configuration.discovery, configuration.log_tracking_ns
    return {
        "name": configuration.name,
        "listen": str(configuration.listen),
        "key_file": str(configuration.key_file),
        "priority": configuration.priority,
        "run_dir": str(configuration.run_dir),
        "state_dir": str(configuration.state_dir),
        "log_level": configuration.log_level,
        "log_tracking": "off" if tracking_ns is None else exact_duration(tracking_ns),
        "hardware_timestamps": describe_cards(configuration.hardware_timestamps),
        "peer": [
            {
                "address": str(peer.address),
                "asymmetry": exact_duration(peer.link.asymmetry_ns),
                "delta": describe_delta(peer.link.delta_ns),
            }
            for peer in configuration.peers
        ],
        "discovery": {"name": str(discovery.name), "degree": discovery.degree} if discovery else {},
        "sync": describe_sync(configuration.sync),
        "reference": [describe_reference(reference) for reference in configuration.references],
        "serve": {key: str(value) for key, value in serve.items() if value is not None},
        "system_clock": describe_system_clock(configuration.system_clock),
        "emulate": {
            "drift": exact_ratio(configuration.emulate.drift),
            "offset": exact_duration(configuration.emulate.offset_ns),
        },
    }


def _refuse_timesyncd(values: Mapping[str, object], source: str) -> None:
    """Its file is valid TOML while the servers are quoted, or all in comments."""
    if isinstance(section := values.get("Time"), dict):
        listed = "".join(f"{key}={value}\n" for key, value in section.items())
        raise ConfigurationError(
            source, "[Time]", "is timesyncd's section; name each server in a [[reference]] table"
        ).suggesting(references_in(listed) or EXAMPLE)


def _loops(configuration: Configuration) -> tuple[str, ...]:
    kinds = {reference.kind for reference in configuration.references}
    if "system" not in kinds or configuration.serve.chrony_socket is None:
        return ()
    return (
        'the "system" reference follows the clock that serve.chrony_socket steers, '
        "so this node would follow itself and ignores it; remove one of them",
    )


def _read_name(table: Table) -> str:
    name = table.text("name", os.uname().nodename)
    if not name.isprintable() or not 1 <= len(name.encode()) <= MAX_NAME_BYTES:
        raise table.error(
            "name",
            f"{quote(name)} cannot name a node; "
            f"use printable characters, 1 to {MAX_NAME_BYTES} bytes of them",
        )
    return name


def _read_key_file(table: Table, folder: Path) -> Path:
    path = read_path(table, "key_file", folder)
    if path is None:
        raise table.missing(
            "key_file",
            "set it (or GCSNODE_KEY_FILE) to the path of the cluster's key, "
            "which `gcsnode keygen FILE` makes",
        )
    # Later errors would print it, as the name of a missing file.
    if looks_like_key(path.name):
        raise table.error("key_file", "looks like the key itself; put it in a file, and name that")
    return path


def _read_log_tracking(table: Table) -> int | None:
    if table.is_off("log_tracking"):
        return None
    return table.duration("log_tracking", _TRACKING_NS, minimum=SECOND, maximum=DAY)


def _read_run_dir(table: Table, folder: Path) -> Path:
    run_dir = read_path(table, "run_dir", folder) or Path(DEFAULT_RUN_DIR)
    check_socket_path(table, "run_dir", run_dir / SOCKET_NAME)
    return run_dir


def _read_local(table: Table, key: str, default_port: int) -> Endpoint | None:
    return table.parsed(key, lambda text: parse_local_endpoint(text, default_port), None)


def _read_remote(table: Table, key: str) -> Endpoint:
    return table.parsed(key, _parse_remote)


def _parse_remote(text: str) -> Endpoint:
    return parse_remote_endpoint(text, DEFAULT_PORT)


def _read_serve(table: Table, folder: Path) -> Serve:
    return Serve(
        ntp=_read_local(table, "ntp", NTP_PORT),
        chrony_socket=read_socket_path(table, "chrony_socket", folder),
        metrics=_read_local(table, "metrics", _METRICS_PORT),
        chrony_max_error_ns=table.duration(
            "chrony_max_error", _CHRONY_MAX_ERROR_NS, minimum=MICROSECOND, maximum=_CHRONY_LIMIT_NS
        ),
        clockbound=read_path(table, "clockbound", folder),
        clockbound_max_slew=table.ratio(
            "clockbound_max_slew", None, minimum=PPM, maximum=110_000 * PPM, usual=1000 * PPM
        ),
    )


def _read_emulate(table: Table) -> Emulate:
    return Emulate(
        drift=table.ratio("drift", 0.0, minimum=-_MAX_EMULATED_DRIFT, maximum=_MAX_EMULATED_DRIFT),
        offset_ns=table.duration("offset", 0, minimum=-MAX_OFFSET_NS, maximum=MAX_OFFSET_NS),
    )


def _read_discovery(table: Table) -> Discovery | None:
    degree = table.integer("degree", 4, minimum=2, maximum=16)
    if degree % 2:
        raise table.error("degree", f"{degree} is odd; use {degree - 1} or {degree + 1}")
    if table.parsed("name", _parse_remote, None) is None and not table.has("degree"):
        return None
    return Discovery(_read_remote(table, "name"), degree)


def _read_peers(tables: list[Table], sync: SyncSettings) -> tuple[Peer, ...]:
    peers: dict[Endpoint, Peer] = {}
    for table in tables:
        address = _read_remote(table, "address")
        if address in peers:
            raise table.error("address", f"{quote(str(address))} is listed twice; remove one")
        asymmetry_ns = table.duration(
            "asymmetry", 0, minimum=-_MAX_ASYMMETRY_NS, maximum=_MAX_ASYMMETRY_NS
        )
        peers[address] = Peer(address, LinkSettings(asymmetry_ns, read_delta(table, sync)))
    return tuple(peers.values())
