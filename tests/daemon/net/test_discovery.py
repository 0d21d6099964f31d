from gcsnode.core.discovery.listing import MAX_LISTED
from gcsnode.daemon.net.discovery import ListedHosts


def addresses(first, count):
    return [f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in range(first, first + count)]


def test_answers_that_list_only_some_hosts_add_up_whatever_their_order_and_repeats():
    listed, hosts = ListedHosts(), addresses(0, 20)
    listed.add(hosts[:12], now=0)
    assert listed.add(hosts[:7:-1] * 2, now=10) == set(hosts)
    assert listed.add(hosts[:12], now=20) == set(hosts)
    assert listed.add(hosts[:12], now=611) == set(hosts[:12])


def test_endless_new_hosts_push_the_oldest_out():
    listed = ListedHosts()
    for number in range(3):
        answer = addresses(number * 15_000, 15_000)
        hosts = listed.add(answer, now=number)
        assert len(hosts) <= MAX_LISTED
        assert hosts >= set(answer)
    assert len(listed.add(addresses(0, 2 * MAX_LISTED), now=3)) == MAX_LISTED


def test_ipv6_addresses_count_only_where_there_are_no_others():
    assert ListedHosts().add(["fd00::1", "10.0.0.1"], now=0) == {"10.0.0.1"}
    assert ListedHosts().add(["fd00::1"], now=0) == {"fd00::1"}
