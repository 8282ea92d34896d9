"""Puts a gateway together, and takes it apart again."""

import contextlib
import copy
import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from bms_prog.broker.embedded import EmbeddedBroker
from bms_prog.broker.routes import Routes
from bms_prog.broker.session import Session
from bms_prog.gateway import systemd
from bms_prog.gateway.board import Board
from bms_prog.gateway.compiling import load_kernels
from bms_prog.gateway.config import Config
from bms_prog.gateway.feeds import Feeds
from bms_prog.gateway.live_view import LiveView
from bms_prog.gateway.loop import Bell, Loop
from bms_prog.gateway.view import GatewayStatus, GatewayView
from bms_prog.history.recorder import Recorder
from bms_prog.store import database
from firmware_bridge.config.sources import build_sources
from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.settings import BrokerSettings

log = logging.getLogger(__name__)

_LOCK_WAIT_S = 2.0
_CHECKED_FIRST_BYTES = 64 << 20
"""A larger store is checked while the gateway works, or the start would slow down with the years."""
_STALLED_S = 60.0


class Gateway:
    """Runs for the length of a `with` block. Its owner calls `check` now and then."""

    view: GatewayView
    broker_url: str

    def __init__(self, config: Config, before_engine: Callable[[], None] = lambda: None) -> None:
        self.config = config
        self._before_engine = before_engine
        self._started = time.time()
        self._embedded: EmbeddedBroker | None = None
        self._failure: BaseException | None = None

    def __enter__(self) -> Self:
        with database.explained(self.config.state), contextlib.ExitStack() as resources:
            self._start(resources)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._resources.close()
        if kind is None:
            self._raise_failure()

    def wait_online(self, timeout_s: float) -> bool:
        """Whether it has subscribed and said so."""
        is_online = self._session.was_online.wait(timeout_s)
        self._raise_failure()
        return is_online

    def check(self) -> None:
        """Raise whatever has ended the gateway's work, and revive the embedded broker if it died."""
        self._raise_failure()
        if self._embedded and not self._embedded.is_running:
            log.error("The embedded broker died, with any messages that it held. Starting it again.")
            self._embedded.start()

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self._loop.heartbeat > _STALLED_S

    def _start(self, resources: contextlib.ExitStack) -> None:
        config = self.config
        sources = build_sources(config, config.rigs[0] if len(config.rigs) == 1 else None)
        self._recorder = self._open_store(resources)
        self._routes = Routes(config.prefix, self._identify(), config.rigs)
        bell = resources.enter_context(contextlib.closing(Bell()))
        board = Board(bell.ring)
        board.update(self._recorder.ledger, self._recorder.take_news()[0], had_events=False)
        self.view = LiveView(board, config.state, self._status)
        self._feeds = Feeds(sources, config.state, bell.ring)
        broker = config.broker_settings() or self._start_broker(resources)
        self.broker_url = broker.url
        self._session = Session(
            broker,
            self._routes,
            self._recorder,
            bell.ring,
            embedded=not config.broker,
            home_assistant=config.home_assistant,
        )
        self._loop = Loop(self._recorder, self._session, self._feeds, board, bell)
        # On the way out the sources stop first, so that the loop stores all that they delivered.
        with contextlib.ExitStack() as feeding:
            feeding.callback(self._feeds.stop)
            self._feeds.start()
            resources.callback(self._spawn("gateway", self._loop.run).join)
            resources.callback(lambda: self._loop.stop(orderly=self._failure is None))
            resources.enter_context(feeding.pop_all())

    def _open_store(self, resources: contextlib.ExitStack) -> Recorder:
        config, settings = self.config, self.config.engine_settings()
        resources.enter_context(database.lock(config.state, _LOCK_WAIT_S))
        database.create(config.state)
        checking = self._spawn("store check", lambda: database.check(config.state))
        systemd.still_working()
        self._before_engine()
        load_kernels()
        if database.store_path(config.state).stat().st_size <= _CHECKED_FIRST_BYTES:
            checking.join()
        self._raise_failure()
        return Recorder(
            resources.enter_context(contextlib.closing(database.open_for_writing(config.state, config.sync))),
            settings,
            max_cells=config.max_cells,
            on_restart=config.on_restart,
            on_rebuild=systemd.still_working,
        )

    def _identify(self) -> str:
        """The broker knows our session by the id. So the default stays with the store, and differs between stores."""
        store = self._recorder.store
        if store.meta("store_id") is None:
            store_id = secrets.token_hex(8)
            self._recorder.remember("default_id", f"{socket.gethostname().partition('.')[0][:40]}-{store_id[:4]}")
            self._recorder.remember("store_id", store_id)
        return self.config.id or str(store.meta("default_id"))

    def _start_broker(self, resources: contextlib.ExitStack) -> BrokerSettings:
        self._embedded = EmbeddedBroker(self.config.embedded_port)
        resources.callback(self._embedded.stop)
        self._embedded.start()
        return BrokerSettings(self._embedded.url)

    def _spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def watched() -> None:
            try:
                with database.explained(self.config.state):
                    work()
            except InputError as error:
                self._failure = error
            except BaseException as error:
                log.exception("The thread %r died", name)
                self._failure = InputError(
                    f"the gateway stopped on a fault of its own ({error!r}); nothing stored is lost"
                )

        thread = threading.Thread(target=watched, name=name, daemon=True)
        thread.start()
        return thread

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _status(self) -> GatewayStatus:
        troubles = [str(self._failure or ""), "The gateway is stalled." * self.is_stalled, self._loop.store_trouble]
        return GatewayStatus(
            id=self._routes.gateway_id,
            prefix=self._routes.prefix,
            rigs=self._routes.rigs,
            started=self._started,
            broker=self.broker_url,
            broker_embedded=self._embedded is not None,
            broker_connected=self._session.link.is_connected,
            sources=[source.status() for source in self._feeds.sources],
            counters=copy.copy(self._recorder.counters),
            queue_depth=self._loop.queue_depth,
            unpublished=max(0, self._recorder.outbox.size - len(self._recorder.confirmed)),
            problems=[*filter(None, troubles), *self._session.problems(), *self._feeds.problems()],
        )
