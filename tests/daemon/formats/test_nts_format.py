import pytest

from gcsnode.daemon.formats import nts
from gcsnode.daemon.formats.nts import Field, Record, Refusal, build_field, build_record

AGREED = build_record(Record.PROTOCOL, b"\0\0") + build_record(Record.CIPHER, b"\0\x0f")
COOKIE = build_record(Record.COOKIE, b"c" * 100, critical=False)
END = build_record(Record.END)
HEADER, IDENTIFIER = bytes(48), build_field(Field.IDENTIFIER, b"i" * 32)


def test_the_key_request_is_that_of_the_standard():
    assert nts.build_key_request().hex(" ", 2) == "8001 0002 0000 8004 0002 000f 8000 0000"


def test_a_grant_is_read_and_limited_to_eight_cookies():
    elsewhere = build_record(Record.SERVER, b"ntp.invalid") + build_record(Record.PORT, b"\1\0")
    unknown = build_record(999, b"?", critical=False)
    grant = nts.parse_key_response(AGREED + unknown + COOKIE * 20 + elsewhere + END)
    assert grant == nts.Grant((b"c" * 100,) * 8, "ntp.invalid", 256)


def test_every_part_of_a_response_is_incomplete():
    whole = AGREED + COOKIE + END
    assert {nts.parse_key_response(whole[:n]) for n in range(len(whole))} == {Refusal.INCOMPLETE}


@pytest.mark.parametrize(
    ("records", "refusal"),
    [
        (build_record(Record.ERROR, b"\0\1"), Refusal.REPORTED_ERROR),
        (AGREED + COOKIE + build_record(Record.WARNING, b"\0\0"), Refusal.REPORTED_ERROR),
        (AGREED + COOKIE + build_record(999), Refusal.UNKNOWN_RECORD),
        (COOKIE, Refusal.NO_AGREEMENT),
        (AGREED.replace(b"\x0f", b"\x1e") + COOKIE, Refusal.NO_AGREEMENT),
        (AGREED, Refusal.NO_COOKIES),
        (AGREED + build_record(Record.COOKIE, bytes(1025)), Refusal.NO_COOKIES),
        (AGREED + COOKIE + build_record(Record.SERVER, b"\x1b[2J"), Refusal.MALFORMED),
        (AGREED + COOKIE + build_record(Record.PORT, b"\0\0"), Refusal.MALFORMED),
        (AGREED + COOKIE * 700, Refusal.TOO_LONG),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_bad_response_is_refused(records, refusal):
    assert nts.parse_key_response(records + END) is refusal


@pytest.mark.parametrize("cookie_bytes", [1, 100, 256, nts.LONGEST_COOKIE_BYTES])
def test_a_request_fits_any_path(cookie_bytes):
    fields = nts.build_request_fields(bytes(32), bytes(cookie_bytes), 7)
    assert len(HEADER + fields + nts.build_authenticator(bytes(16), bytes(16))) <= 1280 - 48


def test_what_follows_the_authenticator_is_ignored():
    authenticator = nts.build_authenticator(b"n" * 13, b"x" * 21)
    sealed = nts.parse_sealed(HEADER + IDENTIFIER + authenticator + IDENTIFIER.upper())
    assert sealed == nts.Sealed(b"i" * 32, HEADER + IDENTIFIER, b"n" * 13, b"x" * 21)
    assert nts.parse_sealed(HEADER + authenticator + IDENTIFIER) is None


def test_a_message_is_at_least_its_tag():
    def parse(length):
        authenticator = nts.build_authenticator(bytes(16), bytes(length))
        return nts.parse_sealed(HEADER + IDENTIFIER + authenticator)

    assert (parse(15), parse(16).ciphertext) == (None, bytes(16))
