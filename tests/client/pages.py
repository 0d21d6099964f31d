"""Records, spoiled pages and a writer process for the clock page's tests."""

import os
import random
import struct
import sys
import time
from pathlib import Path

from gcsnode.client import page
from gcsnode.client.boot import own_boot
from gcsnode.client.page import Record
from gcsnode.daemon.clock.page_writer import PageWriter

SECOND = 10**9
ANCHOR = 1_000 * SECOND
DATE = 1_800_000_000 * SECOND


def host_now():
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)


def record(host=ANCHOR, **changes):
    """A clock that is always DATE ahead of the host clock, unless changed."""
    soon, later = host + SECOND, host + 3 * SECOND
    plain = Record(
        "synced", "internal", 7, host, DATE + host, 0.0, 0.0, soon, 1_000, 0.0, soon, 0.0, later
    )
    return plain._replace(**changes)


def random_record(chance, host):
    """Ordinary and extreme values alike."""

    def size(limit):
        return chance.choice([0, limit, chance.randrange(2 ** chance.randint(1, 62))]) % (limit + 1)

    def rate():
        return chance.uniform(-0.1, 0.1) * chance.choice([0, 1, 1e-3, 1e-9])

    def bound():
        growth, until = abs(rate()), host + size(2**62 - host)
        return page.ErrorBound(
            size(2**62), growth, until, growth + chance.choice([abs(rate()), 15])
        )

    origin, timeline = bound(), chance.choice([None, 1, 2**53 - 1])
    return Record(
        state=chance.choice(["synced", "holdover"]),
        source=chance.choice(page.SOURCES),
        epoch=chance.choice([0, 1, 2**32]),
        anchor_host_ns=host,
        anchor_time_ns=size(2**62) * chance.choice([-1, 1]),
        frequency=rate(),
        steer=rate(),
        steer_until_host_ns=host + size(2**62 - host),
        error_ns=origin.error_ns,
        error_growth=origin.growth,
        tight_until_host_ns=origin.tight_until_host_ns,
        late_error_growth=origin.late_growth,
        fresh_until_host_ns=host + 3 * SECOND,
        utc_margin_ns=chance.choice([None, size(2**62)]),
        timeline=timeline,
        cluster=timeline and chance.choice([None, bound()]),
        utc=timeline and chance.choice([None, bound()]),
    )


def page_bytes(content, boot=None, sequence=2):
    data = bytearray(page.encode_header(sequence).ljust(page.PAGE_SIZE, b"\0"))
    start = page.SLOT_OFFSETS[sequence & 1]
    slot = page.encode_slot(sequence, boot or own_boot(), content)
    data[start : start + len(slot)] = slot
    start, extension = page.EXTENSION_OFFSETS[sequence & 1], page.encode_extension(slot, content)
    data[start : start + len(extension)] = extension
    return bytes(data)


def patched(data, offset, patch):
    return data[:offset] + patch + data[offset + len(patch) :]


def unusable_pages():
    """Name: (contents, the kind of refusal, words of the Python reader's message)."""
    good = page_bytes(record())
    other_boot = own_boot()._replace(boot_id=bytes(range(16)))
    return {
        "empty": (b"", "bad page", "truncated"),
        "truncated": (good[: page.LEAST_SIZE - 1], "bad page", "truncated"),
        "foreign": (random.Random(1).randbytes(4096), "bad page", "not a gcsnode clock page"),
        "newer": (patched(good, 8, struct.pack("=I", 2)), "other version", "version 2"),
        "flipped bit": (patched(good, 64 + 40, b"\x06"), "bad page", "damaged"),
        "wrong sequence": (patched(good, 16, struct.pack("=Q", 4)), "bad page", "damaged"),
        "not a number": (page_bytes(record(frequency=float("nan"))), "bad page", "damaged"),
        "negative error": (page_bytes(record(error_ns=-1)), "bad page", "damaged"),
        "other boot": (page_bytes(record(), other_boot), "no time", "another boot"),
        "blank": (page.encode_header(0).ljust(page.PAGE_SIZE, b"\0"), "no time", "no time yet"),
    }


def publish_for_ever(run_dir):
    """The true time is DATE + host. Each record errs by up to its bound, so many step back."""
    writer, chance, parent = PageWriter(run_dir), random.Random(1), os.getppid()
    announced = False
    while os.getppid() == parent:
        host, error = host_now(), chance.randrange(10**6)
        anchor_time = DATE + host + chance.choice([-error, error])
        writer.publish(record(host, anchor_time_ns=anchor_time, error_ns=error))
        if not announced:
            print("publishing", flush=True)
            announced = True


if __name__ == "__main__":
    publish_for_ever(Path(sys.argv[1]))
