"""The filter alone, on a link whose truth is known."""

import math
import pickle
import random

import pytest

from gcsnode.core.link.estimator import BLOCK, Estimator
from gcsnode.core.link.stamps import Sample
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.sim.world.scramble import _Scrambler


def exponential(mean):
    return lambda draw: draw.expovariate(1 / mean)


def normal(deviation):
    return lambda draw: draw.gauss(0, deviation)


TWO_MICROSECONDS = exponential(2 * MICROSECOND)


class Path:
    """Two clocks that are 50 years and 40 ppm apart, and the delays between them."""

    def __init__(self, inward=TWO_MICROSECONDS, outward=None, seed=1, wander=0.0):
        self.inward, self.outward, self.wander = inward, outward or inward, wander
        self.estimator, self.random = Estimator(), random.Random(seed)
        self.now = self.restarts = self.gained = 0
        self.inbound = self.outbound = MILLISECOND
        self.slope, self.errors = 40 * PPM, []

    def truth(self):
        return 1_600_000_000 * SECOND + round(self.gained)

    def run(self, seconds):
        self.errors = []
        for _ in range(seconds):
            self.slope += self.random.gauss(0, self.wander)
            for _ in range(BLOCK):
                self.now += SECOND // BLOCK
                self.gained += self.slope * SECOND / BLOCK
                self.add(self.inbound + round(self.inward(self.random)), upper=True)
                self.add(self.outbound + round(self.outward(self.random)), upper=False)
            self.restarts += self.estimator.update()
            if line := self.estimator.line:
                self.errors.append(line.at(self.now) - self.truth())
        return self

    def add(self, delay, upper):
        self.estimator.add(Sample(self.now, self.truth() + (delay if upper else -delay), upper))

    @property
    def rms(self):
        return math.hypot(*self.errors) / math.sqrt(len(self.errors))

    @property
    def worst(self):
        return max(map(abs, self.errors))


def test_it_finds_offset_slope_and_delay_and_knows_how_well():
    path = Path().run(60)
    assert abs(path.errors[-1]) < 6 * path.estimator.deviation < MICROSECOND / 2
    assert path.estimator.line.slope == pytest.approx(40 * PPM, abs=0.01 * PPM)
    assert path.estimator.delay == pytest.approx(MILLISECOND, abs=MICROSECOND)


@pytest.mark.parametrize(
    ("inward", "outward", "limit"),
    [
        (exponential(10 * MICROSECOND), None, 200),
        (exponential(MILLISECOND), None, 4000),
        (exponential(970 * MICROSECOND), exponential(30 * MICROSECOND), 2500),
        (lambda draw: draw.lognormvariate(11, 1), None, 2000),
        (lambda draw: 20_000 * (draw.paretovariate(1.2) - 1), None, 300),
        (normal(MICROSECOND), None, 200),  # an edge alone leaves 500
    ],
)
def test_it_is_sharp_under_any_noise_and_its_deviation_is_honest(inward, outward, limit):
    path = Path(inward, outward, wander=1.4e-9).run(300).run(400)
    assert path.rms < limit
    assert path.rms / 3 < path.estimator.deviation < 6 * path.rms
    assert path.restarts == 0


def test_a_restless_oscillator_gets_a_short_window():
    path = Path(exponential(10 * MICROSECOND), wander=0.04 * PPM).run(100).run(200)
    assert path.rms < 700


@pytest.mark.parametrize("noise", [exponential(200), exponential(10_000), normal(1000)])
@pytest.mark.parametrize("change", [PPM, -PPM, 50 * PPM])
def test_a_change_of_frequency_is_followed_within_seconds(noise, change):
    path = Path(noise).run(100)
    path.slope += change
    assert path.run(12).run(30).worst < 1.5 * MICROSECOND


def test_a_queue_in_one_direction_does_not_drag_the_offset():
    path = Path(wander=1.4e-9).run(60)
    path.inward = lambda draw: draw.uniform(1, 20) * MILLISECOND
    assert path.run(600).worst < MICROSECOND / 2
    assert path.restarts == 0


@pytest.mark.parametrize("change", [400 * MICROSECOND, -400 * MICROSECOND])
def test_a_new_route_moves_the_line_within_twelve_blocks_and_keeps_its_slope(change):
    path = Path().run(60)
    path.inbound += change
    assert path.run(12).errors[-1] == pytest.approx(change / 2, abs=MICROSECOND)
    assert path.estimator.line.slope == pytest.approx(40 * PPM, abs=0.02 * PPM)
    assert path.restarts == 1


@pytest.mark.parametrize("change", [250 * MICROSECOND, -250 * MICROSECOND])
def test_a_new_route_that_is_close_to_the_noise_is_not_taken_for_a_turn(change):
    path = Path(exponential(120 * MICROSECOND)).run(40)
    path.inbound += change
    assert path.run(40).errors[-1] == pytest.approx(change / 2, abs=10 * MICROSECOND)
    assert path.estimator.slope_deviation < PPM


def test_a_longer_route_with_more_jitter_is_taken_within_a_minute():
    path = Path().run(60)
    path.inbound, path.outbound = 5 * MILLISECOND, 3 * MILLISECOND
    path.inward = path.outward = exponential(200 * MICROSECOND)
    assert path.run(60).errors[-1] == pytest.approx(MILLISECOND, abs=20 * MICROSECOND)


@pytest.mark.parametrize("early", [3 * MICROSECOND, 200 * MICROSECOND, 3600 * SECOND])
@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize("after", [3, 60])
def test_one_stamp_that_is_too_early_does_not_move_the_line(early, upper, after):
    clean, faulty = Path().run(after), Path().run(after)
    faulty.add(MILLISECOND - early, upper)
    assert faulty.run(30).errors == clean.run(30).errors


@pytest.mark.parametrize("early", [200 * MICROSECOND, 3600 * SECOND])
@pytest.mark.parametrize("seed", range(4))
def test_nor_does_one_among_the_very_first(early, seed):
    path = Path(seed=seed)
    path.now = seed * SECOND // 4 + SECOND // 16
    path.gained = path.slope * path.now
    path.add(MILLISECOND - early, upper=True)
    path.now = path.gained = 0
    assert path.run(30).worst < 2 * MICROSECOND


def test_nothing_that_a_peer_sends_grows_its_memory():
    path = Path().run(100)
    usual, draw = len(pickle.dumps(path.estimator)), random.Random(1)
    for _ in range(5000):  # one direction only, so that no block ever closes
        path.add(draw.randrange(SECOND), upper=True)
    assert len(pickle.dumps(path.estimator)) < 1.1 * usual
    path.inward = path.outward = lambda draw: draw.choice([1, -1]) * 2 ** draw.uniform(0, 60)
    assert len(pickle.dumps(path.run(300).estimator)) < 2 * usual


@pytest.mark.parametrize("seed", range(30))
def test_it_recovers_from_any_state_within_a_minute(seed):
    path = Path(seed=seed).run(20)
    scrambler = _Scrambler(random.Random(seed), [1], wild=False)
    tracker = path.estimator._tracker
    scrambler.scramble([path.estimator, tracker, tracker._uppers][seed % 3])
    assert path.run(60).run(5).worst < MICROSECOND
    assert path.estimator.deviation < MICROSECOND
