"""A node's problems on their way to other hosts, which supply the words for the usual ones."""

from collections import Counter
from collections.abc import Iterable, Iterator

from gcsnode.core.protocol.snapshot import View
from gcsnode.daemon.formats import description
from gcsnode.daemon.formats.description import LONG_BYTES, Complaint
from gcsnode.daemon.status.control import Answer
from gcsnode.daemon.status.problems import Problem

_SEVERITIES = ("critical", "warning", "notice")
# The node's time cannot be relied on. All that is in neither list is a warning.
_CRITICAL = (
    *("stalled", "clock-suspect", "not-synced", "isolated", "cut-off", "name-taken"),
    *("step-refused", "reference-jumped", "reference-never-followed", "reference-lost"),
    *("references-disagree", "no-verdict"),
)
_NOTICES = (
    *("no-timestamps", "timestamps-refused", "hardware-timestamps", "hardware-timestamps-unused"),
    *("configuration", "key"),
)

_ASK_THERE = "run `gcsnode status` on a host that has this problem"
_MEND_REFERENCE = "see the nodes that have one, or are missing"
# The problems that many nodes can have at once, so that their words are worth sparing the network.
_WORDS = {
    "not-synced": ("it is not on the cluster's time yet", _ASK_THERE),
    "reference-never-followed": ("the cluster has never followed its reference", _MEND_REFERENCE),
    "reference-lost": ("the cluster has lost its reference", _MEND_REFERENCE),
    "reference-jumped": ("the references have jumped", "check their time"),
    "step-refused": ("the references have jumped by more than `max_step`", _ASK_THERE),
    "reference-voted-out": ("the reference {} is voted out", "mend or remove it"),
    "references-disagree": ("the references disagree, and have no majority", _ASK_THERE),
    "leap-disputed": ("the reference {} differs over a leap second", "check its table of them"),
    "leap-smear-mixed": ("the reference {} smears leap seconds, and others do not", _ASK_THERE),
    "no-verdict": ("the root's last verdict has expired", "look for a lossy link on the way there"),
    "following": (
        "it cannot lock with the others, so it follows them and is not followed",
        "if this lasts, look there for a noisy link or a poor oscillator",
    ),
    "settings-differ": ("its `[sync]` is not that of most members", "give all hosts the same"),
    "no-timestamps": ("the kernel gives no timestamps on some links", _ASK_THERE),
    "peer-down": ("{} does not answer", "check that it runs, can be reached and has the same key"),
    "peer-unresolved": ("{} does not resolve", "check the configuration and the name server"),
    "peer-half-open": ("{} is heard, but does not hear", "check the firewall and the route to it"),
    "peer-unstable": ("the link to {} keeps failing or jumping", "check the cable and that host"),
    "peer-apart": ("the clock of {} is too far off to slew", "wait for the root to reset it"),
    "peer-suspect": ("{} has a faulty clock", "see its own problems"),
    "peer-wrong-key": ("{} has another key", "give it the key file that the others have"),
    "peer-restarting": ("{} keeps restarting", "see `journalctl -u gcsnode` on that host"),
}


def complaints_of(problems: Iterable[Problem]) -> tuple[Complaint, ...]:
    """The worst first. One of each kind comes before any repeat, as not all may fit."""
    seen: Counter[str] = Counter()
    ranked = []
    # A peer that has restarted has the same problem under each of its runs.
    for code, text, fix, subject, _ in dict.fromkeys(problems):
        sentence = f"{text}; {fix}"
        if not fix or len(sentence.encode()) > LONG_BYTES:
            sentence = text
        complaint = Complaint(code, subject, "" if code in _WORDS else sentence)
        ranked.append((seen[code], _rank(code), complaint))
        seen[code] += 1
    return tuple(complaint for *_, complaint in sorted(ranked))


def describe_node(data: bytes) -> Answer:
    """The fields of a node in `network`. They are null for a node that is too old to say."""
    if (said := description.decode(data)) is None:
        return dict.fromkeys(("version", "key_fingerprints", "problems", "more_problems"))
    complaints = sorted(said.complaints, key=lambda complaint: _rank(complaint.code))
    return {
        "version": said.version,
        "key_fingerprints": [each.hex() for each in said.key_fingerprints],
        "problems": [_describe(complaint) for complaint in complaints],
        "more_problems": said.more_complaints,
    }


def key_problems(view: View) -> Iterator[Problem]:
    """For the root, so that an alert can tell of a change of key that was left half done."""
    said = (description.decode(data) for data in {node.description for node in view.nodes})
    if len({each.key_fingerprints for each in said if each}) > 1:
        fix = "see in `gcsnode network` which differ, and make them alike before the next step"
        yield Problem("keys-differ", "the nodes' key files differ", fix, passing=True)


def _describe(complaint: Complaint) -> Answer:
    code, subject, text = complaint
    words, fix = _WORDS.get(code, (f"{code} {{}}", _ASK_THERE))  # a later release may know more
    problem = Problem.from_sentence(code, text, fix)._replace(subject=subject)
    if not text:
        problem = problem._replace(text=words.replace("{}", subject).strip())
    return problem.describe() | {"severity": _SEVERITIES[_rank(code)]}


def _rank(code: str) -> int:
    return 0 if code in _CRITICAL else 2 if code in _NOTICES else 1
