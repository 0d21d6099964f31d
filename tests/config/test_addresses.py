import pytest

from gcsnode.config.addresses import parse_endpoint


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (" Rack1-B ", "rack1-b:7319"),
        ("my_node.example.:1", "my_node.example.:1"),
        ("bücher.example", "xn--bcher-kva.example:7319"),
        ("192.0.2.1:65535", "192.0.2.1:65535"),
        ("[FD00:0::1]:9", "[fd00::1]:9"),
        ("[::1]", "[::1]:7319"),
        ("fe80::1%eth0", "[fe80::1%eth0]:7319"),
        ("::ffff:192.0.2.1", "192.0.2.1:7319"),
        (":9", "[::]:9"),
    ],
)
def test_addresses(text, meaning):
    assert str(parse_endpoint(text, 7319)) == meaning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a host name"),
        ("a..b", "not a host name"),
        ("a:", "bad port"),
        ("a:0", "bad port"),
        ("a:65536", "bad port"),
        ("udp://a:1", "URL"),
        ("7319", "has no host"),
        ("192.0.2", "not an IPv4"),
        ("192.0.2.010", "leading zeros"),
        (":::7319", "not an IPv6"),
        ("a, b", "not one address"),
    ],
)
def test_bad_addresses(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_endpoint(text, 7319)
