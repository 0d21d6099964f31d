"""Describes the whole cluster, from the root's view of it."""

import heapq
from typing import Any

import attrs
import trio

from gcsnode.core.protocol.snapshot import LinkView, View
from gcsnode.core.status import Status
from gcsnode.core.units import PPM, SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.status.control import Answer

_FETCH_SECONDS = 3
_LONGEST_WAIT_SECONDS = 8  # a client gives up after 10
_POLL_SECONDS = 0.02
_STALE_PERIODS = 5
_MOST_FAULTS = 100


@attrs.define(eq=False)
class NetworkReport:
    _driver: Driver
    _described: tuple[View, Answer] | None = None
    _faults: tuple[View, list[Answer]] | None = None

    async def describe(self) -> Answer:
        await self._await_view()
        status = self._driver.status()
        if (view := status.view) is None:
            return {"error": "there is no snapshot yet; `status` says what this node waits for"}
        if self._described is None or self._described[0] is not view:
            whole = self._driver.roster.complete(view, status, host_now() - self._age(view))
            self._described = view, await trio.to_thread.run_sync(describe_view, whole)
        described, age = self._described[1], self._age(view)
        stale = self._is_stale(view, status)
        return {
            **described,
            "verdict": described["verdict"] | ({"decision": "out of date"} if stale else {}),
            "missing": [node | {"age_ns": node["age_ns"] + age} for node in described["missing"]],
            "age_ns": age,
            "stale": stale,
        }

    def findings(self, status: Status) -> tuple[list[Answer], list[Answer]] | None:
        """The missing nodes and the worst faulty links. None unless this node is a working root."""
        view = status.view
        if view is None or status.parent is not None or self._is_stale(view, status):
            return None
        if self._faults is None or self._faults[0] is not view:
            faulty = (link for link in view.links if link.fault)
            worst = heapq.nlargest(
                _MOST_FAULTS, faulty, lambda link: (link.fault == "alone", abs(link.residual_ns))
            )
            self._faults = view, [_describe_link(view, link) for link in worst]
        return [node._asdict() for node in view.missing], self._faults[1]

    async def _await_view(self) -> None:
        driver, status = self._driver, self._driver.status()
        seconds = min(_FETCH_SECONDS + status.policy.period / SECOND, _LONGEST_WAIT_SECONDS)
        with trio.move_on_after(seconds):
            while True:
                if not status.view_is_current:
                    driver.submit(driver.node.handle_view_request)
                    with trio.move_on_after(_FETCH_SECONDS):
                        while driver.status().view is status.view:
                            await trio.sleep(_POLL_SECONDS)
                if not _predates_joining(driver.status()):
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


def describe_view(view: View) -> Answer:
    lists = ("nodes", "links", "references", "missing")
    return {
        "root": view.nodes[0].name,
        "time_ns": view.time,
        "verdict": _without(view._asdict(), "round", "time", *lists),
        "nodes": [
            {
                **_without(node._asdict(), "frequency"),
                "parent": _name(view, node.parent),
                "frequency_ppm": node.frequency / PPM,
            }
            for node in view.nodes
        ],
        "links": [_describe_link(view, link) for link in view.links],
        "references": [
            {**each._asdict(), "node": _name(view, each.node)} for each in view.references
        ],
        "missing": [node._asdict() for node in view.missing],
    }


def _describe_link(view: View, link: LinkView) -> Answer:
    between = [_name(view, link.first), _name(view, link.second)]
    return {"between": between, **_without(link._asdict(), "first", "second")}


def _name(view: View, index: int | None) -> str | None:
    return view.nodes[index].name if index is not None and index < len(view.nodes) else None


def _without(fields: dict[str, Any], *keys: str) -> Answer:
    return {key: value for key, value in fields.items() if key not in keys}
