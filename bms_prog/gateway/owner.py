"""The gateway as the owner of its store: opening it, getting the engine ready, and changing it from other threads."""

import contextlib
import secrets
import socket
import threading
import time
from collections.abc import Callable

from bms_prog.gateway import systemd
from bms_prog.gateway.compiling import Kernels
from bms_prog.gateway.config import Config
from bms_prog.gateway.sheet_keeper import SheetKeeper
from bms_prog.gateway.view import Progress
from bms_prog.history.editor import PATIENCE_S
from bms_prog.history.recorder import Change, Recorder
from bms_prog.store import database
from bms_prog.store.migration import migrate
from firmware_bridge.contract.records import InputError

Spawn = Callable[[str, Callable[[], None]], threading.Thread]

_LOCK_WAIT_S = 2.0
_CHECKED_FIRST_BYTES = 64 << 20
"""A larger store is checked while the gateway works, or the start would slow down with the years."""
_LOSS_SHOWN_S = 900.0
"""Lost measurements count as a problem for long enough to reach monitoring and alerts."""
_LOOK_S = 0.5


class StoreOwner:
    """It is there within moments. The kernels and any rework follow, while the recorder already takes input."""

    def __init__(
        self,
        config: Config,
        resources: contextlib.ExitStack,
        spawn: Spawn,
        wake: Callable[[], None],
        before_engine: Callable[[], None],
    ) -> None:
        settings, state = config.engine_settings(), config.state
        self._wake, self._opened, self._closing = wake, time.monotonic(), threading.Event()
        resources.enter_context(database.lock(state, _LOCK_WAIT_S))
        database.create(state)
        systemd.still_working()
        before_engine()
        self._kernels = resources.enter_context(contextlib.closing(Kernels()))
        if database.store_path(state).stat().st_size <= _CHECKED_FIRST_BYTES:
            database.check(state)
        else:
            spawn("store check", lambda: database.check(state))
        connection = resources.enter_context(contextlib.closing(database.open_for_writing(state, config.sync)))
        migrate(state, connection)
        self.recorder = Recorder(
            connection,
            settings,
            max_cells=config.max_cells,
            on_restart=config.on_restart,
            has_kernels=lambda: self._kernels.are_loaded,
        )
        self.gateway_id = self._identify(config.id)
        self.sheet_keeper = SheetKeeper(config.cells, self.recorder, wake)
        resources.callback(self._closing.set)
        spawn("cell sheet", lambda: self.sheet_keeper.watch(self._closing))
        spawn("kernels", self._kernels.load)

    def make(self, change: Change) -> str:
        """For any thread but the loop's."""
        reply, deadline = self.recorder.submit(change), time.monotonic() + PATIENCE_S
        self._wake()
        while not self._closing.is_set():
            with contextlib.suppress(TimeoutError):
                return reply.result(_LOOK_S).text_or_raise()
            if time.monotonic() > deadline and reply.cancel():
                raise InputError("the gateway is too busy, so nothing was changed: try again")
        raise InputError("the gateway is stopping")

    def progress(self) -> Progress | None:
        recorder = self.recorder
        if not self._kernels.are_loaded:
            return Progress(f"{'Compiling' if self._kernels.must_compile else 'Loading'} the estimators")
        if recorder.roster.is_rework_due:
            return Progress("Working the forecasts out again", *recorder.progress)
        if recorder.parked or not recorder.is_ready:
            return Progress("Taking in what came meanwhile")
        return None

    def problems(self) -> list[str]:
        return [self.recorder.loss] if self.recorder.loss and time.monotonic() < self._opened + _LOSS_SHOWN_S else []

    def _identify(self, chosen: str | None) -> str:
        """The broker knows our session by the id. So the default stays with the store, and differs between stores."""
        store = self.recorder.store
        if store.meta("store_id") is None:
            store_id = secrets.token_hex(8)
            self.recorder.remember("default_id", f"{socket.gethostname().partition('.')[0][:40]}-{store_id[:4]}")
            self.recorder.remember("store_id", store_id)
        return chosen or str(store.meta("default_id"))
