"""What to write in place of chrony's and ntpd's directives, some of which look like our keys."""

_SOURCE = 'in a [[reference]] table, with kind = "ntp" and address = "HOST"'
_POLL = 'set `poll` in the [[reference]] to a duration, such as "64s" for chrony\'s 6'
_STEER = "`steer` under [system_clock]"
_NEEDLESS = "remove it, as gcsnode always does this"
_INSTEAD = {
    "server": f"name the server {_SOURCE}",
    "servers": f"name each server {_SOURCE}",
    "pool": f"name the pool {_SOURCE}, and add pool = 4",
    "peer": 'name the other node in a [[peer]] table, with address = "HOST"',
    "refclock": 'use a [[reference]] table with kind = "sock" or "phc"',
    "minpoll": _POLL,
    "maxpoll": _POLL,
    "port": 'put the port into the address, as in "HOST:1123"',
    "iburst": _NEEDLESS,
    "driftfile": _NEEDLESS,
    "makestep": f"remove it, as {_STEER} steps once at the start",
    "rtcsync": f"remove it, as {_STEER} also keeps the hardware clock",
    "maxchange": "set `max_step` under [sync]",
    "allow": "set `ntp` under [serve] to the address to answer on",
    "restrict": "remove it, as gcsnode answers no NTP request unless `ntp` is set under [serve]",
    "fudge": "set `offset` in the [[reference]]",
    "hwtimestamp": "list the cards in `hardware_timestamps`, at the top of the file",
}


def instead_of(directive: str) -> str | None:
    return _INSTEAD.get(directive.lower())
