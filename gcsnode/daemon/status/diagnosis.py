"""Finds the problems in a node's state. To add one, yield it here and list it in the manual."""

from collections.abc import Iterator

from gcsnode.config.quantities import exact_duration, format_duration
from gcsnode.core.protocol.snapshot import Trouble
from gcsnode.core.status import Status
from gcsnode.core.units import SECOND
from gcsnode.daemon.clock.host_clock import host_now
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.status.control import Answer
from gcsnode.daemon.status.peer_report import RESTARTING, describe_strangers
from gcsnode.daemon.status.problems import Problem

_MOST_NAMED = 10  # of the cluster's nodes and links, which can fail by the hundred
_MOST_STRANGERS = 3

_LOOK_HERE = "see the problems of its peers and references"
_LOOK_AROUND = f"{_LOOK_HERE}, here or with `gcsnode network`"
_MEND_REFERENCE = "see `gcsnode network` for the nodes that have one, or are missing"
# By the reading's condition: a code, what is wrong, and the fix.
_CONDITIONS = {
    "starting": ("not-synced", "this node is not on the cluster's time yet", _LOOK_AROUND),
    "isolated": ("isolated", "this node has lost all its peers and references", _LOOK_HERE),
    "unverified": (
        "reference-never-followed",
        "the cluster has never followed its reference, so its time may be far from UTC",
        _MEND_REFERENCE,
    ),
    "coasting": ("reference-lost", "the cluster has lost its reference", _MEND_REFERENCE),
}
# By what the root has remarked of this node.
_TROUBLES: dict[str, Problem] = {
    Trouble.FOLLOWS: Problem(
        "following",
        "this node cannot lock with the others, so it follows them and is not followed",
        "if this lasts, look for a noisy link in `gcsnode peers`, or check its oscillator",
        passing=True,
    ),
    Trouble.ODD_SETTINGS: Problem(
        "settings-differ",
        "this node's `[sync]` differs from that of most members, and only the root's applies",
        "give all hosts the same `[sync]`",
        passing=True,
    ),
    Trouble.RESTARTING: Problem(
        "restarting", "this daemon keeps restarting", "see its log for why it ends"
    ),
}
_SMALLER_MTU = "set the route's MTU, or let the tunnel pass ICMP; small pieces do meanwhile"
_REMEMBER_FAILURE = 3600 * SECOND
_SAME_KEY = "give both the same key file"
_PEER_FIXES = {
    "down": "check that it runs, and that the routes and firewalls let UDP pass",
    "unresolved": "check its address in the configuration, and the name server",
    "half-open": "check the firewall and the route to it",
    "unstable": "check the cable, and whether its host is being paused",
    "apart": "wait for the root, and look at `gcsnode network` if this lasts",
    "suspect": "run `gcsnode status` there",
    "wrong-key": _SAME_KEY,
    "other-version": "upgrade the older of the two",
}
_FREE_ADDRESS = "give this host that address, or change it in the configuration"
# For what the daemon's tasks report, where their message has no fix of its own.
_TOPIC_FIXES = {
    "reload": "correct the file and reload, or restart the daemon",
    "configuration": "correct the configuration",
    "chrony": "start chronyd, with a `refclock SOCK` line for that path",
    **dict.fromkeys(("listen", "serve.ntp", "serve.metrics"), _FREE_ADDRESS),
}


def reported_problem(topic: str, sentence: str) -> Problem:
    """The topic, which is usually a key of the configuration, becomes the code."""
    code = topic.replace("_", "-").replace(".", "-")
    fix = _TOPIC_FIXES.get(topic, f"check `{topic}` in the configuration")
    # At boot, chronyd may well start after us.
    return Problem.from_sentence(code, sentence, fix)._replace(passing=topic == "chrony")


def node_problems(driver: Driver, status: Status) -> Iterator[Problem]:
    if not driver.is_running:
        yield Problem("stalled", "the daemon has stopped exchanging probes", "restart it")
    if condition := _CONDITIONS.get(status.reading.condition):
        yield Problem(*condition, passing=True)
    if status.reading.condition == "disputed":
        yield jump_problem(status)
    if driver.failed_at is not None and host_now() - driver.failed_at < _REMEMBER_FAILURE:
        text = "gcsnode has met an error of its own within the last hour, and carried on"
        yield Problem("internal-error", text, "report it, with the traceback from the log")
    if status.clustered and not status.has_verdict and any(link.answering for link in status.links):
        text = f"the last verdict of the root ({status.place.root.name}) has expired"
        fix = "look for a lossy link on the way there, and run `gcsnode status` on the root"
        yield Problem("no-verdict", text, fix, passing=True)
    yield from (_TROUBLES[each] for each in status.troubles if each in _TROUBLES)
    for link in status.links:
        if link.small_mtu:
            text = f"large datagrams vanish on the link from {status.name} to {link.name}"
            yield Problem("small-mtu", text, _SMALLER_MTU, link.name)
    if Trouble.SMALL_MTU in status.troubles and not any(link.small_mtu for link in status.links):
        yield Problem("small-mtu", "large datagrams vanish on a link to this node", _SMALLER_MTU)
    if status.cloned:
        text = f"another node is also named {status.name}"
        yield Problem("name-taken", text, "rename one of them", passing=True)
    if hosts := status.discovery.out_of_reach:
        text = f"this node is cut off from hosts that are up: {', '.join(hosts[:_MOST_STRANGERS])}"
        fix = "check that the routes and firewalls let UDP pass both ways, in any size"
        yield Problem("cut-off", text, fix, passing=True)
    if status.suspicion:
        text = f"no node follows this one, as {status.suspicion}"
        yield Problem("clock-suspect", text, "check this host's clock source and its hypervisor")


def jump_problem(status: Status) -> Problem:
    followed = status.policy.reference
    size = f" by {format_duration(followed.jump)}" if followed and followed.jump else ""
    if followed and followed.refused:
        return Problem(
            "step-refused",
            f"the references have jumped{size}, which is more than `max_step`",
            "mend them, or if they are right, raise `max_step` on the root "
            f"({status.place.root.name}) and restart its daemon",
        )
    return Problem(
        "reference-jumped",
        f"the references have jumped{size}, and the cluster has not followed them",
        "check their time: if the jump lasts for `step_patience`, the cluster steps",
        passing=True,
    )


def peer_problems(driver: Driver, peers: list[Answer]) -> Iterator[Problem]:
    for peer in peers:
        if fix := _PEER_FIXES.get(state := peer["state"]):
            cause = "restarting" if peer["reason"].endswith(RESTARTING) else state
            problem = Problem.from_sentence(f"peer-{cause}", peer["reason"], fix)
            refused = state in ("wrong-key", "other-version")
            yield problem._replace(subject=peer["name"], passing=not refused)
    # Anyone can send these, so however many do, each kind is one problem.
    for state, senders in describe_strangers(driver, peers).items():
        more = ", and others" if len(senders) > _MOST_STRANGERS else ""
        cause = "another key" if state == "wrong-key" else "another wire version"
        text = f"datagrams with {cause} come from {', '.join(senders[:_MOST_STRANGERS])}{more}"
        yield Problem(f"sender-{state}", text, f"{_PEER_FIXES[state]}, or stop the sender")
    kinds = {peer["timestamps"] for peer in peers} - {None}
    if driver.cards and driver.cards.any_in_use and kinds and "hardware" not in kinds:
        text = "no link is measured with hardware timestamps"
        fix = "see `timestamps_reason` in `gcsnode peers --json`"
        yield Problem("hardware-timestamps-unused", text, fix, passing=True)
    fix = "run on a kernel and an interface that offer software timestamps"
    if refusal := driver.socket.stamp_refusal:
        text = f"the kernel refuses to stamp what this node sends ({refusal})"
        yield Problem("timestamps-refused", text, fix)
    if any(peer["timestamps"] == "user" for peer in peers):
        text = "the kernel gives no timestamps on some links, which costs precision"
        yield Problem("no-timestamps", text, fix, passing=True)


def cluster_problems(missing: list[Answer], faults: list[Answer]) -> Iterator[Problem]:
    """Only the root sees every snapshot, so only it has these."""
    fix = "check that it runs and can be reached, or run `gcsnode forget NAME` if it is gone"
    for node in missing[:_MOST_NAMED]:
        text = f"{node['name']} has vanished from the cluster"
        yield Problem("node-missing", text, fix, node["name"], passing=True)
    for link in [link for link in faults if link["fault"] == "alone"][:_MOST_NAMED]:
        first, second = sorted(map(str, link["between"]))
        error = link["residual_ns"] if first == link["between"][0] else -link["residual_ns"]
        yield Problem(
            "link-bad",
            f"the link between {first} and {second} is off by {format_duration(abs(error))}",
            "look for a route or a queue that differs between its two directions, or on "
            f"{first} add {exact_duration(round(-error, -3))} to the `asymmetry` of that peer",
            f"{first} {second}",
            passing=True,
        )
