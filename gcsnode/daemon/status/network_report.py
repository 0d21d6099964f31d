"""Describes the whole cluster, from the root's view of it."""

import heapq
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import trio

from gcsnode.core.protocol.snapshot import (
    LinkView,
    MissingNode,
    NodeView,
    ReferenceView,
    Remark,
    View,
)
from gcsnode.core.status import Status
from gcsnode.core.units import PPM, SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.services.budget import Budget
from gcsnode.daemon.status import fleet
from gcsnode.daemon.status.control import Answer, encode
from gcsnode.daemon.status.problems import Problem

_FETCH_SECONDS = 3
_LONGEST_WAIT_SECONDS = 8  # a client gives up after 10
_POLL_SECONDS = 0.02
_STALE_PERIODS = 5
_MOST_FAULTS = 100
_ENTRIES_PER_TURN = 50
_NO_SNAPSHOT = "there is no snapshot yet; `status` says what this node waits for"
_LISTS = ("nodes", "links", "references", "missing", "remarks")


class Findings(NamedTuple):
    """What the root sees in a snapshot."""

    missing: list[Answer]
    faults: list[Answer]  # the worst links
    problems: list[Problem]


class _Written(NamedTuple):
    view: View
    whole: View  # with all who are missing
    lists: bytes  # those members of the reply that do not change with the view's age


@attrs.define(eq=False)
class NetworkReport:
    _driver: Driver
    _writing: trio.Lock = attrs.Factory(trio.Lock)
    _latest: tuple[float, bytes] = float("-inf"), b""  # a reply, and when it was finished
    _written: _Written | None = None
    _findings: tuple[View, Findings] | None = None

    async def write(self, budget: Budget) -> bytes:
        """All who ask while a reply is being made share it, so that they cost no more than one."""
        asked_at = trio.current_time()
        async with self._writing:
            if self._latest[0] <= asked_at:
                await self._await_view(budget)
                reply = await self._reply(budget)
                self._latest = trio.current_time(), reply
            return self._latest[1]

    def findings(self, status: Status) -> Findings | None:
        """None unless this node is a working root."""
        view = status.view
        if view is None or status.parent is not None or self._is_stale(view, status):
            return None
        if self._findings is None or self._findings[0] is not view:
            faulty = (link for link in view.links if link.fault)
            worst = heapq.nlargest(
                _MOST_FAULTS, faulty, lambda link: (link.fault == "alone", abs(link.residual_ns))
            )
            missing = [node._asdict() for node in view.missing]
            faults = [_describe_link(view, link) for link in worst]
            self._findings = view, Findings(missing, faults, [*fleet.key_problems(view)])
        return self._findings[1]

    async def _reply(self, budget: Budget) -> bytes:
        async with budget.turn():
            status = self._driver.status()
        if (view := status.view) is None:
            return encode({"error": _NO_SNAPSHOT})
        if self._written is None or self._written.view is not view:
            async with budget.turn():
                whole = self._driver.roster.complete(view, status, host_now() - self._age(view))
            lists = [
                await _member("nodes", whole, whole.nodes, _describe_node, budget),
                await _member("links", whole, whole.links, _describe_link, budget),
                await _member("references", whole, whole.references, _describe_reference, budget),
                await _member("remarks", whole, whole.remarks, _describe_remark, budget),
            ]
            self._written = _Written(view, whole, b"".join(lists))
        whole, age, stale = self._written.whole, self._age(view), self._is_stale(view, status)

        def describe_missing(_: View, node: MissingNode) -> Answer:
            return node._asdict() | {"age_ns": node.age_ns + age}

        missing = await _member("missing", whole, whole.missing, describe_missing, budget)
        async with budget.turn():
            verdict = _without(whole._asdict(), "round", "time", *_LISTS)
            head = {
                "root": view.nodes[0].name,
                "time_ns": view.time,
                "age_ns": age,
                "stale": stale,
                "verdict": verdict | ({"decision": "out of date"} if stale else {}),
                "asked": status.name,
            }
            return b"".join((json.dumps(head).encode()[:-1], self._written.lists, missing, b"}\n"))

    async def _await_view(self, budget: Budget) -> None:
        driver = self._driver
        async with budget.turn():
            status = driver.status()
        seconds = min(_FETCH_SECONDS + status.policy.period / SECOND, _LONGEST_WAIT_SECONDS)
        with trio.move_on_after(seconds):
            while True:
                if not status.view_is_current:
                    driver.submit(driver.node.handle_view_request)
                    with trio.move_on_after(_FETCH_SECONDS):
                        while driver.status().view is status.view:
                            await trio.sleep(_POLL_SECONDS)
                    status = driver.status()
                if not _predates_joining(status):
                    return
                await trio.sleep(_POLL_SECONDS)
                status = driver.status()

    def _age(self, view: View) -> int:
        return max(0, self._driver.record.time_at(host_now()) - view.time)

    def _is_stale(self, view: View, status: Status) -> bool:
        return self._age(view) > _STALE_PERIODS * status.policy.period


def _predates_joining(status: Status) -> bool:
    """The snapshot on which the root admits nodes, or takes up a reference, shows them before."""
    if (state := status.reading.state) == "starting":
        return False
    nodes = status.view.nodes if status.view else ()
    return not any(node.name == status.name and node.state in (state, "synced") for node in nodes)


async def _member(
    key: str,
    view: View,
    entries: Sequence[Any],
    describe: Callable[[View, Any], Answer],
    budget: Budget,
) -> bytes:
    """`, "key": [...]`, written a little at a time. A thread would hold the interpreter longer."""
    pieces = []
    for start in range(0, len(entries), _ENTRIES_PER_TURN):
        async with budget.turn():
            some = [describe(view, entry) for entry in entries[start : start + _ENTRIES_PER_TURN]]
            pieces.append(json.dumps(some)[1:-1].encode())
    return b', "%s": [%s]' % (key.encode(), b", ".join(pieces))


def _describe_node(view: View, node: NodeView) -> Answer:
    return {
        **_without(node._asdict(), "frequency", "description"),
        "parent": _name(view, node.parent),
        "frequency_ppm": node.frequency / PPM,
        **fleet.describe_node(node.description),
    }


def _describe_link(view: View, link: LinkView) -> Answer:
    between = [_name(view, link.first), _name(view, link.second)]
    return {"between": between, **_without(link._asdict(), "first", "second")}


def _describe_reference(view: View, reference: ReferenceView) -> Answer:
    return {**reference._asdict(), "node": _name(view, reference.node)}


def _describe_remark(_: View, remark: Remark) -> Answer:
    return remark._asdict()


def _name(view: View, index: int | None) -> str | None:
    return view.nodes[index].name if index is not None and index < len(view.nodes) else None


def _without(fields: dict[str, Any], *keys: str) -> Answer:
    return {key: value for key, value in fields.items() if key not in keys}
