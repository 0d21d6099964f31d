"""Describes each peer, and why its link does not count if it does not."""

from typing import Any, cast

from gcsnode.config.addresses import Endpoint
from gcsnode.core.protocol import wire
from gcsnode.core.status import CallStatus, LinkStatus, Status
from gcsnode.core.units import LONG_AGO, SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.net.cards.clocks import ONLY_FOR_PTP, CardClocks
from gcsnode.daemon.net.cards.ptp import EVENT_PORT
from gcsnode.daemon.net.directory import is_literal
from gcsnode.daemon.net.envelope import Refusal
from gcsnode.daemon.net.udp import Address

RESTARTING = "keeps restarting; see its log for why it ends"

_REFUSAL_MEMORY = 5 * SECOND
_MEASUREMENTS = ("offset_ns", "delta_ns", "rtt_ns", "timestamps", "skew_bound_ns", "correction_ns")
_REASONS = {
    "up": "",
    "left": "was stopped on purpose",
    "down": "does not answer",
    "half-open": "is heard but does not hear this node; check the firewall and the route to it",
    "measuring": "is being measured",
    "unstable": "has a link that keeps failing or jumping, which is left out for now",
    "apart": "has a clock too far from ours to slew, until the root resets one of them",
    "standby": "does not count yet, as one end is starting or has just stepped",
}


def describe_peers(driver: Driver, status: Status) -> list[dict[str, Any]]:
    links = {link.instance: link for link in status.links if link.known}
    peers = [_describe_link(driver, link) for link in links.values()]
    heard = {link.address for link in links.values()}
    peers += [
        _describe_call(driver, call)
        for call in status.calls
        if call.instance not in links and call.instance != status.instance
        if call.peer.address not in heard
    ]
    return sorted(peers + _refused_neighbours(driver, peers), key=lambda peer: peer["name"])


def _refused_neighbours(driver: Driver, peers: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Former ones that still call, though no configuration names them and no link is left."""
    listed = {peer["address"] for peer in peers}
    return [
        _describe(name, address, *refused)
        for address in driver.refusals
        if (name := driver.roster.name_at(address)) and str(Endpoint(*address)) not in listed
        if (refused := _refusal(driver, address))
    ]


def _describe_link(driver: Driver, link: LinkStatus) -> dict[str, Any]:
    address = cast(Address, link.address)
    state: str = "left" if link.has_left else link.state
    reason = _REASONS[state]
    if state in ("down", "half-open"):
        reason = _send_failure(driver, address) or reason
    if state in ("down", "left") and (refused := _refusal(driver, address)):
        state, reason = refused
    elif state not in ("up", "down", "left") and link.suspect:
        state, reason = "suspect", "has a faulty clock, and is not followed"
    elif state not in ("up", "left") and link.restarting:
        reason = RESTARTING
    peer = _describe(link.name, address, state, reason)
    if link.neighbour and link.estimate:
        peer.update(
            offset_ns=link.neighbour.offset,
            delta_ns=link.neighbour.delta,
            rtt_ns=2 * link.estimate.delay,
            skew_bound_ns=link.skew_bound,
            correction_ns=link.estimate.correction,
        )
    if link.answering:
        software = "kernel" if link.kernel_stamps else "user"
        peer["timestamps"] = "hardware" if link.card_stamps else software
        if driver.cards is not None and not link.card_stamps:
            peer["timestamps_reason"] = _why_not_hardware(link, driver.cards)
    peer["moves"], peer["queueing_ns"] = link.moves, link.queueing
    return peer


def _why_not_hardware(link: LinkStatus, cards: CardClocks) -> str:
    if link.own_card:
        return f"no card of {link.name} stamps this link, and both ends need one"
    if link.peer_card:
        cause = "no card of this node stamps this link both ways"
    else:
        cause = f"neither end offers hardware timestamps, or {link.name} runs an older release"
    to_other_port = cast(Address, link.address)[1] != EVENT_PORT
    return f"{cause}; {ONLY_FOR_PTP}" if cards.any_in_use and to_other_port else cause


def _describe_call(driver: Driver, call: CallStatus) -> dict[str, Any]:
    address = cast(Address | None, call.peer.address)
    if address is None:
        reason = "has a name that does not resolve"
        if is_literal(call.peer.label.rpartition(":")[0].strip("[]")):
            reason = "cannot be reached from the address in `listen`; use IPv4 or IPv6 for both"
        return _describe(call.peer.label, None, "unresolved", reason)
    reason = "does not answer; check that it runs, is reachable and has the same key"
    silent = "down", _send_failure(driver, address) or reason
    if driver.roster.has_left(call):
        silent = "left", _REASONS["left"]
    return _describe(driver.roster.name_of(call), address, *(_refusal(driver, address) or silent))


def _describe(name: str, address: Address | None, state: str, reason: str) -> dict[str, Any]:
    return {
        "name": name,
        "address": address and str(Endpoint(*address)),
        "state": state,
        "reason": reason and f"{name} {reason}",
        **dict.fromkeys(_MEASUREMENTS),
        "timestamps_reason": "",
        "moves": 0,
        "queueing_ns": 0,
    }


def _send_failure(driver: Driver, address: Address) -> str | None:
    error = driver.socket.send_errors.get(address)
    return error and f"gets nothing, as this host refuses to send to it ({error})"


def _refusal(driver: Driver, address: Address) -> tuple[str, str] | None:
    refusal, version, when = driver.refusals.get(address, (None, 0, LONG_AGO))
    if host_now() - when > _REFUSAL_MEMORY:
        return None
    if refusal is Refusal.OTHER_VERSION:
        return "other-version", f"speaks wire version {version}, and this node {wire.VERSION}"
    return "wrong-key", "has the wrong key, or this node has; give both the same key file"


def describe_strangers(driver: Driver, peers: list[dict[str, Any]]) -> dict[str, list[str]]:
    """The hosts that we refuse and that are not among the peers, by the state they would have."""
    listed = {peer["address"] for peer in peers}
    strangers: dict[str, set[str]] = {}
    for address in driver.refusals:
        if str(Endpoint(*address)) not in listed and (refused := _refusal(driver, address)):
            strangers.setdefault(refused[0], set()).add(address[0])
    return {state: sorted(hosts) for state, hosts in strangers.items()}
