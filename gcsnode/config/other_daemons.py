"""Turns the sources in a configuration of ntpd, chronyd or timesyncd into the TOML to write.

Only addresses and known options are repeated, as the rest of a line may be a secret.
"""

import contextlib
import json
import re
from collections.abc import Iterator

from gcsnode.config.addresses import parse_remote_endpoint
from gcsnode.core.settings import MAX_REFERENCES

EXAMPLE = '[[reference]]\nkind = "ntp"\naddress = "ntp.example"\n'

_NTP_PORT = 123
_POOL_SIZE = 4
_LONGEST_LINE = 500
_DIRECTIVE = re.compile(r"(server|pool|peer|refclock)\s+([^=\s].*)", re.IGNORECASE)
_TIMESYNCD_KEY = re.compile(r"(NTP|FallbackNTP)\s*=(.*)")
# ntpd names its drivers 127.127.TYPE.UNIT. gpsd feeds types 28 and 46, and can read the receivers.
_DRIVER = re.compile(r"127\.127\.([0-9]+)\.[0-9]+")
_LOCAL_CLOCK = "1"
_FROM_GPSD: dict[str, object] = {"kind": "sock", "path": "/run/gcsnode/gps.sock"}

_Source = dict[str, object]


def is_source_line(line: str) -> bool:
    line = line.strip()
    return bool(_DIRECTIVE.match(line) or _TIMESYNCD_KEY.match(line))


def references_in(text: str) -> str:
    """`[[reference]]` tables that a node accepts together. Empty if the text names no source."""
    lines = [re.split("[#;]", line[:_LONGEST_LINE])[0].strip() for line in text.split("\n")]
    sources: dict[object, _Source] = {}
    room = MAX_REFERENCES
    for source in _sources(lines):
        place = source.get("address") or source.get("path") or source["device"]
        if place not in sources and room:
            size = min(room, int(str(source.pop("pool", 1))))
            sources[place] = source | ({"pool": size} if size > 1 else {})
            room -= size
        if not room:
            break
    return "\n".join(map(_table, sources.values()))


def _sources(lines: list[str]) -> Iterator[_Source]:
    listed: dict[str, list[str]] = {"NTP": [], "FallbackNTP": []}
    for line in lines:
        if found := _TIMESYNCD_KEY.match(line):
            listed[found[1]] += re.findall(r"""[^\s,"']+""", found[2])
        elif found := _DIRECTIVE.match(line):
            yield from _directive(found[1].lower(), found[2].split())
    for host in listed["NTP"] or listed["FallbackNTP"]:
        yield from _server(host, [], is_pool=False)


def _directive(name: str, words: list[str]) -> Iterator[_Source]:
    first, *options = [word for word in words if word not in ("-4", "-6")] or [""]
    if name == "refclock":
        device = options[0].partition(":")[0] if options else ""
        if first.upper() == "PHC" and re.fullmatch(r"/dev/[\w/-]+", device, re.ASCII):
            yield {"kind": "phc", "device": device, "timescale": _timescale(options)}
        elif first.lower() != "local":
            yield dict(_FROM_GPSD)
    elif driver := _DRIVER.fullmatch(first):
        if driver[1] != _LOCAL_CLOCK:  # a cluster without references keeps its own time anyway
            yield dict(_FROM_GPSD)
    else:
        yield from _server(first, options, is_pool=name == "pool")


def _timescale(options: list[str]) -> str:
    return "tai" if "tai" in options or _number_after("offset", options) == "-37" else "utc"


def _server(host: str, options: list[str], is_pool: bool) -> Iterator[_Source]:
    with contextlib.suppress(ValueError):
        # Windows appends flags to a name, as in "host,0x8".
        port = int(_number_after("port", options) or _NTP_PORT)
        server = parse_remote_endpoint(host.partition(",")[0], port)
        parse_remote_endpoint(str(server), _NTP_PORT)
        source: _Source = {"kind": "ntp"}
        source["address"] = server.host if server.port == _NTP_PORT else str(server)
        if is_pool and not re.fullmatch(r"[0-9.]+|.*:.*", server.host):
            source["pool"] = max(1, int(_number_after("maxsources", options) or _POOL_SIZE))
        yield source | {option: True for option in ("nts", "prefer") if option in options}


def _number_after(option: str, options: list[str]) -> str | None:
    found = re.search(rf"(?:^| ){option} (-?[0-9]{{1,5}})(?: |$)", " ".join(options))
    return found[1] if found else None


def _table(source: _Source) -> str:
    keys = (f"{key} = {json.dumps(value)}\n" for key, value in source.items())
    return "[[reference]]\n" + "".join(keys)
