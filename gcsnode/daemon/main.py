"""Starts the daemon's tasks, reloads them on SIGHUP, and ends them on SIGTERM."""

import contextlib
import functools
import math
import random
import signal
import socket
import time
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import trio

from gcsnode import __version__
from gcsnode.client.page import Record
from gcsnode.config.addresses import Endpoint
from gcsnode.config.configuration import Configuration, Reference
from gcsnode.config.errors import ConfigurationError
from gcsnode.config.keys import Keys, load_keys
from gcsnode.config.system_clock import steering_conflict
from gcsnode.core.link.neighbourhood import Peer
from gcsnode.core.link.reference import ReferenceSettings
from gcsnode.core.node import Node
from gcsnode.core.protocol.fields import EPOCH_LIMIT
from gcsnode.core.protocol.plan import Plan
from gcsnode.core.protocol.policy import OUT_OF_RANGE
from gcsnode.core.settings import Profile
from gcsnode.core.units import SECOND, HostTime, LogicalTime, is_recent
from gcsnode.daemon.clock.hardware import HardwareClock
from gcsnode.daemon.clock.host_clock import read_pair
from gcsnode.daemon.clock.system_clock.kernel import KernelClock
from gcsnode.daemon.clock.system_clock.steering import Steering
from gcsnode.daemon.driver import Driver
from gcsnode.daemon.host import systemd
from gcsnode.daemon.host.logs import open_log
from gcsnode.daemon.host.run_folder import RunFolder
from gcsnode.daemon.host.state_file import StateFile
from gcsnode.daemon.net.binding import Binding
from gcsnode.daemon.net.cards.clocks import CardClocks
from gcsnode.daemon.net.cards.interfaces import Interfaces
from gcsnode.daemon.net.cards.ptp import EVENT_PORT
from gcsnode.daemon.net.directory import Directory
from gcsnode.daemon.net.envelope import Envelope
from gcsnode.daemon.net.udp import StampedSocket
from gcsnode.daemon.reference_feed import ReferenceFeed, describe_cluster
from gcsnode.daemon.references.follow import follow_reference
from gcsnode.daemon.references.socket_file import SocketFiles
from gcsnode.daemon.references.sources import Sources
from gcsnode.daemon.services.chrony_feed import feed_chrony
from gcsnode.daemon.services.clockbound import SystemClockBound, serve_clockbound
from gcsnode.daemon.services.ntp_server import serve_ntp
from gcsnode.daemon.status.answers import Answers
from gcsnode.daemon.status.control import ControlServer

_RESUME_WITHIN = 30 * SECOND
_FIRST_SAVE_SECONDS, _SAVE_SECONDS, _LOOK_SECONDS = 15, 600, 5
_DISK_SECONDS = 5
_RELOADABLE = ("peers", "discovery", "references", "key_file", "log_tracking_ns", "warnings")

_Result = TypeVar("_Result")


def run_daemon(load: Callable[[], Configuration]) -> None:
    """Returns after SIGTERM or SIGINT. Raises ConfigurationError if the daemon cannot start."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # an early reload must not end the daemon
    configuration = load()
    keys, serve = load_keys(configuration.key_file), configuration.serve
    log, steering = open_log(configuration.log_level), None
    if configuration.system_clock.steer:
        steering = Steering(KernelClock(), configuration.system_clock.step_above_ns, log)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(RunFolder(configuration.run_dir))
        protocol = stack.enter_context(Binding("listen", configuration.listen, _bind_udp))
        ntp = metrics = None
        if serve.ntp:
            ntp = stack.enter_context(Binding("serve.ntp", serve.ntp, _bind_udp))
        if serve.metrics:
            from gcsnode.daemon.services.http import listen

            metrics = stack.enter_context(Binding("serve.metrics", serve.metrics, listen))
        cards = None
        if choice := configuration.hardware_timestamps:
            on_ptp_port = configuration.listen.port == EVENT_PORT
            cards = stack.enter_context(CardClocks(choice, on_ptp_port, Interfaces()))
        state_file = StateFile(configuration.state_dir, log)
        hardware = HardwareClock(configuration.emulate.drift)
        node = _start_node(configuration, hardware, folder.previous, state_file)
        host, system_time = _read_system_clock(configuration)
        if (recalled := state_file.recall(system_time)) is not None:
            node.recall(recalled - hardware.at(host))
        driver = Driver(node, hardware, protocol.socket, Envelope(keys.secrets), folder, log, cards)
        answers = Answers(driver, steering=steering)
        sockets = stack.enter_context(SocketFiles())
        daemon = _Daemon(configuration, load, driver, answers, state_file, log, sockets)
        trio.run(daemon.run, keys, folder, protocol, ntp, metrics)


def _bind_udp(endpoint: Endpoint) -> StampedSocket:
    return StampedSocket.bind(endpoint.host, endpoint.port)


def _read_system_clock(configuration: Configuration) -> tuple[HostTime, int]:
    host, system_time, _ = read_pair(time.CLOCK_REALTIME)
    return host, system_time + configuration.emulate.offset_ns


def _start_node(
    configuration: Configuration,
    hardware: HardwareClock,
    previous: Record | None,
    state_file: StateFile,
) -> Node:
    # Challenges come from this generator, so it must not be predictable.
    generator, sync = random.SystemRandom(), configuration.sync
    profile = Profile(configuration.name, configuration.priority, sync)
    frequency = state_file.load(OUT_OF_RANGE * sync.max_drift if sync.syntonize else math.inf)
    host, system_time = _read_system_clock(configuration)
    recent = previous and is_recent(previous.anchor_host_ns, host, _RESUME_WITHIN)
    if previous and recent and previous.state != "starting":
        reading = hardware.from_record(previous, host)
        node = Node(profile, reading.plan, generator)
        node.resume(reading)
        return node
    now, start = hardware.at(host), LogicalTime(system_time)
    epoch = generator.randrange(EPOCH_LIMIT // 2)  # readers must not take it for an earlier one
    frequency = (frequency or 0.0) if sync.syntonize else 0.0
    node = Node(profile, Plan(now, start, frequency, 0.0, now, epoch), generator)
    if state_file.expects_reference:
        node.expect_reference()
    return node


@attrs.define(eq=False)
class _Daemon:
    _configuration: Configuration
    _load: Callable[[], Configuration]
    _driver: Driver
    _answers: Answers
    _state_file: StateFile
    _log: Any
    _sockets: SocketFiles
    _peers: list[Peer] = attrs.Factory(list)
    _directory_scope: trio.CancelScope = attrs.Factory(trio.CancelScope)
    _reference_scopes: dict[Reference, trio.CancelScope] = attrs.Factory(dict)
    _sources: Sources = attrs.field(init=False)

    @_sources.default
    def _create_sources(self) -> Sources:
        return Sources(self._configuration.serve, functools.partial(describe_cluster, self._driver))

    async def run(
        self,
        keys: Keys,
        folder: RunFolder,
        protocol: Binding[StampedSocket],
        ntp: Binding[StampedSocket] | None,
        metrics: Binding[socket.socket] | None,
    ) -> None:
        configuration, answers, driver = self._configuration, self._answers, self._driver
        directory = Directory(
            driver.socket.host,
            self._set_peers,
            self._is_answering,
            self._log,
            on_listing=driver.node.discover,
        )
        with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
            async with trio.open_nursery() as nursery:
                self._apply(nursery, directory, configuration, keys)
                nursery.start_soon(driver.run)
                nursery.start_soon(protocol.keep, driver.listen, self._note_problem)
                nursery.start_soon(folder.keep, self._serve_control, self._note_problem)
                nursery.start_soon(answers.watch, self._log)
                nursery.start_soon(self._keep_state)
                nursery.start_soon(self._pet_watchdog)
                if driver.cards is not None:
                    trouble = functools.partial(self._note_problem, "hardware_timestamps")
                    nursery.start_soon(driver.cards.watch, trouble)
                if answers.steering is not None:
                    nursery.start_soon(
                        answers.steering.run,
                        lambda: (driver.record, driver.reading),
                        self._note_problem,
                    )
                if ntp is not None:
                    nursery.start_soon(ntp.keep, self._serve_ntp, self._note_problem)
                if path := configuration.serve.chrony_socket:
                    trouble = functools.partial(self._note_problem, "chrony")
                    limit_ns = configuration.serve.chrony_max_error_ns
                    nursery.start_soon(feed_chrony, path, limit_ns, answers.served_time, trouble)
                if path := configuration.serve.clockbound:
                    trouble = functools.partial(self._note_problem, "serve.clockbound")
                    bound = SystemClockBound(
                        lambda: (driver.record, driver.reading),
                        answers.steering,
                        configuration.serve.clockbound_max_slew,
                    )
                    nursery.start_soon(serve_clockbound, path, bound, trouble)
                if metrics is not None:
                    nursery.start_soon(metrics.keep, self._serve_metrics, self._note_problem)
                name, listen = configuration.name, str(configuration.listen)
                self._log.info("started", name=name, listen=listen, version=__version__)
                systemd.notify("READY=1")
                async for received in signals:
                    if received != signal.SIGHUP:
                        break
                    await self._reload(nursery, directory)
                systemd.notify("STOPPING=1")
                await driver.leave()
                nursery.cancel_scope.cancel()
        with trio.move_on_after(_DISK_SECONDS):
            await self._save_state(with_frequency=True)
        self._log.info("stopped")

    async def _serve_control(self, listener: socket.socket) -> None:
        await ControlServer(listener, self._answers.operations, self._log).run()

    async def _serve_ntp(self, bound: StampedSocket) -> None:
        await serve_ntp(bound, self._answers.served_time, self._count_ntp)

    async def _serve_metrics(self, listener: socket.socket) -> None:
        from gcsnode.daemon.status.metrics import serve_metrics

        await serve_metrics(listener, self._answers.status, self._answers.peers)

    async def _reload(self, nursery: trio.Nursery, directory: Directory) -> None:
        systemd.notify_reloading()
        try:
            with trio.fail_after(_DISK_SECONDS):
                loaded = await _off_the_loop(self._load)
                keys = await _off_the_loop(functools.partial(load_keys, loaded.key_file))
            steered = self._configuration.system_clock  # it stays so until a restart
            if conflict := steering_conflict(steered, loaded.references, chrony_socket=None):
                raise ConfigurationError("system_clock.steer", f"{conflict}, and restart")
        except trio.TooSlowError:
            cause = f"its files could not be read within {_DISK_SECONDS} s"
            self._note_problem("reload", f"the old configuration still runs: {cause}")
        except ConfigurationError as error:
            self._note_problem("reload", f"the old configuration still runs: {error}")
        else:
            old = self._configuration
            new = attrs.evolve(old, **{name: getattr(loaded, name) for name in _RELOADABLE})
            names = [field.name for field in attrs.fields(Configuration)]
            stale = [name for name in names if getattr(new, name) != getattr(loaded, name)]
            problem = f"a change of {', '.join(stale)} needs a restart" if stale else None
            self._note_problem("reload", problem)
            self._apply(nursery, directory, new, keys)
            self._log.info("reloaded", peers=len(new.peers), keys=len(keys.secrets))
        systemd.notify("READY=1")

    def _apply(
        self, nursery: trio.Nursery, directory: Directory, configuration: Configuration, keys: Keys
    ) -> None:
        self._configuration, self._driver.envelope = configuration, Envelope(keys.secrets)
        self._note_problem("configuration", "; ".join(configuration.warnings))
        self._note_problem("key", keys.warning)
        self._answers.note_configuration(configuration)
        self._directory_scope.cancel()
        self._directory_scope = _start(nursery, functools.partial(directory.follow, configuration))
        scopes, feeds = self._reference_scopes, self._answers.feeds
        for gone in set(scopes) - set(configuration.references):
            scopes.pop(gone).cancel()
            for label in gone.labels:
                feeds.pop(label).withdraw()  # what takes its label may have to prove itself by NTS
        self._sockets.keep_only({each.path for each in configuration.references if each.path})
        for reference in set(configuration.references) - set(scopes):
            for label in reference.labels:
                feeds[label] = ReferenceFeed(label, reference, self._driver, self._log)
            own = [feeds[label] for label in reference.labels]
            follow = functools.partial(
                follow_reference, reference, own, self._sources, self._sockets
            )
            scopes[reference] = _start(nursery, follow)
        self._set_peers(self._peers)

    def _set_peers(self, peers: list[Peer]) -> None:
        self._peers = peers
        references = [
            ReferenceSettings(label, each.poll_ns, each.delta_ns)
            for each in self._configuration.references
            for label in each.labels
        ]
        self._driver.node.configure(peers, references)

    def _is_answering(self, label: str) -> bool:
        status = self._driver.status()
        answering = {status.instance, *(link.instance for link in status.links if link.answering)}
        return any(call.instance in answering for call in status.calls if call.peer.label == label)

    def _note_problem(self, topic: str, problem: str | None) -> None:
        self._answers.note_problem(topic, problem)

    def _count_ntp(self, outcome: str) -> None:
        served = outcome == "served"
        (self._driver.traffic if served else self._driver.node.drops)[f"ntp_{outcome}"] += 1

    async def _keep_state(self) -> None:
        frequency_due = trio.current_time() + _FIRST_SAVE_SECONDS
        while True:
            await trio.sleep(_LOOK_SECONDS)
            if await self._save_state(with_frequency=trio.current_time() >= frequency_due):
                frequency_due = trio.current_time() + _SAVE_SECONDS

    async def _save_state(self, with_frequency: bool) -> bool:
        """Writes only if there is news. Returns whether a locked frequency was part of it."""
        reading = self._driver.reading
        locked = with_frequency and self._driver.status().locked
        expects = reading.history.expects_reference
        is_news = expects != self._state_file.expects_reference
        if reading.history.on_reference:
            self._driver.node.recall(None)
            host, system_time = _read_system_clock(self._configuration)
            kept = reading.plan.at(self._driver.hardware.at(host))
            is_news |= self._state_file.note_time(kept, system_time)
        if locked or is_news:
            frequency = reading.plan.frequency if locked else None
            await _off_the_loop(functools.partial(self._state_file.save, frequency, expects))
        return locked

    async def _pet_watchdog(self) -> None:
        while seconds := systemd.watchdog_seconds():
            if self._driver.is_running:
                systemd.notify("WATCHDOG=1")
            await trio.sleep(seconds)


async def _off_the_loop(work: Callable[[], _Result]) -> _Result:
    """A disk that hangs must hold up neither the clock nor the daemon's end."""
    return await trio.to_thread.run_sync(work, abandon_on_cancel=True)


def _start(nursery: trio.Nursery, task: Callable[[], Any]) -> trio.CancelScope:
    scope = trio.CancelScope()

    async def run() -> None:
        with scope:
            await task()

    nursery.start_soon(run)
    return scope
