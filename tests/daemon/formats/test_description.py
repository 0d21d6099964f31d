from hypothesis import given, settings
from hypothesis import strategies as st

from gcsnode.core.protocol import schema
from gcsnode.core.protocol.snapshot import MAX_DESCRIPTION_BYTES
from gcsnode.daemon.formats.description import Complaint, Description, Forgotten, decode, encode

HEALTHY = Description("0.3.0", (b"\1\2\3\4",))
TEXT = st.text(st.characters(), max_size=3) | st.sampled_from(["界" * 200, "\udcff" * 200])


def test_a_healthy_node_takes_14_bytes():
    assert len(encode(HEALTHY)) == 14
    assert decode(encode(HEALTHY)) == HEALTHY


def test_fields_of_a_later_release_are_ignored_and_silence_is_unknown():
    assert decode(schema.pack((*HEALTHY, "more"))) == HEALTHY
    assert decode(b"") is decode(schema.pack(("0.3.0", [b"short"]))) is None


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.builds(Complaint, TEXT, TEXT, TEXT), max_size=12), st.integers(0, 40))
def test_whatever_a_node_has_to_say_fits_and_is_counted(complaints, forgotten):
    said = Description(
        "9" * 99, (b"four",) * 4, tuple(complaints), 0, (Forgotten(2**32 - 1, 3599),) * forgotten
    )
    data = encode(said)
    assert len(data) <= MAX_DESCRIPTION_BYTES
    heard = decode(data)
    assert heard.key_fingerprints == said.key_fingerprints
    assert len(heard.complaints) + heard.more_complaints == len(complaints)
