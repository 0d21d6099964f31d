import trio

from gcsnode.daemon.services import budget
from gcsnode.daemon.services.budget import SHARE, Budget


async def test_many_clients_get_the_share_between_them_and_in_turn(autojump_clock, monkeypatch):
    served, rationed = [], Budget()
    monkeypatch.setattr(budget.time, "thread_time", lambda: len(served) / 1000)  # 1 ms a turn

    async def client(number):
        while True:
            async with rationed.turn():
                served.append(number)

    with trio.move_on_after(5):
        async with trio.open_nursery() as nursery:
            for number in range(120):
                nursery.start_soon(client, number)
    assert 0.9 * SHARE < len(served) / 1000 / 5 < SHARE
    assert served[:120] == served[120:240]


async def test_a_lone_client_does_not_wait(autojump_clock):
    rationed = Budget()
    for _ in range(20):
        async with rationed.turn():
            pass
    assert trio.current_time() == 0
