"""A reference alone, on paths of 10 ms each way. It is judged by the true offset."""

import random
import statistics

import pytest

from gcsnode.core.link.reference import ReferenceLink, ReferenceSettings
from gcsnode.core.link.sample import ReferenceSample
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND

START = 1_800_000_000 * SECOND
PLAN = Plan(0, START, 0.0, 0.0, 0, 0)


class Path:
    def __init__(self, poll, seed=1, queue=MILLISECOND, drift=30 * PPM):
        self.poll, self.queue, self.drift = round(poll * SECOND), queue, drift
        self.reference = ReferenceLink(ReferenceSettings("server", self.poll), identity=1)
        self.random, self.now, self.jump = random.Random(seed), 0, 0
        self.middles = []

    @property
    def record(self):
        return self.reference.record(self.now)

    def truth(self):
        return round(self.now * self.drift) - START + self.jump

    def run(self, seconds, there=lambda: 0, back=lambda: 0):
        """The line's errors, with this much more delay in each direction."""
        errors = []
        for _ in range(round(seconds * SECOND / self.poll)):
            self.now += self.poll
            out, home = (more() + self.random.expovariate(1 / self.queue) for more in (there, back))
            self.middles.append((home - out) / 2)
            time = self.now - self.truth() - round(self.middles[-1])
            uncertainty = 10 * MILLISECOND + round((out + home) / 2)
            self.reference.add(ReferenceSample(self.now, time, uncertainty), PLAN)
            if record := self.record:
                errors.append(abs(record.line.at(self.now) - self.truth()))
        return errors

    def congestion(self):
        return self.random.uniform(20, 60) * MILLISECOND


def test_it_is_sharper_than_a_line_through_the_middles_of_all_samples():
    ours, plain = [], []
    for seed in range(12):
        path = Path(64, seed)
        ours.append(path.run(64 * 60)[-1])
        fitted = statistics.linear_regression(range(60), path.middles)
        plain.append(abs(fitted.intercept + 59 * fitted.slope))
    assert statistics.fmean(ours) < 0.7 * statistics.fmean(plain)


@pytest.mark.parametrize("poll", [2, 64])
@pytest.mark.parametrize("ways", [["there"], ["back"], ["there", "back"]])
def test_ten_minutes_of_congestion_do_not_drag_it(poll, ways):
    path = Path(poll)
    path.run(60 * poll)
    errors = path.run(600, **dict.fromkeys(ways, path.congestion)) + path.run(20 * poll)
    assert max(errors) < 1.5 * MILLISECOND


def test_a_queue_that_builds_up_slowly_does_not_become_usual():
    path = Path(1, queue=100 * MICROSECOND)
    path.run(100)
    began = path.now
    assert max(path.run(600, there=lambda: (path.now - began) / 15_000)) < 2 * MILLISECOND


def test_a_start_in_congestion_is_forgotten_when_it_ends():
    path = Path(16)
    path.run(16 * 40, there=path.congestion)
    assert path.run(16 * 8)[-1] < 1.5 * MILLISECOND


def test_one_impossibly_quick_reply_does_not_devalue_the_others():
    path = Path(16, queue=100 * MICROSECOND)
    path.run(16 * 6)
    path.run(16, there=lambda: -10 * MILLISECOND, back=lambda: -10 * MILLISECOND)
    path.run(16 * 5)
    path.jump = 3 * MILLISECOND
    assert path.run(16 * 5)[-1] < MILLISECOND / 2


def test_a_longer_route_is_taken_soon_if_it_agrees_with_the_line():
    path = Path(16)
    path.run(16 * 40)
    longer = dict.fromkeys(["there", "back"], lambda: 30 * MILLISECOND)
    assert max(path.run(16 * 16, **longer)) < 1.5 * MILLISECOND
    assert path.record.uncertainty > 40 * MILLISECOND


def test_a_route_that_is_longer_one_way_is_taken_after_half_an_hour():
    path = Path(64)
    path.run(64 * 30)
    assert max(path.run(1700, there=lambda: 40 * MILLISECOND)) < 1.5 * MILLISECOND
    path.run(300, there=lambda: 40 * MILLISECOND)
    assert path.record.uncertainty > 30 * MILLISECOND


@pytest.mark.parametrize("samples_before", [10, 60])
@pytest.mark.parametrize("congested", [False, True])
def test_a_jump_is_followed_after_two_samples_and_a_stray_one_is_not(samples_before, congested):
    path = Path(16)
    there = path.congestion if congested else lambda: 0
    path.run(16 * samples_before)
    path.jump = SECOND
    assert path.run(16, there)[0] > 0.9 * SECOND
    path.jump = 0
    assert max(path.run(32, there)) < 2 * MILLISECOND
    path.jump = -86_400 * SECOND
    assert path.run(32, there)[-1] < (70 if congested else 3) * MILLISECOND


@pytest.mark.parametrize("drift", [-5000 * PPM, 400 * PPM])
def test_a_rate_that_no_oscillator_has_is_still_measured(drift):
    path = Path(0.125, queue=100, drift=drift)
    path.run(0.5)
    assert path.record.line.slope == pytest.approx(drift, abs=5 * PPM)


@pytest.mark.parametrize("seed", range(12))
def test_chance_does_not_make_it_forget_a_steady_rate(seed):
    path = Path(1, seed, queue=60 * MICROSECOND)
    path.run(40)
    for _ in range(110):
        path.run(1)
        assert path.record.slope_deviation < 1.5 * PPM
        assert path.record.line.slope == pytest.approx(path.drift, abs=PPM)


def test_it_keeps_up_with_an_oscillator_that_warms_up():
    path = Path(16, queue=60 * MICROSECOND)
    path.run(16 * 60)
    errors = []
    for poll in range(100):  # by 2 ppm in all
        path.jump += round(poll * 0.02 * PPM * path.poll)
        errors += path.run(16)
    assert max(errors) < 80 * MICROSECOND
