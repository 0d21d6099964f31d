"""The paper's section "Conditions and Triggers", against brute force."""

from hypothesis import given, settings
from hypothesis import strategies as draw

from gcsnode.core.link.neighbour import Neighbour
from gcsnode.core.protocol.policy import Rates
from gcsnode.core.steering import controller, triggers

# Small numbers hit the thresholds exactly, where the strictness of each inequality matters.
LINKS = draw.lists(draw.tuples(draw.integers(-60, 60), draw.integers(1, 5)), max_size=5)
RATES = Rates(slow=-300e-6, fast=700e-6, drift=100e-6)
INTERVAL = 125_000_000
quick = settings(max_examples=600, derandomize=True, deadline=None, database=None)


def fast_on(links, level):
    return any(o < -(4 * level + 1) * d for o, d in links) and all(
        o < (4 * level + 3) * d for o, d in links
    )


def slow_on(links, level):
    return any(o > (4 * level - 1) * d for o, d in links) and all(
        o > -(4 * level + 1) * d for o, d in links
    )


@quick
@given(LINKS)
def test_the_triggers_hold_on_exactly_the_levels_of_their_definitions(links):
    assert list(triggers.fast_levels(links)) == [s for s in range(20) if fast_on(links, s)]
    assert list(triggers.slow_levels(links)) == [s for s in range(20) if slow_on(links, s)]


@quick
@given(LINKS)
def test_the_triggers_exclude_each_other(links):
    assert not (triggers.fast_levels(links) and triggers.slow_levels(links))


@quick
@given(LINKS, draw.booleans(), draw.floats(-0.01, 0.01), draw.floats(-0.01, 0.01))
def test_the_rate_obeys_every_trigger_that_the_proofs_use(links, fine, drift, slew):
    neighbours = [Neighbour(offset, delta, drift, 0.0, 0) for offset, delta in links]
    steer = controller.choose_rate(neighbours, RATES, fine=fine, slew=slew, interval=INTERVAL).steer
    assert RATES.slow <= steer <= RATES.fast
    if any(fast_on(links, level) for level in range(20)):
        assert steer == RATES.fast
    elif any(slow_on(links, level) for level in range(1, 20)) or (links and not fine):
        assert steer == RATES.slow


@quick
@given(LINKS)
def test_a_lease_ends_within_half_a_delta_of_its_trigger_whatever_the_neighbours_do(links):
    links = [(offset * 10_000, delta * 10_000) for offset, delta in links]
    neighbours = [Neighbour(offset, delta, 0.0, 0.0, 0) for offset, delta in links]
    mode, _, lease, _ = controller.choose_rate(
        neighbours, RATES, fine=True, slew=0, interval=INTERVAL
    )
    slack = min((delta for _, delta in links), default=0) / 2 + 1
    moved = lease * (RATES.mu + 2 * RATES.drift) - slack
    if mode == "fast":
        assert any(fast_on([(o + moved, d) for o, d in links], level) for level in range(20))
    elif mode == "slow" and moved > 0:
        assert any(slow_on([(o - moved, d) for o, d in links], level) for level in range(20))
