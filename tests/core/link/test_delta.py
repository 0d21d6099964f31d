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
    assert values[-1] == delta.settled == 2000
