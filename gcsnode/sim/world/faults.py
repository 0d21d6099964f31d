"""What each kind of event does to the world."""

from collections.abc import Callable
from typing import Any

import attrs

from gcsnode.core.units import SECOND
from gcsnode.sim.scenarios.scenario import Edge, Event
from gcsnode.sim.scenarios.wires import NO_PATH
from gcsnode.sim.world.scramble import scramble
from gcsnode.sim.world.world import Host, World


def apply(world: World, event: Event) -> None:
    if event.kind in _ON_LINKS:
        _ON_LINKS[event.kind](world, event)
        return
    for index in event.nodes or range(len(world.hosts)):
        _ON_HOSTS[event.kind](world, world.hosts[index], event)


def _kill(world: World, host: Host, event: Event) -> None:
    host.node = None


def _stop(world: World, host: Host, event: Event) -> None:
    world.stop(host)


def _restart(world: World, host: Host, event: Event) -> None:
    if host.oscillator.frozen:
        world.at(world.now + SECOND // 10, _restart, world, host, event)
    else:
        world.start(host, event.amount)


def _pause(world: World, host: Host, event: Event) -> None:
    """As SIGSTOP does: the process stops, and its clock and socket carry on."""
    host.stopped = True
    world.at(world.now + event.duration, _continue, world, host)


def _freeze(world: World, host: Host, event: Event) -> None:
    """As pausing a virtual machine does: its hardware clock stops too."""
    host.oscillator.change(world.now, frozen=True)
    _pause(world, host, event)


def _continue(world: World, host: Host) -> None:
    host.stopped = False
    if host.oscillator.frozen:
        host.inbox.clear()
    host.oscillator.change(world.now, frozen=False)
    world.wake(host)


def _step(world: World, host: Host, event: Event) -> None:
    host.oscillator.change(world.now, jump=event.amount or 0)
    world.wake(host)


def _drift(world: World, host: Host, event: Event) -> None:
    host.oscillator.change(world.now, drift=event.drift)


def _scramble(world: World, host: Host, event: Event) -> None:
    if host.node:
        instances = [other.node.instance for other in world.hosts if other.node]
        # Until it has checked itself, a scrambled node makes packets that a real peer refuses.
        checked = world.now + 48 * world.scenario.sync.probe_interval_ns
        world.through_bytes_until = max(world.through_bytes_until, checked)
        world.corrupted = True
        scramble(host.node, host.random, instances)
        world.wake(host)


def _change_reference(world: World, host: Host, event: Event) -> None:
    for number, source in enumerate(world.sources):
        if source.node == host.index and event.server in (None, source.server):
            world.silent_sources.discard(number)
            if event.kind == "lose_reference":
                world.silent_sources.add(number)
            changes: dict[str, Any] = dict(event.changes)
            error = source.error_at(world.now) if event.amount is None else event.amount
            drift = event.drift or (source.drift if event.amount is None else 0.0)
            world.sources[number] = attrs.evolve(
                source,
                error=error - round(drift * world.now),
                drift=drift,
                path=attrs.evolve(source.path or NO_PATH, **changes) if changes else source.path,
                leap=event.leap or source.leap,
            )


def _lanes(world: World, event: Event) -> list[Edge]:
    """The named link; or the links that leave the named nodes; or all."""
    if event.between is not None:
        return [event.between] if event.one_way else [event.between, event.between[::-1]]
    inside = set(event.nodes)
    return [
        lane for lane in world.lanes if not inside or (lane[0] in inside) != (lane[1] in inside)
    ]


def _cut_or_heal(world: World, event: Event) -> None:
    for lane in _lanes(world, event):
        world.lanes[lane].cut = event.kind == "cut"


def _change_link(world: World, event: Event) -> None:
    changes: dict[str, Any] = dict(event.changes)
    forward = [edge for edge in _lanes(world, event) if world.lanes[edge].sign > 0]
    for edge in [event.between] if event.between else forward:
        lane = world.lanes[edge]
        seen_from_here = lane.wire if lane.sign > 0 else lane.wire.reversed()
        world.set_wire(edge, attrs.evolve(seen_from_here, **changes))


_ON_HOSTS: dict[str, Callable[[World, Host, Event], None]] = {
    "kill": _kill,
    "stop": _stop,
    "restart": _restart,
    "pause": _pause,
    "freeze": _freeze,
    "step": _step,
    "drift": _drift,
    "scramble": _scramble,
    "reference": _change_reference,
    "lose_reference": _change_reference,
}
_ON_LINKS: dict[str, Callable[[World, Event], None]] = {
    "cut": _cut_or_heal,
    "heal": _cut_or_heal,
    "link": _change_link,
}
KINDS = (*_ON_HOSTS, *_ON_LINKS)
