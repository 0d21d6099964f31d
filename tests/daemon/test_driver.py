"""What the daemon's tasks read from the driver. The node behind it is a simulated one."""

import math
from types import SimpleNamespace

import pytest

from gcsnode.core.link.calls import Peer
from gcsnode.daemon.clock.hardware import HardwareClock
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.status import diagnosis
from gcsnode.daemon.status.peer_report import describe_peers
from gcsnode.daemon.status.problems import ProblemLog
from tests.core.stories import Story

PEER = Peer("192.0.2.1:9319", ("192.0.2.1", 9319))


@pytest.fixture
def story():
    return Story("line:2").run(10)


@pytest.fixture
def driver(story, log):
    socket = SimpleNamespace(port=9319, send_errors={}, stamp_refusal=None)
    page = SimpleNamespace(publish=lambda record: None)
    return Driver(story.world.hosts[0].node, HardwareClock(), socket, None, page, log)


def test_a_peer_that_stays_down_is_one_problem_under_one_name(story, driver, log):
    problem_log = ProblemLog(log)
    story.event("kill", 1)
    for _ in range(70):
        status, now = story.run(10).status(0), story.world.now
        status = status._replace(
            links=[link._replace(address=PEER.address) for link in status.links],
            calls=[call._replace(peer=PEER) for call in status.calls],
        )
        driver.roster.note_neighbours(status, now)
        problem_log.update(diagnosis.peer_problems(driver, describe_peers(driver, status)), now)
    assert not status.links
    assert [(line["event"], line["subject"]) for line in log.lines] == [("problem", "n1")]


def test_corrupt_state_gives_the_last_status(driver):
    before, clock = driver.status(), driver.node._clock
    clock.plan = clock.plan._replace(frequency=math.nan)
    assert driver.status() is before
