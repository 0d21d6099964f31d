import errno
from pathlib import Path

import pytest
import trio

from gcsnode.config.errors import ConfigurationError
from gcsnode.core.units import MICROSECOND, MILLISECOND, SECOND
from gcsnode.daemon.net.cards import clocks
from gcsnode.daemon.net.cards.clocks import CardClocks
from gcsnode.daemon.net.cards.interfaces import Filter, Interfaces, Setting, widen
from tests.daemon.net.cards.models import ONLY_PTP, Card, CardClock, Host, Time


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(clocks, "_LATE_CARD_SECONDS", 0)
    monkeypatch.setattr(clocks, "_SURVEY_SECONDS", 0)


@pytest.fixture
def time():
    return Time()


def arrival_errors(cards, time, interface, clock, count=4):
    errors = []
    for _ in range(count):
        time.now += 100 * MILLISECOND
        truth, card_ns = time.now, clock.read()
        time.now += 25 * MILLISECOND
        cards.expire_comparisons()
        stamp = cards.arrival(interface, card_ns, truth + 10 * MICROSECOND)
        errors.append(stamp and abs(stamp.host_ns - truth))
    return errors


def watch_until(cards, condition):
    async def run():
        with trio.fail_after(20):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(cards.watch, reports.append)
                while not condition():
                    await trio.sleep(0.001)
                nursery.cancel_scope.cancel()

    reports = []
    trio.run(run)
    return reports


def test_each_stamp_is_converted_by_the_clock_of_its_own_card(time):
    host = Host(time, eth0=Card(2, clock=0), eth1=Card(3, clock=1), eth2=Card(4, clock=2))
    with CardClocks(("eth0", "eth1"), False, host) as cards:
        assert arrival_errors(cards, time, 2, host.clocks[0])[-1] <= 8
        assert arrival_errors(cards, time, 3, host.clocks[1])[-1] <= 8
        assert arrival_errors(cards, time, 2, host.clocks[1])[-1] is None
        assert arrival_errors(cards, time, 4, host.clocks[2])[-1] is None
        assert [card["clock"] for card in cards.describe()] == ["/dev/ptp0", "/dev/ptp1"]
        assert cards.problem is None
    assert host.cards["eth2"].changes == 0
    assert host.clocks[0].closed


def test_naming_a_vlan_takes_the_stamps_of_the_card_under_it(time):
    host = Host(time, eth0=Card(2, clock=0), vlan=Card(3, clock=0))
    with CardClocks(("vlan",), False, host) as cards:
        assert arrival_errors(cards, time, 2, host.clocks[0])[-1] <= 8


def test_a_stamp_that_belongs_to_another_datagram_is_refused(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks("auto", False, host) as cards:
        arrival_errors(cards, time, 2, host.clocks[0])
        then, old = time.now, host.clocks[0].read()
        arrival_errors(cards, time, 2, host.clocks[0], count=1)
        assert cards.arrival(2, old, then + MILLISECOND)
        assert cards.arrival(2, old, time.now) is None
        assert cards.departure(2, old, then - MICROSECOND)
        assert cards.departure(2, old, then + MICROSECOND) is None


def test_a_send_stamp_from_before_a_step_is_refused_however_late_it_comes(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks("auto", False, host) as cards:
        arrival_errors(cards, time, 2, host.clocks[0])
        sent, card_ns = time.now, host.clocks[0].read()
        host.clocks[0].step(-SECOND)
        arrival_errors(cards, time, 2, host.clocks[0], count=10)
        assert cards.departure(2, card_ns, sent) is None


@pytest.mark.parametrize(
    ("card", "rights", "words"),
    [
        (Card(2), {}, "stamp datagrams in hardware, as `ethtool -T"),
        (Card(2, 0, ONLY_PTP), {}, "set `listen` to port 319"),
        (Card(2, 0, frozenset({0, 9})), {}, "cannot stamp UDP"),
        (Card(2, 0), {"may_configure": False}, "grant CAP_NET_ADMIN"),
        (Card(2, 0), {"allows_data": False}, "set it to 1 or grant CAP_NET_RAW"),
        (Card(2, 0), {"may_read": False}, "/dev/ptp0, the clock of eth0, cannot be read"),
    ],
)
def test_a_named_card_that_cannot_be_used_is_refused_and_auto_says_why(time, card, rights, words):
    host = Host(time, eth0=card)
    vars(host).update(rights)
    with pytest.raises(ConfigurationError, match=words):
        CardClocks(("eth0",), False, host).__enter__()
    with CardClocks("auto", False, host) as cards:
        assert not cards.any_in_use
        assert words in cards.problem


def test_a_card_may_come_a_little_late_or_be_down_but_a_wrong_name_is_refused(time, monkeypatch):
    host = Host(time, eth0=Card(2, clock=0))
    with pytest.raises(ConfigurationError, match="no interface eht0; name one of lo, eth0"):
        CardClocks(("eht0",), False, host).__enter__()
    host.cards["eth0"].up = False
    with CardClocks(("eth0",), False, host) as cards:
        assert "eth0 is down" in cards.problem
    monkeypatch.setattr(clocks.time, "sleep", lambda _: host.cards.update(eth1=Card(3, clock=0)))
    with CardClocks(("eth1",), False, host) as cards:
        assert cards.any_in_use


def test_a_sandbox_that_hides_the_interfaces_is_explained(time):
    def refuse():
        raise OSError(errno.EAFNOSUPPORT, "Address family not supported by protocol")

    host = Host(time)
    host.names = refuse
    with pytest.raises(ConfigurationError, match="netlink"):
        CardClocks(("eth0",), False, host).__enter__()
    with CardClocks("auto", False, host) as cards:
        assert "netlink" in cards.problem


def test_a_card_that_already_stamps_needs_no_capability(time):
    host = Host(time, eth0=Card(2, 0, ONLY_PTP))
    host.cards["eth0"].setting, host.may_configure = Setting(1, Filter.PTP_EVENTS), False
    with CardClocks(("eth0",), True, host) as cards:
        assert cards.any_in_use


@pytest.mark.parametrize(
    ("current", "offered", "on_ptp_port", "wanted"),
    [
        ((0, 0), {0, 1, 12}, False, (1, 1)),
        ((0, 0), {0, 1, 12}, True, (1, 12)),
        ((1, 1), {0, 1, 12}, True, (1, 1)),  # chronyd needs it all
        ((2, 12), {0, 1, 12}, False, (2, 1)),  # a one-step ptp4l
        ((1, 9), {0, 6, 9, 12}, True, (1, 12)),  # ptp4l over Ethernet
        ((1, 9), {0, 6, 9}, True, None),
        ((1, 15), {0, 1, 12, 15}, True, (1, 1)),  # NTP
    ],
)
def test_what_a_card_stamps_for_others_is_never_taken_away(current, offered, on_ptp_port, wanted):
    assert widen(Setting(*current), frozenset(offered), on_ptp_port) == wanted


@pytest.mark.parametrize("tells_setting", [True, False])
def test_a_card_is_set_once_as_some_drivers_restart_the_link(time, tells_setting):
    host = Host(time, eth0=Card(2, clock=0))
    host.cards["eth0"].tells_setting, surveys = tells_setting, []
    with CardClocks("auto", False, host) as cards:
        names = host.names
        host.names = lambda: surveys.append(1) or names()
        assert watch_until(cards, lambda: len(surveys) > 3) == []
    assert host.cards["eth0"].changes == 1


def test_a_filter_that_ptp4l_narrows_is_widened_again(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks("auto", False, host) as cards:
        host.cards["eth0"].setting = Setting(1, Filter.PTP_EVENTS)
        watch_until(cards, lambda: host.cards["eth0"].changes == 2)
    assert host.cards["eth0"].setting == (1, Filter.ALL)


def test_a_card_that_vanishes_is_reported_and_used_again_when_it_returns(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks(("eth0",), False, host) as cards:
        arrival_errors(cards, time, 2, old := host.clocks[0])
        old.removed = True
        del host.cards["eth0"]
        assert arrival_errors(cards, time, 2, old) == [None] * 4
        assert "no interface eth0" in watch_until(cards, lambda: old.closed)[0]
        host.cards["eth0"], host.clocks[0] = Card(7, clock=0), CardClock(time)
        watch_until(cards, lambda: cards.any_in_use)
        assert arrival_errors(cards, time, 7, host.clocks[0])[-1] <= 8
        assert cards.problem is None


def test_a_clock_that_is_replaced_between_two_surveys_is_opened_anew(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks(("eth0",), False, host) as cards:
        old, host.clocks[0] = host.clocks[0], CardClock(time)
        old.removed = True
        arrival_errors(cards, time, 2, old)
        watch_until(cards, lambda: old.closed)
        assert arrival_errors(cards, time, 2, host.clocks[0])[-1] <= 8


def test_the_real_loopback_interface_cannot_stamp():
    with pytest.raises(ConfigurationError, match=r"lo cannot stamp .* `ethtool -T lo`"):
        CardClocks(("lo",), False, LoopbackOnly()).__enter__()


class LoopbackOnly(Interfaces):
    def names(self):
        return {"lo": super().names()["lo"]}


def test_a_card_that_is_being_reset_and_then_awaits_udev_is_waited_for(time, monkeypatch):
    host, waits = Host(time, eth0=Card(2, clock=0)), []
    abilities = host.abilities

    def busy_at_first(name):
        if not waits:
            raise OSError(errno.EBUSY, "busy")
        host.may_read = len(waits) > 1
        return abilities(name)

    monkeypatch.setattr(host, "abilities", busy_at_first)
    monkeypatch.setattr(clocks.time, "sleep", waits.append)
    with CardClocks(("eth0",), False, host) as cards:
        assert (cards.problem, len(waits)) == (None, 2)


def test_a_bond_that_shows_its_members_clock_is_no_problem_under_auto(time, monkeypatch):
    host = Host(time, bond0=Card(4, clock=0), eth0=Card(2, clock=0))
    change = host.change

    def refuse_the_bond(name, setting):
        if name == "bond0":
            raise OSError(errno.EOPNOTSUPP, "not supported")
        return change(name, setting)

    monkeypatch.setattr(host, "change", refuse_the_bond)
    with CardClocks("auto", False, host) as cards:
        assert ([card["name"] for card in cards.describe()], cards.problem) == (["eth0"], None)


@pytest.mark.parametrize("tells_setting", [True, False])
def test_a_card_that_forgets_its_stamping_with_its_link_is_turned_on_again(time, tells_setting):
    host = Host(time, eth0=(card := Card(2, clock=0)))
    card.tells_setting = tells_setting
    with CardClocks(("eth0",), False, host) as cards:
        card.flap()
        watch_until(cards, lambda: not card.has_forgotten)
        runs = cards._survey._runs
        watch_until(cards, lambda: cards._survey._runs > runs + 3)
    assert card.changes == 2  # a request can disturb a card, so there is no needless one


def test_a_card_that_stamps_no_send_is_told_of_port_319(time):
    host = Host(time, eth0=Card(2, clock=0))
    with CardClocks(("eth0",), False, host) as cards:
        arrival_errors(cards, time, 2, host.clocks[0], count=140)
        assert "none that leave; some cards" in cards.problem
        assert "port 319" in cards.problem
        cards.departure(2, host.clocks[0].read(), time.now)
        assert cards.problem is None


def test_the_kernel_counts_the_changes_of_a_carrier():
    counted = Path("/sys/class/net/lo/carrier_changes").read_text()
    assert Interfaces().carrier_changes("lo") == int(counted)
