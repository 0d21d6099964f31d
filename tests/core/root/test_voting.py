"""The vote alone, on a line of hosts whose clocks all read 0."""

import random
from types import SimpleNamespace

import pytest

from gcsnode.core.protocol.plan import Line
from gcsnode.core.protocol.policy import MAX_REJECTED, Policy
from gcsnode.core.protocol.snapshot import ReferenceRecord
from gcsnode.core.root.voting import vote
from gcsnode.core.settings import SyncSettings
from gcsnode.core.units import MICROSECOND, MILLISECOND, PPM, SECOND

HOUR = 3600 * SECOND


def reference(label, ahead=0, drift=0.0, **fields):
    """Those with the same label have the same source."""
    record = ReferenceRecord(label, Line(0, -ahead, -drift), 0.0, MICROSECOND, 0, 0, 0, 1)
    return record._replace(source=2**30 + int.from_bytes(label.encode()))._replace(**fields)


def fleet(*hosts, on_reference=True, delays=None, deviations=(), **policy):
    """Each host is a list of references."""
    size = len(hosts)
    facts = {"time": 0, "hardware": 0, "frequency": 0.0, "tenure": 60 * SECOND}
    nodes = [
        SimpleNamespace(
            name=f"n{index}",
            references=own,
            has_references=True,
            on_reference=on_reference,
            **facts,
        )
        for index, own in enumerate(hosts)
    ]
    network = SimpleNamespace(
        nodes=nodes,
        edges=[(index, index + 1) for index in range(size - 1)],
        branches=[(index + 1, index) for index in range(size - 1)],
        links=[
            SimpleNamespace(delay=delay, asymmetry=0, delta=0, slope_deviation=0.0)
            for delay in delays or [0] * (size - 1)
        ],
    )
    settings = SyncSettings()
    job = SimpleNamespace(policy=Policy.initial(settings)._replace(**policy), settings=settings)
    return vote(job, network, [0] * size, [0.0] * size, 0.0, 0, None, deviations or [0.0] * size)


def poll(*references, **details):
    return fleet(references, **details)


def winners(result):
    return "".join(sorted({each.record.label for each in result.accepted}))


def covers(result, time):
    return result.followed.doubt >= abs(time - (result.position or 0))


def test_the_majority_wins_wherever_the_cluster_is():
    result = poll(reference("a"), reference("b", SECOND), reference("c", SECOND + 1000))
    assert (winners(result), result.position) == ("bc", SECOND + 500)
    assert (result.objections[0], result.followed.doubt) == (
        "the other references contradict it",
        0,
    )


def test_a_tie_goes_to_the_one_that_is_nearer_and_the_bound_covers_the_other():
    result = poll(reference("a", SECOND), reference("b", 5 * MILLISECOND))
    assert (winners(result), result.followed.rival) == ("b", "a at n0")
    assert "no majority" in result.objections[0]
    assert covers(result, SECOND)


def side(labels, hosts, ahead):
    """So many hosts, which each ask all of these sources."""
    return [[reference(label, ahead) for label in labels]] * hosts


@pytest.mark.parametrize(
    ("here", "away", "stays", "doubts"),
    [
        (("a", 5), ("xy", 1), True, False),
        (("a", 5), ("x", 1), True, False),
        (("abc", 3), ("x", 100), True, False),
        (("ab", 1), ("x", 5), True, True),
        (("a", 1), ("x", 5), True, True),
        (("a", 5), ("xy", 2), True, True),
        (("ab", 100), ("xyz", 3), True, True),
        (("a", 1), ("xy", 2), False, False),
    ],
    ids=lambda value: f"{len(value[0])} at {value[1]}" if isinstance(value, tuple) else "",
)
def test_the_cluster_leaves_its_time_only_if_sources_and_hosts_say_so(here, away, stays, doubts):
    result = fleet(*side(*here, 0), *side(*away, HOUR))
    assert winners(result) == (here if stays else away)[0]
    assert covers(result, HOUR if stays else 0) == doubts == bool(result.followed.rival)
    assert result.outvoted


def test_a_first_time_is_the_stronger_side_s_wherever_the_hosts_clocks_are():
    assert winners(fleet(*side("xy", 1, 0), *side("a", 5, HOUR), on_reference=False)) == "a"


def test_a_host_that_hears_every_shared_server_wrongly_is_out_alone():
    result = fleet(*side("abcd", 1, HOUR), *side("abcd", 2, 0))
    assert ({each.node for each in result.accepted}, result.followed.doubt) == ({1, 2}, 0)


def test_one_that_is_wide_enough_for_both_sides_decides_nothing():
    result = poll(reference("a"), reference("b", SECOND), reference("w", distance=10 * SECOND))
    assert winners(result) == "aw"
    assert SECOND <= result.followed.doubt < 2 * SECOND


@pytest.mark.parametrize("seed", range(200))
def test_wrong_references_that_are_no_majority_of_either_count_never_leave_utc_uncovered(seed):
    generator = random.Random(seed)
    truth, lie = generator.sample([0, HOUR, -HOUR], 2)
    times = {label: generator.choice([truth, truth, lie, 2 * HOUR]) for label in "abcdef"}
    hosts = [
        generator.sample(sorted(times), generator.randint(1, 3))
        for _ in range(generator.randint(1, 9))
    ]
    heard = {label for labels in hosts for label in labels}
    wrong_hosts = sum(
        times[label] != truth for labels in hosts for label in labels * (6 // len(labels))
    )
    wrong_sources = sum(times[label] != truth for label in heard)
    result = fleet(*[[reference(label, times[label]) for label in labels] for labels in hosts])
    is_majority = wrong_hosts > 3 * len(hosts) or 2 * wrong_sources > len(heard)
    assert covers(result, truth) or is_majority


def test_references_agree_within_the_errors_that_they_state():
    result = poll(reference("a"), reference("b", SECOND, distance=SECOND))
    assert (winners(result), result.followed.doubt) == ("ab", 0)


def test_a_precise_one_is_out_once_it_leaves_the_error_that_the_majority_states():
    servers = [[reference("a", distance=100 * MICROSECOND)]] * 5
    assert winners(fleet(*servers, [reference("x", 100 * MICROSECOND)])) == "ax"
    assert winners(fleet(*servers, [reference("x", 130 * MICROSECOND)])) == "a"


def test_two_that_differ_by_too_little_for_a_step_both_count_and_both_are_covered():
    result = poll(reference("a", -100 * MICROSECOND), reference("b", 100 * MICROSECOND))
    assert (winners(result), result.position, result.followed.rival) == ("ab", 0, "")
    assert 100 * MICROSECOND <= result.followed.doubt < 300 * MICROSECOND


def test_one_whose_host_is_behind_a_noisy_link_drags_neither_the_time_nor_the_rate():
    noisy = reference("x", 200 * MICROSECOND, drift=30 * PPM)
    result = fleet([reference("a")], [noisy], deviations=[0.0, 20 * PPM])
    assert winners(result) == "ax"
    assert (abs(result.position) < MICROSECOND, abs(result.rate.value) < 0.01 * PPM) == (True, True)


def test_a_long_link_excuses_a_difference_between_sites_but_none_within_one():
    far = [reference("b", 4 * MILLISECOND)], [reference("c", 4 * MILLISECOND)], [reference("x")]
    result = fleet([reference("a")], *far, delays=[5 * MILLISECOND, 0, 0])
    assert (winners(result), result.followed.doubt) == ("abc", 0)


@pytest.mark.parametrize("ahead", [0, -3 * MILLISECOND], ids=["at once", "after leading"])
def test_one_that_drifts_from_the_majority_is_out_by_its_rate(ahead):
    result = fleet(*side("a", 5, ahead), [reference("x", drift=100 * PPM)])
    assert (winners(result), result.followed.doubt) == ("a", 0)


def test_one_that_has_led_just_beyond_a_noisy_majority_is_out_though_rates_cannot_tell():
    servers = [[reference("a", -MILLISECOND, slope_deviation=50 * PPM)]] * 5
    assert winners(fleet(*servers, [reference("x", drift=100 * PPM)])) == "a"
    near = [reference("y", MILLISECOND)]
    assert winners(fleet(*side("a", 5, HOUR), [reference("x")], near)) == "x"


def test_of_two_that_drift_apart_the_cluster_keeps_to_its_rate_and_covers_the_other():
    result = poll(reference("x", drift=100 * PPM), reference("a"))
    assert winners(result) == "a"
    assert covers(result, 100 * PPM * 2 * SECOND)


def test_one_that_runs_at_a_wild_rate_is_out():
    result = poll(reference("a", drift=500 * PPM), reference("b", SECOND))
    assert (winners(result), result.objections[0], result.void) == (
        "b",
        "it runs +500 ppm off",
        False,
    )


@pytest.mark.parametrize(("excess", "fix"), [(1944, '"1000ppm"'), (-3000, "clock source")])
def test_if_all_run_at_one_wild_rate_the_oscillator_is_blamed(excess, fix):
    result = poll(*[reference(label, drift=-excess * PPM) for label in "abc"])
    assert (winners(result), result.void, result.rejected[1:]) == ("", True, ())
    assert all(
        f"oscillator runs {'+19' if excess > 0 else '-29'}" in each for each in result.objections
    )
    assert fix in result.objections[0]


def test_one_host_s_wild_references_do_not_void_the_others_holdover():
    assert not fleet([], [], [reference(label, drift=900 * PPM) for label in "xy"]).void


def test_those_that_were_voted_out_do_not_take_over_alone_but_are_covered():
    before = fleet(*side("a", 5, 0), *side("xy", 1, HOUR))
    memory = {"rejected": before.rejected, "reference": before.followed}
    result = fleet([], *side("xy", 1, HOUR), **memory)
    assert (winners(result), result.followed.present, covers(result, HOUR)) == ("", False, True)
    assert winners(fleet([], *side("xy", 1, 0), **memory)) == "xy"
    assert winners(fleet([], *side("xy", 2, HOUR), **memory)) == "xy"


def test_the_list_of_the_rejected_is_steady_and_changes_with_each_that_is_voted_out():
    hosts, lists = side("abc", 99, 0), [()]
    for number in range(40):
        hosts.append([reference("a" if number % 9 else f"x{number}", HOUR)])
        hosts.append([reference(f"y{number}", (2 + number) * HOUR)])
        lists.append(fleet(*hosts, rejected=lists[-1]).rejected)
    assert len(set(lists)) == len(lists)
    assert len(lists[-1]) == MAX_REJECTED
    assert fleet(*hosts, rejected=lists[-1]).rejected == lists[-1]


def test_references_with_one_source_have_one_vote_between_them():
    siblings = [reference(label, source=5) for label in "abc"]
    assert winners(poll(*siblings, reference("d", SECOND), reference("e", SECOND))) == "de"
    assert poll(*siblings, reference("d", 100 * MICROSECOND)).position == 50 * MICROSECOND
    assert winners(poll(*[reference(x, SECOND, source=5) for x in "ab"], siblings[2])) == "ab"


def test_a_preferred_reference_overrules_its_own_host_s_others_and_nobody_else():
    tie = poll(reference("s"), reference("p", SECOND))
    memory = {"rejected": tie.rejected, "reference": tie.followed}
    receiver = [reference("s"), reference("p", SECOND, preferred=True)]
    result = fleet(receiver, **memory)
    assert (winners(result), result.followed.doubt) == ("p", 0)
    assert winners(fleet(receiver, *side("a", 2, 0))) == "a"


def test_a_preferred_reference_steers_alone_and_several_vote_as_usual():
    wide = reference("p", MILLISECOND, distance=2 * MILLISECOND, preferred=True)
    result = poll(reference("a"), wide)
    assert (winners(result), result.position, result.followed.label) == (
        "ap",
        MILLISECOND,
        "p at n0",
    )
    everyone = [reference(*each, preferred=True) for each in (("a", HOUR), ("b", 0), ("c", 0))]
    assert winners(poll(*everyone)) == "bc"


def leap_of(result):
    return result.followed.leap, result.followed.dissenter, result.followed.leap_in_doubt


def test_a_leap_second_is_voted_on_as_a_time_is():
    a, b, x, y = reference("a"), reference("b"), reference("x", leap=1), reference("y", leap=1)
    assert leap_of(poll(x, a, b)) == (0, "x at n0", False)
    assert poll(x, a, b).followed.label == "a at n0"
    assert leap_of(poll(x, y, a)) == (1, "a at n0", False)
    assert leap_of(poll(x, a)) == (0, "x at n0", True)
    assert leap_of(fleet([x, y], [a], [a])) == (0, "x at n0", False)
    assert leap_of(fleet([x], [x], [x], [a], [b])) == (0, "x at n0", False)


def test_one_that_smears_has_no_say_in_a_leap_second_and_is_named_beside_plain_ones():
    followed = poll(reference("a", leap=1), reference("b", smeared=True)).followed
    assert (followed.leap, followed.dissenter, followed.smearer) == (1, "", "b at n0")
    assert poll(reference("b", smeared=True)).followed.smearer == ""


@pytest.mark.parametrize("extreme", [2**63 - 1, 2**62])
def test_the_most_that_a_record_can_say_gives_a_vote_that_fits_the_wire(extreme):
    absurd = reference("x", -extreme, distance=extreme, uncertainty=extreme, slope_deviation=1.0)
    result = fleet([absurd], [reference("y", extreme)], [reference("z", -extreme)])
    assert 0 <= result.followed.doubt < 2**63
    assert all(abs(each.correction) < 2**63 for own in result.rulings(0).values() for each in own)
