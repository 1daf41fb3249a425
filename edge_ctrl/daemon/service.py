"""The daemon's life: hold the store, stay connected, reload, and stop cleanly."""

import asyncio
import contextlib
import gc
import signal
import time
from pathlib import Path

import structlog

from edge_ctrl.config import Config, load_config
from edge_ctrl.daemon import scales
from edge_ctrl.daemon.connection import Connection, endpoint_of
from edge_ctrl.daemon.custody.keeper import Custody
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.observing import observe
from edge_ctrl.daemon.systemd import notify
from edge_ctrl.daemon.threads import Threads, make_threads_cheap
from edge_ctrl.doctor.desk import Desk
from edge_ctrl.errors import UsageError
from edge_ctrl.store.change import Change
from edge_ctrl.store.database import StandbyError, StoreError
from edge_ctrl.store.location import Location
from edge_ctrl.store.strangers import read_strangers, save_strangers

log = structlog.get_logger()

TICK = 0.5
NEEDS_RESTART = ("state_dir", "postgres", "http", "members")


class Service:
    def __init__(
        self, config: Config, member: str, *, take_over: bool, verbose: bool, afresh: bool = False
    ) -> None:
        self._afresh = set(config.tools_of(member) if afresh else ())
        self._member, self._verbose = member, verbose
        self._health = Health(config, config.tools_of(member), Location.of(config, member))
        self._health.problems.update(store="not opened yet", broker="not connected yet")
        self._connection = Connection(self._health, endpoint_of(config, member), take_over)
        self._desk = Desk(self._health, self._connection, member)
        self._reload = asyncio.Event()
        self._started = False

    async def run(self) -> None:
        """Returns when told to stop. Raises a Failure that waiting cannot cure."""
        loop, health = asyncio.get_running_loop(), self._health
        make_threads_cheap()
        main = asyncio.ensure_future(self._serve())
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, lambda: main.cancelling() or main.cancel())
        loop.add_signal_handler(signal.SIGHUP, self._reload.set)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        while not main.done():
            health.beat = time.monotonic()
            notify(f"WATCHDOG=1\nSTATUS={'; '.join(health.problems.values()) or 'online'}")
            await asyncio.wait([main], timeout=TICK)
        notify("STOPPING=1")
        if not main.cancelled():
            main.result()
        log.info("stopped")

    async def _serve(self) -> None:
        health = self._health
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(health.location.lock())
            stack.callback(self._desk.close)
            if health.config.http:
                from edge_ctrl.web import serve

                await stack.enter_async_context(serve(health))
            while True:
                try:
                    await self._with_store()
                except StoreError as error:
                    self._store_failed(error)
                await asyncio.sleep(TICK)

    def _store_failed(self, error: StoreError) -> None:
        """Unacknowledged messages stay with the broker until the store is back."""
        if self._health.problems.get("store") != str(error):
            if isinstance(error, StandbyError):
                log.info("standing by", cause=str(error))
            else:
                self._health.totals["store_failures"] += 1
                log.error("the store failed; messages wait in the broker", cause=str(error))
        self._health.problems["store"] = str(error)
        notify("READY=1")

    async def _with_store(self) -> None:
        health = self._health
        store = await Threads().run(lambda: health.location.writer(leased=True))
        with contextlib.ExitStack() as stack:
            stack.callback(store.close)
            await self._desk.open()
            store.probe()
            try:
                async with asyncio.TaskGroup() as tasks:
                    engine = Engine(store, health.location, health.config, tasks)
                    stack.callback(engine.close)
                    engine.on_commit = self._committed
                    tasks.create_task(self._keep_house(engine))
                    await self._start(engine)
                    await self._serve_reloads(engine, tasks)
            except ExceptionGroup as group:
                raise _first(group) from None
            except asyncio.CancelledError:
                with contextlib.suppress(StoreError):
                    store.beat()
                    save_strangers(store.database, health.strangers)
                raise

    async def _start(self, engine: Engine) -> None:
        health = self._health
        changed = await engine.configure(health.config, health.tools)
        engine.commit()
        del health.problems["store"]
        scales.show(health, engine.refused)
        where = engine.store.database.where
        log.info("store open", store=where, tools=len(health.tools), set_up=len(changed))
        notify("READY=1")
        if not self._started:
            self._started = True
            gc.freeze()  # what start-up built lives for good, so collections need not walk it

    def _committed(self, changes: list[tuple[int, Change]]) -> None:
        self._connection.send(changes)
        observe(self._health, changes, verbose=self._verbose)

    async def _keep_house(self, engine: Engine) -> None:
        next_pruning = 0.0
        self._health.strangers.load(read_strangers(engine.store.database))
        while True:
            await asyncio.sleep(TICK)
            self._health.location.confirm()
            engine.store.beat()
            save_strangers(engine.store.database, self._health.strangers)
            engine.watch_silence(now := time.time())
            self._health.waiting = engine.waiting
            if time.monotonic() > next_pruning and not engine.store.prune(
                now - engine.config.journal_days * 86400
            ):
                next_pruning = time.monotonic() + min(engine.config.journal_days * 8640, 600)

    async def _serve_reloads(self, engine: Engine, tasks: asyncio.TaskGroup) -> None:
        custody = Custody(engine, self._health, self._afresh)
        connection = tasks.create_task(self._connection.keep(custody))
        while await self._reload.wait():
            self._reload.clear()
            if await self._reconfigure(engine):
                connection.cancel()
                await asyncio.wait([connection])
                connection = tasks.create_task(self._connection.keep(custody))

    async def _reconfigure(self, engine: Engine) -> bool:
        """Swap in the file's configuration, or keep the old. Says whether to connect anew."""
        health, old = self._health, self._health.config
        try:
            new = await Threads().run(lambda: _load(old.file))
            for key in NEEDS_RESTART:
                if getattr(new, key) != getattr(old, key):
                    raise UsageError(new.blame((key,), "changes only at a restart"))
            endpoint, tools = endpoint_of(new, self._member), new.tools_of(self._member)
            changed = await engine.configure(new, tools)
        except UsageError as error:
            health.totals["reloads_refused"] += 1
            log.error("reload refused; the old configuration stays", cause=str(error))
            engine.note(f"reload refused: {error}")
            engine.commit()
            return False
        removed = sorted(health.tools.keys() - tools.keys())
        health.config, health.tools = new, tools
        scales.show(health, engine.refused)
        anew = self._connection.adopt(endpoint, anew=new.mqtt != old.mqtt)
        engine.note(f"reloaded; changed or added: {changed}; removed: {removed}")
        engine.commit()
        health.totals["reloads"] += 1
        log.info("reloaded", changed=changed[:50], removed=removed[:50])
        return anew


def _load(file: Path) -> Config:
    """Whatever is wrong with an edited file, control goes on."""
    try:
        return load_config(file)
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(f"{file} could not be read: {error!r}") from None


def _first(group: BaseExceptionGroup[Exception]) -> BaseException:
    first = group.exceptions[0]
    return _first(first) if isinstance(first, BaseExceptionGroup) else first
