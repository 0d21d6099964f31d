"""The `[[reference]]` tables: where a node learns real time."""

import hashlib
import importlib
import itertools
import re
from pathlib import Path
from typing import Literal

import attrs

from gcsnode.config.addresses import Endpoint, parse_remote_endpoint
from gcsnode.config.certificates import read_certificates
from gcsnode.config.errors import ConfigurationError, quote
from gcsnode.config.other_daemons import references_in
from gcsnode.config.paths import read_path, read_socket_path
from gcsnode.config.quantities import YEAR, exact_duration
from gcsnode.config.sync import describe_delta, read_delta
from gcsnode.config.table import Table
from gcsnode.core.settings import MAX_NAME_BYTES, MAX_REFERENCES, SyncSettings
from gcsnode.core.units import MILLISECOND, SECOND

Kind = Literal["system", "ntp", "phc", "sock"]
Timescale = Literal["utc", "tai"]

NTP_PORT = 123
NTS_PORT = 4460
MAX_OFFSET_NS = 80 * YEAR

_TIMESCALES: tuple[Timescale, ...] = ("utc", "tai")
_TAI_OFFSET_NS = 37 * SECOND
_LOCAL_POLL_NS = 125 * MILLISECOND
_NTP_POLL_NS = 64 * SECOND
_NTS_MODULES = ("OpenSSL.SSL", "cryptography.x509", "service_identity.cryptography")
_NTPD_DRIVER = re.compile(r"127\.127\.[0-9]+\.[0-9]+")
_LONGEST_LINE = 500
_SERVER_OPTIONS = frozenset(
    {"iburst", "burst", "prefer", "nts", "minpoll", "maxpoll", "maxsources", "port", "key"}
    | {"xleave", "noselect", "trust", "true", "require", "version", "offline", "auto_offline"}
    | {"maxdelay", "presend", "offset", "filter", "extfield", "ntsport", "preempt", "dynamic"}
)
# Beside these, every kind takes `offset`, `delta` and `prefer`.
_KEYS: dict[Kind, tuple[str, ...]] = {
    "system": ("smeared", "poll"),
    "ntp": ("address", "pool", "nts", "nts_port", "ca_file", "smeared", "poll"),
    "phc": ("device", "timescale", "tai_offset", "poll"),
    "sock": ("path",),
}


@attrs.frozen
class Reference:
    kind: Kind
    # Names the reference in messages and reports. No two of a node's are alike.
    label: str
    address: Endpoint | None = None
    device: Path | None = None
    timescale: Timescale = "utc"
    # TAI - UTC. It applies only when the timescale is "tai".
    tai_offset_ns: int = _TAI_OFFSET_NS
    path: Path | None = None
    # A sock reference is not polled: its sender sets the pace.
    poll_ns: int = _LOCAL_POLL_NS
    # A calibration, added to the reference's time.
    offset_ns: int = 0
    delta_ns: int | None = None
    # How many of the name's servers to use.
    pool: int = 1
    nts: bool = False
    nts_port: int = NTS_PORT
    ca_file: Path | None = None
    # Whether it spreads leap seconds. None leaves that to what the daemon can tell.
    smeared: bool | None = None
    # Of this host's references, it steers, and is believed where they disagree.
    prefer: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """The protocol sees each server of a pool as a reference of its own."""
        if self.pool == 1:
            return (self.label,)
        return tuple(_shortened(self.label, f"#{number + 1}") for number in range(self.pool))


def read_references(tables: list[Table], sync: SyncSettings, folder: Path) -> tuple[Reference, ...]:
    references: dict[str, Reference] = {}
    for table in tables:
        reference = _read_reference(table, sync, folder)
        if reference.label in references:
            raise table.error(
                "", f"{quote(reference.label)} is listed twice and would vote twice; remove one"
            )
        references[reference.label] = reference
        if (count := sum(each.pool for each in references.values())) > MAX_REFERENCES:
            raise table.error(
                "pool" if reference.pool > 1 else "",
                f"this makes {count} references, counting each server of a pool; "
                f"keep at most {MAX_REFERENCES} on a node",
            )
    return tuple(references.values())


def describe_reference(reference: Reference) -> dict[str, object]:
    specific = {
        "address": str(reference.address),
        "pool": reference.pool,
        "nts": reference.nts,
        "nts_port": reference.nts_port if reference.nts else None,
        "ca_file": reference.ca_file and str(reference.ca_file),
        "smeared": "auto" if reference.smeared is None else reference.smeared,
        "device": str(reference.device),
        "timescale": reference.timescale,
        "tai_offset": exact_duration(reference.tai_offset_ns),
        "path": str(reference.path),
        "poll": exact_duration(reference.poll_ns),
    }
    keys = [
        key for key in _KEYS[reference.kind] if key != "tai_offset" or reference.timescale == "tai"
    ]
    return {
        "kind": reference.kind,
        **{key: specific[key] for key in keys if specific[key] is not None},
        "offset": exact_duration(reference.offset_ns),
        "delta": describe_delta(reference.delta_ns),
        "prefer": reference.prefer,
    }


def _read_reference(table: Table, sync: SyncSettings, folder: Path) -> Reference:
    kind: Kind = table.choice("kind", list(_KEYS))
    for other_kind, keys in _KEYS.items():
        for key in keys:
            if table.has(key) and key not in _KEYS[kind]:
                raise table.error(
                    key, f'does not apply to kind "{kind}"; remove it, or use kind "{other_kind}"'
                )
    reference = _read_source(table, kind, folder)
    if "poll" in _KEYS[kind]:
        poll_ns = table.duration(
            "poll", reference.poll_ns, minimum=SECOND // 16, maximum=1024 * SECOND
        )
        reference = attrs.evolve(reference, poll_ns=poll_ns)
    if "smeared" in _KEYS[kind] and not table.is_auto("smeared"):
        reference = attrs.evolve(reference, smeared=table.boolean("smeared"))
    return attrs.evolve(
        reference,
        offset_ns=table.duration("offset", 0, minimum=-MAX_OFFSET_NS, maximum=MAX_OFFSET_NS),
        delta_ns=read_delta(table, sync),
        prefer=table.boolean("prefer", False),
    )


def _read_source(table: Table, kind: Kind, folder: Path) -> Reference:
    match kind:
        case "system":
            return Reference(kind, "system")
        case "ntp":
            return _read_ntp(table, folder)
        case "phc":
            return _read_phc(table, folder)
        case "sock":
            path = read_socket_path(table, "path", folder)
            if path is None:
                raise table.missing("path", "name the socket that gpsd sends its samples to")
            return Reference(kind, _label(kind, path), path=path)


def _read_ntp(table: Table, folder: Path) -> Reference:
    address = _read_address(table)
    pool = table.integer("pool", 1, minimum=1, maximum=MAX_REFERENCES)
    if pool > 1 and re.fullmatch(r"[0-9.]+|.*:.*", address.host):
        raise table.error("pool", "an IP address is one server; give a name, or remove pool")
    plain = Reference("ntp", _label("ntp", address), address, poll_ns=_NTP_POLL_NS, pool=pool)
    if not table.boolean("nts", False):
        for key in ("nts_port", "ca_file"):
            if table.has(key):
                raise table.error(key, "has no effect without NTS; add nts = true, or remove it")
        return plain
    _require_nts_extra(table)
    nts_port = table.integer("nts_port", NTS_PORT, minimum=1, maximum=65535)
    if address.port == NTS_PORT:
        raise table.error(
            "address", f"{NTS_PORT} is the port of the key exchange, not of NTP; remove the port"
        )
    if ca_file := read_path(table, "ca_file", folder):
        try:
            read_certificates(ca_file)
        except ConfigurationError as error:
            raise table.error("ca_file", str(error)) from None
    return attrs.evolve(plain, nts=True, nts_port=nts_port, ca_file=ca_file)


def _read_address(table: Table) -> Endpoint:
    def parse(text: str) -> Endpoint:
        _refuse_habits(table, text.strip())
        return parse_remote_endpoint(text, NTP_PORT)

    return table.parsed("address", parse)


def _refuse_habits(table: Table, text: str) -> None:
    """What other daemons take for a server gets the tables to write instead."""
    if _NTPD_DRIVER.fullmatch(text):
        toml = references_in(f"server {text}")
        cause = f"{quote(text)} is ntpd's name for a local clock, and no server"
        if toml:
            raise table.error("address", f"{cause}; read a receiver through gpsd").suggesting(toml)
        raise table.error(
            "address",
            f"{cause}; remove the table, as a cluster without references keeps its own time, "
            "or follow the system clock",
        ).suggesting('[[reference]]\nkind = "system"\n')
    if re.search(r"[\s,;]", text) and (toml := references_in(_as_server_lines(text))):
        fix = "give each server a table of its own, with only the host in address"
        raise table.error("address", f"is more than one host; {fix}").suggesting(toml)


def _as_server_lines(text: str) -> str:
    """The hosts come first, and the options after them apply to each."""
    words = [word for word in re.split(r"[\s,;]+", text[:_LONGEST_LINE]) if word]
    directive = words.pop(0) if words[1:] and words[0] in ("server", "pool", "peer") else "server"
    words = [word for word in words if not re.fullmatch(r"0x[0-9a-fA-F]+|-[46]", word)]
    hosts = list(itertools.takewhile(lambda word: word not in _SERVER_OPTIONS, words))
    return "\n".join(" ".join([directive, host, *words[len(hosts) :]]) for host in hosts)


def _require_nts_extra(table: Table) -> None:
    try:
        for module in _NTS_MODULES:
            importlib.import_module(module)
    except ImportError:
        raise table.error(
            "nts",
            "needs libraries that are not installed; run pip install 'gcsnode[nts]' or, with the "
            "Debian package, apt install python3-openssl python3-service-identity",
        ) from None


def _read_phc(table: Table, folder: Path) -> Reference:
    device = read_path(table, "device", folder)
    if device is None:
        raise table.missing("device", 'name the clock, such as "/dev/ptp0"')
    timescale: Timescale | None = table.choice("timescale", _TIMESCALES, None)
    if timescale is None:
        raise table.missing(
            "timescale",
            'write "tai" (usual under ptp4l) or "utc": a device does not say which it keeps, '
            "and a wrong guess puts the whole cluster 37 s off",
        )
    if timescale == "utc" and table.has("tai_offset"):
        raise table.error("tai_offset", 'has no effect on "utc"; remove it, or use timescale "tai"')
    return Reference(
        "phc",
        _label("phc", device),
        device=device,
        timescale=timescale,
        tai_offset_ns=table.duration("tai_offset", _TAI_OFFSET_NS, minimum=0, maximum=100 * SECOND),
    )


def _label(kind: Kind, place: Endpoint | Path) -> str:
    return _shortened(f"{kind}:{place}")


def _shortened(text: str, suffix: str = "") -> str:
    label = text.encode(errors="backslashreplace")
    if len(label) + len(suffix) <= MAX_NAME_BYTES:
        return label.decode() + suffix
    ending = "~" + hashlib.sha256(label).hexdigest()[:8] + suffix
    return label[: MAX_NAME_BYTES - len(ending)].decode(errors="ignore") + ending
