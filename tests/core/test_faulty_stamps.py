"""A card or a kernel that now and then gives a wrong stamp."""

import pytest

from gcsnode.core.link.stamps import Stamps
from gcsnode.core.units import MICROSECOND, SECOND
from tests.core.stories import Story


@pytest.mark.parametrize("early", [30 * MICROSECOND, 3600 * SECOND])
@pytest.mark.parametrize("victim", [0, 1])
def test_one_arrival_that_is_stamped_too_early_is_no_jump(monkeypatch, early, victim):
    story = Story("line:2").run(20)
    [link] = story.world.hosts[victim].node._neighbourhood.links.values()
    arrived, faults, epochs = Stamps.arrived, [early], story.epochs()

    def faulty(stamps, counter, time, *rest):
        arrived(
            stamps, counter, time - (faults.pop() if faults and stamps is link.stamps else 0), *rest
        )

    monkeypatch.setattr(Stamps, "arrived", faulty)
    story.run(10)
    assert not faults
    assert story.worst_local_skew < MICROSECOND // 5
    assert [notice for _, notice in story.notices if notice.level != "info"] == []
    assert (story.stepped_since(epochs), story.states()) == (set(), {"synced"})
    assert story.invariants.broken == []
