"""Stamps an event so that any event that begins later, on any node, gets a larger stamp.

Usage: order_events.py TEXT [RUN_DIR]
"""

import json
import sys

from gcsnode import Clock


def commit(clock: Clock, text: str) -> None:
    stamp = clock.now().latest_ns
    # Nobody may see the event until its stamp is surely in the past.
    clock.wait_until_passed(stamp, timeout=5.0)
    print(json.dumps({"stamp_ns": stamp, "event": text}))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    commit(Clock(*sys.argv[2:]), sys.argv[1])
