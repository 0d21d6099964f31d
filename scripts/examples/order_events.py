"""Stamps an event so that any event that begins later gets a larger stamp.

With the scope "utc", that holds on any node. With "cluster", it holds on the same timeline.
"""

import argparse
import json
import sys

from gcsnode import Clock, ClockError, TimelineError


def commit(clock: Clock, scope: str) -> dict:
    while True:
        reading = clock.now()
        stamp, timeline = reading.latest(scope), None if scope == "utc" else reading.timeline
        try:
            # Nobody may see the event until its stamp is surely in the past.
            clock.wait_until_passed(stamp, scope=scope, timeline=timeline, timeout=5.0)
        except TimelineError:
            continue
        return {"stamp_ns": stamp, "timeline": timeline}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    parser.add_argument("run_dir", nargs="?")
    parser.add_argument("--scope", choices=("cluster", "utc"), default="cluster")
    options = parser.parse_args()
    try:
        print(json.dumps({**commit(Clock(options.run_dir), options.scope), "event": options.text}))
    except (ClockError, TimeoutError) as error:
        sys.exit(str(error))
