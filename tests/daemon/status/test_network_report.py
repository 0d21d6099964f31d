import contextlib
import json
from types import SimpleNamespace

import trio

from gcsnode.core.protocol.snapshot import LinkView, NodeView, View
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats.description import Complaint, Description, encode
from gcsnode.daemon.net.roster import Roster
from gcsnode.daemon.status import network_report
from gcsnode.daemon.status.network_report import NetworkReport

SIZE = 1000


def root_of_a_fleet():
    """A driver whose view has a thousand nodes, each with a problem of its own."""
    said = [
        Description("0.3.0", (b"abcd",), (Complaint("peer-down", f"n{n}"),)) for n in range(SIZE)
    ]
    nodes = [NodeView(f"n{n}", 0, "synced", 0, 0, 0.0, 1, 0, "") for n in range(SIZE)]
    nodes = [
        node._replace(description=encode(each)) for node, each in zip(nodes, said, strict=True)
    ]
    links = [LinkView(n, (n + step) % SIZE, 0, 0, 1, 1) for n in range(SIZE) for step in (1, 7)]
    status = SimpleNamespace(
        name="n0",
        view=View(1, 0, "healthy", True, True, 0, 0, 0, tuple(nodes), tuple(links), ()),
        view_is_current=True,
        reading=SimpleNamespace(state="synced"),
        policy=SimpleNamespace(period=5 * SECOND, full_size=SIZE, whole_at=0),
        place=SimpleNamespace(root=nodes[0]),
        links=[],
    )
    record = SimpleNamespace(time_at=lambda _: SECOND)
    return SimpleNamespace(status=lambda: status, record=record, roster=Roster())


class CountedTurns:
    """A budget that notes how many nodes were described in each turn."""

    def __init__(self):
        self.work = []

    @contextlib.asynccontextmanager
    async def turn(self):
        await trio.lowlevel.checkpoint()
        self.work.append(0)
        yield


async def test_a_large_view_is_written_once_for_all_who_ask_and_in_small_steps(monkeypatch):
    def counted(*arguments, describe=network_report._describe_node):
        budget.work[-1] += 1
        return describe(*arguments)

    async def ask():
        replies.append(await report.write(budget))

    monkeypatch.setattr(network_report, "_describe_node", counted)
    report, budget, replies = NetworkReport(root_of_a_fleet()), CountedTurns(), []
    async with trio.open_nursery() as nursery:
        for _ in range(120):
            nursery.start_soon(ask)
    await ask()
    assert sum(budget.work) == SIZE
    assert max(budget.work) <= 50
    assert len(budget.work) < 120
    [reply] = map(json.loads, set(replies))
    assert (len(reply["nodes"]), len(reply["links"]), reply["missing"]) == (SIZE, 2 * SIZE, [])
    assert reply["nodes"][-1]["problems"][0]["text"] == "n999 does not answer"
