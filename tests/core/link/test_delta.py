from gcsnode.core.link.delta import DeltaKeeper
from gcsnode.core.units import MILLISECOND, PPM, SECOND


def test_inflation_dies_down_even_if_the_offset_stays():
    delta = DeltaKeeper()
    delta.inflate(0, MILLISECOND)
    values = []
    for second in range(120):
        delta.update(second * SECOND, None, 1000, MILLISECOND, 1000 * PPM, fine=True)
        values.append(delta.value)
    assert values[4] == MILLISECOND
    assert values == sorted(values, reverse=True)
    assert values[-1] == delta.settled == 1600


def test_delta_is_under_twice_what_the_link_needs():
    for needed in range(100, 10_000, 7):
        delta = DeltaKeeper()
        delta.update(0, None, needed, 0, 1000 * PPM, fine=True)
        assert 1.5 * needed <= delta.value < 2 * needed


def test_under_the_papers_rule_a_gap_closes_about_as_fast_as_the_triggers_can_close_it():
    delta, offset, mu = DeltaKeeper(), 50 * MILLISECOND, 1000 * PPM
    delta.inflate(0, 2 * offset)
    for now in range(0, 65 * SECOND, SECOND // 10):
        delta.update(now, 50_000, 0, offset, mu, fine=False)
        assert offset < 3 * delta.value  # or a higher level would spread it over other links
        offset -= round(mu * SECOND / 10) * (offset > delta.value)
    assert delta.value == 50_000
