import math
import random
from fractions import Fraction

import pytest

from gcsnode import ClockError
from gcsnode.client import page
from gcsnode.client.boot import own_boot
from tests.client.pages import ANCHOR, SECOND, page_bytes, patched, random_record, record


def test_fixed_point_stays_within_a_nanosecond_of_the_formula_for_a_day():
    chance = random.Random(1)
    for _ in range(2_000):
        plan = random_record(chance, ANCHOR)
        elapsed = chance.randrange(chance.choice([10, SECOND, 86_400 * SECOND]))
        host = ANCHOR + elapsed
        steered = min(host, plan.steer_until_host_ns) - ANCHOR
        late = max(0, host - plan.tight_until_host_ns)
        gained = elapsed * Fraction(plan.frequency) + steered * Fraction(plan.steer)
        grown = (elapsed - late) * Fraction(plan.error_growth)
        grown += late * Fraction(plan.late_error_growth)
        assert abs(plan.time_at(host) - (plan.anchor_time_ns + elapsed + math.floor(gained))) <= 1
        assert plan.error_at(host) - (plan.error_ns + math.ceil(grown)) in (0, 1)


@pytest.mark.parametrize(
    ("state", "later"),
    [("synced", "holdover"), ("holdover", "holdover"), ("starting", "starting")],
)
def test_only_synced_changes_with_age(state, later):
    plan = record(state=state)
    assert plan.state_at(plan.fresh_until_host_ns) == state
    assert plan.state_at(plan.fresh_until_host_ns + 1) == later


def test_no_spoiled_byte_gives_another_record():
    good, boot, refusals = page_bytes(record()), own_boot(), 0
    for offset, byte in enumerate(good):
        try:
            found = page.read_page(patched(good, offset, bytes([byte ^ 0x10])), boot, "clock")
        except ClockError:
            refusals += 1
        else:
            assert found == (2, record())
    assert refusals == len(page.MAGIC) + 4 + 8 + page.SLOT_SIZE
