"""Puts a gateway together, and takes it apart again."""

import contextlib
import copy
import logging
import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from bms_prog.alerts.recipients import recipients_of
from bms_prog.alerts.service import alerting
from bms_prog.broker.choice import Broker
from bms_prog.broker.routes import Routes
from bms_prog.broker.session import Session
from bms_prog.gateway import systemd
from bms_prog.gateway.config import Config
from bms_prog.gateway.feeds import Feeds
from bms_prog.gateway.live_view import LiveView
from bms_prog.gateway.loop import Loop
from bms_prog.gateway.owner import StoreOwner
from bms_prog.gateway.row_cache import RowCache
from bms_prog.gateway.view import GatewayStatus, GatewayView
from bms_prog.store import database
from firmware_bridge.config.sources import build_sources
from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.bell import Bell

log = logging.getLogger(__name__)

_LOOK_S = 0.02
_LOG_PROGRESS_S = 10.0
_STALLED_S = 60.0


class Gateway:
    """Runs for the length of a `with` block. Its owner calls `check` now and then.

    The block begins as soon as input is taken and the view answers, which may be long before the engine is ready.
    """

    view: GatewayView
    broker: Broker
    broker_url: str

    def __init__(self, config: Config, before_engine: Callable[[], None] = lambda: None) -> None:
        self.config = config
        self._before_engine = before_engine
        self._started = time.time()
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

    def wait_ready(self) -> None:
        """Until the engine has caught up with the store, however long that takes."""
        next_line = time.monotonic() + _LOG_PROGRESS_S
        while not self._recorder.is_ready:
            self.check()
            if time.monotonic() > next_line and (progress := self._owner.progress()):
                next_line += _LOG_PROGRESS_S
                log.info("%s%s", progress.step, f": {progress.done / progress.total:.0%}" if progress.total else "")
                systemd.still_working()
            time.sleep(_LOOK_S)

    def wait_online(self, timeout_s: float) -> bool:
        """Whether it has subscribed and said so, within this time of being ready."""
        self.wait_ready()
        is_online = self._session.was_online.wait(timeout_s)
        self._raise_failure()
        return is_online

    def check(self) -> None:
        """Raise whatever has ended the gateway's work, and revive the embedded broker if it died."""
        self._raise_failure()
        self.broker.check()

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self._loop.heartbeat > _STALLED_S

    def _start(self, resources: contextlib.ExitStack) -> None:
        config = self.config
        sources = build_sources(config, config.rigs[0] if len(config.rigs) == 1 else None)
        recipients = recipients_of(config.notify)
        bell = resources.enter_context(contextlib.closing(Bell()))
        owner = self._owner = StoreOwner(config, resources, self._spawn, bell.ring, self._before_engine)
        self._recorder = owner.recorder
        self._routes = Routes(config.prefix, owner.gateway_id, config.rigs)
        row_cache = RowCache(bell.ring)
        row_cache.update(self._recorder.roster, self._recorder.roster.tests, had_events=False)
        self.view = LiveView(row_cache, config.state, self._status, owner.make, owner.sheet_keeper)
        self._feeds = Feeds(sources, config.state, bell.ring)
        self.broker = resources.enter_context(Broker(config.broker_settings(), config.embedded_port))
        self.broker_url = self.broker.url
        self._session = Session(
            self.broker, self._routes, self._recorder, bell.ring, home_assistant=config.home_assistant
        )
        self._loop = Loop(self._recorder, self._session, self._feeds, row_cache, bell)
        resources.enter_context(
            alerting(recipients, config.state, owner.gateway_id, self._problems, lambda: str(self._failure or ""))
        )
        # On the way out the sources stop first, so that the loop stores all that they delivered.
        with contextlib.ExitStack() as feeding:
            feeding.callback(self._feeds.stop)
            self._feeds.start()
            resources.callback(self._spawn("gateway", self._loop.run).join)
            resources.callback(lambda: self._loop.stop(orderly=self._failure is None))
            resources.enter_context(feeding.pop_all())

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

    def _problems(self) -> list[str]:
        troubles = [str(self._failure or ""), "The gateway is stalled." * self.is_stalled, self._loop.store_trouble]
        return [*filter(None, troubles), *self._owner.problems(), *self._session.problems(), *self._feeds.problems()]

    def _status(self) -> GatewayStatus:
        return GatewayStatus(
            id=self._routes.gateway_id,
            prefix=self._routes.prefix,
            rigs=self._routes.rigs,
            started=self._started,
            broker=self._session.url,
            broker_embedded=self.broker.is_embedded,
            broker_connected=self._session.is_connected,
            sources=[source.status() for source in self._feeds.sources],
            counters=copy.copy(self._recorder.counters),
            queue_depth=self._loop.queue_depth + self._recorder.parked,
            unpublished=max(0, self._recorder.outbox.size - len(self._recorder.confirmed)),
            problems=self._problems(),
            starting=self._owner.progress(),
            sheet=self._owner.sheet_keeper.status(),
        )
