"""An NTP client: for each place of a pool, it finds a server that answers, and keeps asking it."""

import contextlib
import math
from collections.abc import Callable, Sequence

import attrs
import trio

from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Reference
from gcsnode.core.units import SECOND
from gcsnode.daemon.formats import ntp, ntp_identity
from gcsnode.daemon.net.udp import Address, StampedSocket
from gcsnode.daemon.references.ntp_exchange import (
    SILENCE,
    Answer,
    Protection,
    Unprotected,
    exchange,
)
from gcsnode.daemon.references.ntp_pool import Pool, Resolver, Server, resolve_with_system
from gcsnode.daemon.references.ntp_schedule import Schedule
from gcsnode.daemon.references.sample import Contact, ServerListener
from gcsnode.daemon.references.sources import Loop, Sources

Binder = Callable[[str, int], StampedSocket]

_FIRST_LOOKUP_SECONDS = 1.0
_OUTVOTED_SECONDS = 1800.0  # then a pool tries another server in its place
_FORGERIES = "forged or damaged replies arrive beside the true ones, and are refused"


async def follow_ntp(
    reference: Reference,
    listeners: Sequence[ServerListener],
    sources: Sources,
    resolve: Resolver = resolve_with_system,
    bind: Binder = StampedSocket.bind,
) -> None:
    if (name := reference.address) is None:
        raise ValueError(f"incomplete reference: {reference}")

    def create(address: Address) -> Server:
        protection: Protection = Unprotected(address)
        if reference.nts:
            from gcsnode.daemon.references.nts_session import NtsSession  # needs the extra

            protection = NtsSession(reference, name.host, address, resolve)
        return Server(address, Schedule(reference.poll_ns / SECOND), protection)

    pool = Pool(name, len(listeners), resolve, create)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(pool.keep_filled)
        with trio.move_on_after(_FIRST_LOOKUP_SECONDS):
            await pool.first_lookup_ended.wait()
        for place, listener in enumerate(listeners):
            nursery.start_soon(_Poller(reference, name, pool, place, listener, sources, bind).run)


@attrs.define(eq=False)
class _Poller:
    _reference: Reference
    _name: Endpoint
    _pool: Pool
    _place: int
    _listener: ServerListener
    _sources: Sources
    _bind: Binder
    _closer: contextlib.ExitStack = attrs.Factory(contextlib.ExitStack)
    _open: tuple[StampedSocket, Address] | None = None
    _counted: Server | None = None  # the last that gave a sample

    async def run(self) -> None:
        with self._closer:
            while True:
                server = self._pool.choose(self._place)
                if server is None:
                    self._listener.trouble(self._pool.why_none)
                    await self._pool.changed()
                elif server.schedule.due_at > trio.current_time():
                    with trio.move_on_at(server.schedule.due_at):
                        await self._pool.changed()
                else:
                    await self._poll(server)

    async def _poll(self, server: Server) -> None:
        schedule = server.schedule
        refusals: list[ntp.Refusal] = []
        await trio.lowlevel.checkpoint()  # a request that fails at once has none
        schedule.asked_at = trio.current_time()
        outcome = await self._ask(server, refusals)
        server.refused += len(refusals)
        if isinstance(outcome, Answer):
            self._take(server, outcome, ntp.Refusal.NOT_AUTHENTIC in refusals)
        else:
            self._miss(server, outcome)
        interval_ns = round(schedule.interval_seconds * SECOND)
        address = str(Endpoint(*server.time_address))
        self._listener.polled(Contact(address, interval_ns, schedule.reach, server.refused))

    async def _ask(self, server: Server, refusals: list[ntp.Refusal]) -> Answer | ntp.Refusal | str:
        target = await server.protection.prepare()
        if isinstance(target, str):
            return target
        server.named_address = target
        # A port is kept while it works, as another port may take another route with another delay.
        if self._open is None or self._open[1] != target or not server.schedule.is_answering:
            self._closer.close()
            self._open = None
            try:
                # For port 0 the kernel picks one at random.
                socket = self._bind("::" if ":" in target[0] else "0.0.0.0", 0)
            except OSError as error:
                return f"cannot open a socket: {error.strerror}"
            self._open = self._closer.enter_context(socket), target
        wait = server.schedule.wait_seconds
        return await exchange(*self._open, server.version, server.protection, refusals, wait)

    def _take(self, server: Server, answer: Answer, beside_forgeries: bool) -> None:
        source = self._sources.identify(server.time_address, answer.reply)
        if isinstance(source, Loop):
            if self._counted is server:
                self._counted = None
                self._listener.withdraw()
            self._miss(server, source.reason)
            return
        server.schedule.answered(trio.current_time() - server.schedule.asked_at)
        self._counted = server
        sample = answer.sample._replace(
            server=str(Endpoint(*server.time_address)),
            source=source,
            smeared=ntp_identity.is_smearing(self._name.host, answer.reply),
            caveat=_FORGERIES if beside_forgeries else "",
        )
        self._listener.sample(sample)
        if self._reference.pool > 1:
            self._replace_if_outvoted(server)

    def _miss(self, server: Server, outcome: ntp.Refusal | str) -> None:
        schedule = server.schedule
        if outcome is ntp.Refusal.SLOW_DOWN:
            schedule.told_to_slow_down()
        else:
            schedule.missed()
        server.denied = outcome is ntp.Refusal.DENIED
        if outcome == SILENCE:
            if schedule.is_answering:
                return  # a lost packet is no news
            if not self._reference.nts:  # an old server may ignore a version that it does not know
                server.version = 3 if server.version == 4 else 4
        reason = outcome if isinstance(outcome, str) else f"refused a reply: {outcome.value}"
        self._listener.trouble(reason)

    def _replace_if_outvoted(self, server: Server) -> None:
        now = trio.current_time()
        is_out = self._listener.is_voted_out()
        server.contradicted_at = min(server.contradicted_at, now) if is_out else math.inf
        if now - server.contradicted_at > _OUTVOTED_SECONDS:
            self._pool.replace(self._place)
