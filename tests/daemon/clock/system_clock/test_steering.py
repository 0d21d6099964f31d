"""In virtual time, against a model of the kernel. tests/guest has the real one."""

import calendar
import random

import pytest
import trio

from gcsnode.config.errors import ConfigurationError
from gcsnode.core.bounds.reading import Reading
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND
from gcsnode.daemon.clock.hardware import HardwareClock
from gcsnode.daemon.clock.host_clock import LATEST, StampConverter, SteeringHistory
from gcsnode.daemon.clock.system_clock import kernel
from gcsnode.daemon.clock.system_clock.kernel import Claim, KernelClock
from gcsnode.daemon.clock.system_clock.steering import LARGEST_TRIM, Steering
from tests.daemon.clock.system_clock.model_kernel import DAY, ModelKernel, host_now

MIDNIGHT = calendar.timegm((2030, 7, 1, 0, 0, 0)) * SECOND
ERROR = 20 * MICROSECOND


class Host:
    """A logical clock that the test moves, and the system clock that is steered after it."""

    def __init__(self, nursery, log, *, ahead=0, date=MIDNIGHT - 9 * DAY, frequency=37 * PPM):
        self._nursery, self._log, self.history = nursery, log, SteeringHistory()
        self.plan = Plan(host_now(), date, frequency, 0.0, host_now(), 1)
        self.kernel = ModelKernel(date + ahead)
        self.controls = KernelClock(self._adjtimex, self.kernel.read_pair)
        self.news, self.problem, self._killed = {"condition": "synced"}, None, False
        self.error = ERROR

    def _adjtimex(self, timex):
        if not self._killed:
            self.kernel.adjtimex(timex)

    def _read(self):
        now = host_now()
        bound = self.error, 0.0, now, 0.0
        reading = Reading("synced", "internal", self.plan, now, *bound, **self.news)
        return HardwareClock().to_record(reading, now), reading

    def start(self):
        self._killed, self._scope = False, trio.CancelScope()
        self.steering = Steering(self.controls, 100 * MILLISECOND, self._log, self.history)

        async def run():
            with self._scope:
                await self.steering.run(self._read, lambda _, text: setattr(self, "problem", text))

        self._nursery.start_soon(run)
        return self

    async def stop(self, killed=False):
        self._killed = killed
        self._scope.cancel()
        await trio.sleep(0.001)

    def step(self, shift):
        plan = self.plan.steered(host_now(), 0.0, 0)
        self.plan = plan._replace(time=plan.time + shift, epoch=plan.epoch + 1)

    @property
    def offset(self):
        return self.kernel.read_pair().other_ns - self.plan.at(host_now())

    async def worst_offset(self, seconds, steer=None):
        worst = 0
        for _ in range(round(seconds * 8)):
            if steer:
                self.plan = self.plan.steered(host_now(), steer(), SECOND // 2)
            await trio.sleep(1 / 8)
            worst = max(worst, abs(self.offset))
        return worst


@pytest.fixture
async def make_host(nursery, log):
    return lambda **options: Host(nursery, log, **options)


@pytest.mark.parametrize("ahead", [90 * SECOND, -90 * SECOND, 5 * MILLISECOND, -50 * 365 * DAY])
@pytest.mark.parametrize("frequency", [37 * PPM, -1234.5 * PPM])
async def test_a_wrong_clock_is_stepped_once_and_then_kept(
    make_host, autojump_clock, ahead, frequency
):
    host = make_host(ahead=ahead, frequency=frequency).start()
    await trio.sleep(0.1)
    assert await host.worst_offset(20) < 20
    assert host.kernel.steps == [-ahead]
    assert (host.steering.state, host.problem, host.kernel.synchronized) == ("steered", None, True)


@pytest.mark.parametrize("ahead", [3, -9, 40, -700, 999])
async def test_a_small_offset_is_slewed_away_without_overshoot(make_host, autojump_clock, ahead):
    host = make_host(ahead=ahead * MICROSECOND).start()
    for _ in range(64):
        await trio.sleep(1 / 8)
        assert host.offset * ahead / abs(ahead) > -3 * MICROSECOND
    assert abs(host.offset) < 20
    assert host.kernel.steps == []


async def test_without_the_right_it_names_the_fix(make_host, autojump_clock):
    host = make_host()
    host.kernel.permitted = False
    with pytest.raises(ConfigurationError, match=r"system_clock.steer.*CAP_SYS_TIME"):
        host.start()


@pytest.mark.parametrize("condition", ["starting", "unverified", "disputed"])
async def test_only_a_time_that_is_vouched_for_reaches_the_kernel(
    make_host, autojump_clock, condition
):
    host = make_host(ahead=3600 * SECOND)
    host.news["condition"] = condition
    host.start()
    await trio.sleep(10)
    assert (host.kernel.writes, host.steering.state) == (0, "waiting")
    host.news["condition"] = "coasting"
    await trio.sleep(10)
    assert host.kernel.synchronized
    host.news["condition"] = condition
    host.step(DAY)
    await trio.sleep(10)
    assert abs(host.offset + DAY) < MICROSECOND
    assert (host.kernel.synchronized, host.steering.state, host.problem) == (False, "waiting", None)
    host.news["condition"] = "synced"
    await trio.sleep(1)
    assert abs(host.offset) < MICROSECOND


async def test_the_kernel_is_told_the_error_to_utc(make_host, autojump_clock):
    host = make_host().start()
    host.news.update(distance=3 * MILLISECOND, smear=-200 * MILLISECOND)
    await trio.sleep(5.1)
    assert (host.kernel.maxerror, host.kernel.esterror) == (203_021, 21)
    host.news.update(distance=20 * SECOND)
    await trio.sleep(5)
    assert (host.kernel.synchronized, host.problem) == (False, None)


@pytest.mark.parametrize("sign", [1, -1])
async def test_only_a_large_step_of_the_cluster_steps_it_again(make_host, autojump_clock, sign):
    host = make_host().start()
    await trio.sleep(1)
    host.step(sign * 99 * MILLISECOND)
    await trio.sleep(100)
    assert (host.steering.state, host.kernel.synchronized) == ("slewing", True)
    assert host.kernel.maxerror * MICROSECOND > abs(host.offset) > 40 * MILLISECOND
    await trio.sleep(105)
    assert (host.kernel.steps, host.problem) == ([], None)
    assert abs(host.offset) < 100
    host.step(sign * 101 * MILLISECOND)
    await trio.sleep(0.3)
    assert len(host.kernel.steps) == 1
    assert abs(host.offset) < 100


async def test_a_restart_in_the_middle_of_a_slew_does_not_step(make_host, autojump_clock):
    host = make_host().start()
    await trio.sleep(1)
    host.step(-20 * MILLISECOND)
    await trio.sleep(5)
    await host.stop()
    await trio.sleep(3)
    host.start()
    await trio.sleep(40)
    assert (host.kernel.steps, host.problem) == ([], None)
    assert abs(host.offset) < 100


@pytest.mark.parametrize("shift", [9 * MICROSECOND, -300 * MICROSECOND, 50 * MILLISECOND])
@pytest.mark.parametrize("after", [0.3, 0.9, 1.4, 2.1])
async def test_a_kill_leaves_a_slew_that_ends_and_a_sound_frequency(
    make_host, autojump_clock, shift, after
):
    host = make_host().start()
    await trio.sleep(1)
    host.step(shift)
    await trio.sleep(after)
    await host.stop(killed=True)
    await trio.sleep(120)
    trim = host.kernel.rate - host.plan.frequency
    assert abs(trim) <= LARGEST_TRIM * 1.001
    assert abs(host.offset - trim * 120 * SECOND) < 15 * MICROSECOND + abs(shift) / 1000


async def test_a_stop_leaves_the_logical_clocks_own_frequency(make_host, autojump_clock):
    host = make_host(ahead=4 * MICROSECOND).start()
    await trio.sleep(0.1)
    assert host.kernel.rate < host.plan.frequency - PPM
    await host.stop()
    assert host.kernel.rate == pytest.approx(host.plan.frequency, abs=1e-10)
    assert host.kernel.synchronized


@pytest.mark.parametrize(
    ("rate", "limit"), [(2 * PPM, 1), (-SECOND / DAY, 25), (100 * PPM, 200)], ids=str
)
async def test_it_keeps_up_with_a_cluster_that_slews_or_smears(
    make_host, autojump_clock, rate, limit
):
    host = make_host().start()
    assert await host.worst_offset(60, lambda: rate) < limit * MICROSECOND
    assert (host.kernel.steps, host.problem) == ([], None)


async def test_its_own_steering_leaves_the_conversion_of_stamps_alone(make_host, autojump_clock):
    host, generator = make_host().start(), random.Random(1)
    await trio.sleep(1)
    converter, errors = StampConverter(host.kernel.read_pair, host.history), []
    for turn in range(400):
        if turn % 50 == 0:
            host.step(generator.choice([-1, 1]) * generator.choice([8_000, 90_000, 1_200_000]))
        stamp = host.kernel.read_pair()
        await trio.sleep(generator.uniform(0.09, 0.16))
        converter.refresh()
        converted = converter.to_host(stamp.other_ns, LATEST)
        errors.append(None if converted is None else abs(converted - stamp.host_ns))
    kept = sorted(error for error in errors if error is not None)
    assert len(kept) > 390
    assert kept[len(kept) * 9 // 10] < 50


@pytest.mark.parametrize("leap", [1, -1])
@pytest.mark.parametrize("late", [-0.002, 0.4, 70, 3700])
async def test_the_kernel_makes_the_leap_whenever_the_cluster_does(
    make_host, autojump_clock, leap, late
):
    host = make_host(date=MIDNIGHT - 20 * SECOND, ahead=SECOND, frequency=0.0)
    host.news["leap"], host.error = leap, SECOND
    host.start()
    await trio.sleep(20 - (leap < 0) + late)
    host.step(-leap * SECOND)
    host.news["leap"], host.error = 0, ERROR
    await trio.sleep(0.1)
    assert await host.worst_offset(10) < MICROSECOND
    assert (host.kernel.steps, host.problem, host.kernel.status) == ([-SECOND], None, 0)


async def test_a_leap_is_announced_only_on_the_last_day_and_can_be_called_off(
    make_host, autojump_clock
):
    host = make_host(date=MIDNIGHT - DAY - 10 * SECOND)
    host.news["leap"] = 1
    host.start()
    assert await host.worst_offset(20) < MICROSECOND
    assert host.kernel.status == kernel.STA_INS
    host.news["leap"] = 0
    await trio.sleep(1)
    assert host.kernel.status == 0


async def test_a_leap_that_the_kernel_heard_of_too_late_is_stepped(make_host, autojump_clock):
    host = make_host(date=MIDNIGHT - 10 * SECOND, frequency=0.0).start()
    await trio.sleep(9.5)
    host.news["leap"] = 1
    await trio.sleep(0.5)
    host.step(-SECOND)
    await trio.sleep(5)
    assert abs(host.offset) < MICROSECOND


async def after_the_kernels_leap(make_host):
    host = make_host(date=MIDNIGHT - 20 * SECOND)
    host.news["leap"], host.error = 1, SECOND
    host.start()
    await trio.sleep(30)
    host.news["leap"] = 0
    return host


async def test_a_restart_before_the_clusters_leap_keeps_the_kernels(make_host, autojump_clock):
    host = await after_the_kernels_leap(make_host)
    await host.stop()
    host.start()
    await trio.sleep(30)
    host.step(-SECOND)
    host.error = ERROR
    await trio.sleep(2)
    assert (host.kernel.steps, abs(host.offset) < MICROSECOND) == ([], True)


async def test_a_leap_that_never_came_is_admitted_and_then_undone(make_host, autojump_clock):
    host = await after_the_kernels_leap(make_host)
    assert host.kernel.maxerror * MICROSECOND > host.error + SECOND
    host.error = ERROR
    await trio.sleep(1)
    assert host.kernel.steps == [pytest.approx(SECOND, abs=MICROSECOND)]


def start_loop(host):
    modes = kernel.ADJ_STATUS | kernel.ADJ_OFFSET
    host.kernel.adjtimex(kernel.Timex(modes=modes, status=kernel.STA_PLL, offset=30_000))


RIVALS = {
    "chronyd": lambda host: host.controls.set(80 * PPM, Claim(True, 0, 0)),
    "ntpd or timesyncd": start_loop,
    "openntpd": lambda host: host.controls.slew(MILLISECOND),
    "date": lambda host: host.kernel.step(-2 * MILLISECOND),
}


@pytest.mark.parametrize("rival", RIVALS)
async def test_another_program_that_sets_the_clock_is_named_and_undone(
    make_host, autojump_clock, rival
):
    host = make_host().start()
    await trio.sleep(1.1)
    RIVALS[rival](host)
    await trio.sleep(10)
    assert "another program also sets the system clock" in host.problem
    assert abs(host.offset) < 100


async def test_what_an_earlier_daemon_left_going_is_ended_in_silence(make_host, autojump_clock):
    host = make_host()
    start_loop(host)
    host.start()
    await trio.sleep(5)
    assert await host.worst_offset(5) < 100
    assert host.problem is None


async def test_a_clock_that_someone_set_far_off_is_not_stepped_back_but_disowned(
    make_host, autojump_clock
):
    host = make_host().start()
    await trio.sleep(1)
    host.kernel.step(3600 * SECOND)
    await trio.sleep(30)
    assert (len(host.kernel.steps), host.kernel.synchronized) == (1, False)
    assert "restart gcsnode" in host.problem
    assert "another program" in host.problem
    await host.stop()
    host.start()
    await trio.sleep(1)
    assert abs(host.offset) < MICROSECOND


async def test_a_step_of_the_cluster_does_not_take_back_another_programs(make_host, autojump_clock):
    host = make_host().start()
    await trio.sleep(1)
    host.kernel.step(3600 * SECOND)
    await trio.sleep(5)
    host.step(200 * MILLISECOND)
    await trio.sleep(1)
    assert host.kernel.steps == [3600 * SECOND]
    await host.stop()
    before = host.offset
    await trio.sleep(3600)
    assert abs(host.offset - before) < 101 * MILLISECOND


@pytest.mark.parametrize("slept", [SECOND // 2, 3600 * SECOND])
@pytest.mark.parametrize("misread", [400 * MILLISECOND, -1500 * MILLISECOND])
async def test_after_a_suspend_only_the_kernels_error_is_stepped(
    make_host, autojump_clock, slept, misread
):
    host = make_host().start()
    await trio.sleep(1)
    host.kernel.step(slept + misread)
    await trio.sleep(0.3)
    host.step(slept)
    await trio.sleep(1)
    assert host.kernel.steps[1:] == [pytest.approx(-misread, abs=MILLISECOND)]
