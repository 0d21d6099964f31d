"""A driver of the core as one was written for the release: three nodes in virtual time.

It prints how they ended, and the fields that it could read in all that the core handed it.
Given an earlier output, it looks for the fields named there.
"""

import heapq
import itertools
import json
import random
import sys

from gcsnode.core import wire
from gcsnode.core.actions import Judge, Notice, Publish, Send
from gcsnode.core.neighbourhood import Peer
from gcsnode.core.node import Node
from gcsnode.core.parts import Profile
from gcsnode.core.plan import Plan
from gcsnode.core.reference import ReferenceSample, ReferenceSettings
from gcsnode.core.root.judge import judge

SECOND = 10**9
START = 1_800_000_000 * SECOND
DELAY = 50_000
DRIFTS = (20e-6, -35e-6, 5e-6)
OPAQUE = {"body", "job", "streaks"}  # a driver only passes these on

wanted = json.loads(sys.argv[1]) if sys.argv[1:] else None
fields, queue, order, now = {}, [], itertools.count(), 0
nodes, readings, timers, errors = [], {}, {}, []


def note(value, seen, sought):
    if type(value) is tuple:
        for member in value:
            note(member, seen, sought)
        return
    for name in getattr(value, "_fields", ()) if sought is None else sought:
        if hasattr(value, name):
            inner = seen.setdefault(name, {})
            if name not in OPAQUE:
                note(getattr(value, name), inner, sought and sought[name])


def hardware(index):
    return 1000 * SECOND + now + round(now * DRIFTS[index])


def later(delay, function, *arguments):
    heapq.heappush(queue, (now + delay, next(order), function, arguments))


def perform(index, actions):
    node = nodes[index]
    for action in actions:
        note(action, fields, wanted)
        match action:
            case Send(address, packet):
                later(DELAY, deliver, address, index, wire.encode(packet))
                if getattr(packet.body, "timed", False):
                    node.handle_departure(packet, hardware(index), True)
            case Judge(job):
                later(DELAY, hand_back, index, judge(job))
            case Publish(reading):
                readings[index] = reading
            case Notice(level, event, _):
                errors.extend([event] if level == "error" else [])
            case _:
                errors.append(f"an action that this driver does not know: {action}")
    if timers.get(index) != node.wake_at:
        timers[index] = node.wake_at
        later(
            max(0, round((node.wake_at - hardware(index)) / (1 + DRIFTS[index]))) + 2, wake, index
        )


def wake(index):
    if hardware(index) >= nodes[index].wake_at:
        del timers[index]
        perform(index, nodes[index].handle_timer(hardware(index)))


def deliver(index, sender, data):
    arrival = (wire.decode(data), sender, hardware(index), True)
    perform(index, nodes[index].handle_packets(hardware(index), [arrival]))


def hand_back(index, judgement):
    note(judgement, fields, wanted)
    perform(index, nodes[index].handle_judgement(hardware(index), judgement))


def sample():
    taken = ReferenceSample(hardware(1), START + now, 1000)
    perform(1, nodes[1].handle_sample(hardware(1), "truth", taken))
    later(SECOND // 4, sample)


def start(index, plan):
    node = Node(Profile(f"n{index}"), plan, random.Random(now + index))
    peers = [Peer(f"n{other}", other) for other in range(3) if other != index]
    node.configure(peers, [ReferenceSettings("truth", SECOND // 4)] if index == 1 else [])
    return node


def restart(index):
    old, at = readings[index], hardware(index)
    plan = old.plan.steered(at, 0.0, 0)
    nodes[index] = start(index, plan)
    nodes[index].resume(old._replace(plan=plan))
    perform(index, [])


def ask_for_view(index):
    perform(index, nodes[index].handle_view_request(hardware(index)))


for index in range(3):
    at = hardware(index)
    nodes.append(start(index, Plan(at, START + (index + 1) * SECOND, 0.0, 0.0, at, index)))
    perform(index, [])
later(1, sample)
later(15 * SECOND, restart, 2)
later(22 * SECOND, ask_for_view, 2)
while queue[0][0] < 25 * SECOND:
    now, _, function, arguments = heapq.heappop(queue)
    function(*arguments)

ends = [
    {
        "state": reading.state,
        "source": reading.source,
        "error_ns": reading.plan.at(hardware(index)) - (START + now),
        "bound_ns": reading.error_at(hardware(index)),
        "recoveries": nodes[index].recoveries,
        "drops": dict(nodes[index].drops),
    }
    for index, reading in sorted(readings.items())
]
perform(0, nodes[0].handle_suspend(hardware(0), 60 * SECOND))
print(json.dumps({"nodes": ends, "errors": errors, "fields": fields}))
