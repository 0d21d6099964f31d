"""What is amiss with which member, by its neighbours' word or the root's."""

from collections import Counter
from collections.abc import Collection

from gcsnode.core.protocol.fields import MAX_NODES
from gcsnode.core.protocol.snapshot import Remark, Trouble
from gcsnode.core.root.network import Network


def gather(network: Network, followers: Collection[int]) -> tuple[Remark, ...]:
    nodes = network.nodes
    remarks = [Remark(nodes[node].name, str(Trouble.FOLLOWS)) for node in sorted(followers)]
    # Of equally common settings the root's come first, and they are the ones in force.
    for usual, _ in Counter(node.settings for node in nodes if node.settings).most_common(1):
        odd = [node for node in nodes if node.settings not in (0, usual)]
        remarks += [Remark(node.name, str(Trouble.ODD_SETTINGS)) for node in odd]
    present = {node.name for node in nodes}
    remarks += [
        remark._replace(witness=node.name)
        for node in nodes
        for remark in node.remarks
        if remark.trouble != Trouble.LEFT or remark.name not in present
    ]
    return tuple(remarks[:MAX_NODES])
