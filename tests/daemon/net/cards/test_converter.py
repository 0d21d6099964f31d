import random

import pytest

from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.daemon.net.cards.converter import CardConverter
from tests.daemon.net.cards.models import CardClock, Time


class Bench:
    def __init__(self, **options):
        self.time = Time()
        self.card = CardClock(self.time, **options)
        self.converter = CardConverter(self.card.compare())
        self.settle()

    def settle(self):
        for _ in range(3):
            self.compare_after(125 * MILLISECOND)

    def compare_after(self, span):
        self.time.now += span
        self.converter.add(self.card.compare())

    def convert(self, before=lambda: None, after=lambda: None, spans=(40, 30, 30, 25)):
        """The error and the uncertainty of a stamp between two events, or None if it is dropped."""
        first, second, third, fourth = (round(span * MILLISECOND) for span in spans)
        self.time.now += first
        before()
        self.time.now += second
        truth, card_ns = self.time.now, self.card.read()
        self.time.now += third
        after()
        self.compare_after(fourth)
        stamp = self.converter.to_host(card_ns)
        return stamp and (abs(stamp.host_ns - truth), stamp.uncertainty_ns)


@pytest.mark.parametrize("rate", [0, -40 * PPM, 1000 * PPM, 0.05])
def test_a_steady_card_converts_to_within_its_tick(rate):
    error, uncertainty = Bench(rate=rate).convert()
    assert error <= 8
    assert uncertainty < 100


def test_a_slow_comparison_shows_in_the_uncertainty():
    bench = Bench(window=700)
    results = [bench.convert() for _ in range(200)]
    assert all(error <= uncertainty for error, uncertainty in results)
    assert max(error for error, _ in results) > 400


@pytest.mark.parametrize("size", [37 * SECOND, -37 * SECOND, -60 * MILLISECOND, 50 * MICROSECOND])
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_step_costs_a_few_stamps(size, when):
    bench = Bench()
    assert bench.convert(**{when: lambda: bench.card.step(size)}) is None
    bench.settle()
    assert bench.convert()[0] <= 8


def test_a_stamp_is_never_placed_beyond_the_last_comparison():
    bench = Bench()
    assert bench.converter.to_host(bench.card.read() + MICROSECOND) is None


def test_a_card_that_stands_still_or_was_left_alone_for_long_converts_nothing():
    assert Bench().convert(spans=(2000, 1, 1, 2000)) is None
    bench = Bench()
    bench.card.steer(-1)
    assert [bench.convert() for _ in range(5)] == [None] * 5


def test_however_the_card_is_steered_and_stepped_the_uncertainty_covers_the_error():
    generator, bench, converted = random.Random(1), Bench(), []

    def disturb():
        size = generator.choice([-1, 1]) * 10 ** generator.uniform(0, 6)
        if generator.random() < 0.5:
            bench.card.step(round(size))
        else:
            bench.card.steer(size / 1e9)

    for _ in range(3000):
        spans = [10 ** generator.uniform(-3, 2) for _ in range(4)]
        if result := bench.convert(**{generator.choice(["before", "after"]): disturb}, spans=spans):
            converted.append(result)
        bench.settle()
    assert all(error <= uncertainty for error, uncertainty in converted)
    assert sum(error > MICROSECOND for error, _ in converted) > 50


def test_a_change_of_rate_that_is_undone_in_the_next_span_is_covered():
    bench, halves = Bench(), (62.5, 0, 0, 62.5)
    rate = bench.card.rate
    bench.convert(lambda: bench.card.steer(rate + 100 * PPM), spans=halves)
    error, uncertainty = bench.convert(lambda: bench.card.steer(rate), spans=halves)
    assert 2 * MICROSECOND < error <= uncertainty
