"""Takes five turns on something shared with the neighbours, without talking to them.

Usage: time_slots.py TURN TURNS [RUN_DIR]
This node owns the slots whose number is TURN modulo TURNS. Give neighbours different turns.
"""

import json
import sys
import time

from gcsnode import Clock
from gcsnode.client.control import ask

SLOT_NS = 100_000_000


def guard_ns(run_dir: str | None) -> int | None:
    """How far any neighbour's clock can be from ours, or None if that is not known."""
    bounds = [peer["skew_bound_ns"] for peer in ask("peers", run_dir)["peers"]]
    return None if None in bounds else max(bounds, default=0)


def await_slot(clock: Clock, turn: int, turns: int, run_dir: str | None) -> int:
    """Returns a slot of ours once every neighbour's clock has surely reached it too."""
    while True:
        # The clock is read first: it can only be later by the time that the bound is taken.
        slot, elapsed = divmod(clock.time_ns(), SLOT_NS)
        if slot % turns == turn:
            guard = guard_ns(run_dir)
            if guard is not None and elapsed > guard:
                return slot
        time.sleep(0.001)


def main(turn: int, turns: int, run_dir: str | None = None) -> None:
    clock, taken = Clock(run_dir), 0
    while taken < 5:
        slot, worked = await_slot(clock, turn, turns, run_dir), []
        while (reading := clock.now()).time_ns // SLOT_NS == slot:
            worked.append(reading.host_ns)  # real work goes here, and must end within the slot
            time.sleep(0.001)
        if worked:
            taken += 1
            span = {"first_host_ns": worked[0], "last_host_ns": worked[-1]}
            print(json.dumps({"slot": slot, **span}))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:])
