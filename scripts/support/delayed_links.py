"""Clusters of real daemons in which some links lead through a relay."""

from collections.abc import Mapping

import attrs

from gcsnode.cluster.layout import Edge, Layout
from gcsnode.cluster.processes import LocalCluster
from gcsnode.config.topology import Topology
from scripts.support.relay import Address, Delay, Filter, Relay

Delays = Mapping[Edge, Delay]  # from the first node to the second; a link needs both directions

# Two triangles, joined by two 20 ms links of which one is 2 ms asymmetric.
WITHIN_SITES = ((0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3))
BETWEEN_SITES = ((0, 3), (1, 4))
TWO_SITES = Topology("two sites", 6, WITHIN_SITES + BETWEEN_SITES)
TWO_SITES_DELAYS: Delays = {
    (0, 3): lambda: 0.022,
    (3, 0): lambda: 0.018,
    (1, 4): lambda: 0.020,
    (4, 1): lambda: 0.020,
}


def route(
    relay: Relay,
    delays: Delays,
    caller: int,
    called: int,
    address: Address,
    carries: Filter = lambda _: True,
) -> Address:
    """Where one node must call to reach another, which listens at `address`."""
    if (caller, called) not in delays:
        return address
    return relay.route(address, delays[caller, called], delays[called, caller], carries)


def delayed_cluster(
    layout: Layout,
    relay: Relay,
    delays: Delays,
    carries: Filter = lambda _: True,
    start_all: bool = True,
) -> LocalCluster:
    """Only the second node of a delayed link knows the first, so that no direct path exists."""
    endpoints, direct, extra = LocalCluster(layout).endpoints, {}, dict(layout.extra)
    for (first, second), asymmetry in layout.asymmetries.items():
        if (first, second) not in delays:
            direct[first, second] = asymmetry
            continue
        host, port = endpoints[first].split(":")
        address = "{}:{}".format(*route(relay, delays, second, first, (host, int(port)), carries))
        extra[second] = f'{extra.get(second, "")}\n[[peer]]\naddress = "{address}"'
    layout = attrs.evolve(layout, asymmetries=direct, extra=extra)
    return LocalCluster(layout, endpoints=endpoints, start_all=start_all)
