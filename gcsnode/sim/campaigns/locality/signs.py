"""What in a node's status makes the daemon report a problem, and what in a view names a member."""

from gcsnode.core.protocol.snapshot import View
from gcsnode.core.status import Status


def complains(status: Status) -> bool:
    return (
        status.reading.condition != "synced"
        or bool(status.suspicion)
        or bool(getattr(status, "troubles", ()))  # the campaign also runs on released cores
        or any(link.state != "up" or getattr(link, "small_mtu", False) for link in status.links)
        or len(status.links) < len(status.calls)
        or any(reference.sample is None for reference in status.references)
    )


def names(view: View, name: str) -> bool:
    """A member that a view lacks is listed as missing."""
    for remark in getattr(view, "remarks", ()):
        if name == remark.name or (remark.trouble, remark.witness) == ("small-mtu", name):
            return True
    for index, node in enumerate(view.nodes):
        if node.name == name:
            speaks = any(each.node == index and not each.objection for each in view.references)
            return bool(node.suspicion) or (node.has_references and not speaks)
    return True
