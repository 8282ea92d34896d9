"""How a command changes the store: through the running gateway, or by itself when there is none."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from bms_prog.engine import Settings
from bms_prog.history.corrections import Request
from bms_prog.history.recorder import Recorder
from bms_prog.store import database, requests
from bms_prog.store.migration import migrate
from bms_prog.store.requests import Reply
from bms_prog.store.schema import FORMAT
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import InputError

PATIENCE_S = 180.0
"""A gateway that is starting may compile kernels before it answers."""
_POLL_S = 0.01


@contextlib.contextmanager
def editing(
    state: Path,
    before_engine: Callable[[], None] = lambda: None,
    on_rework: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Callable[[Request], str]]:
    """Gives a function that carries out a request. The other two are called if this process must run the engine."""
    with database.explained(state), contextlib.ExitStack() as resources:
        if not database.is_locked(state):
            database.check(state)
        yield _Editor(state, resources, before_engine, on_rework).ask


class _Editor:
    def __init__(
        self,
        state: Path,
        resources: contextlib.ExitStack,
        before_engine: Callable[[], None],
        on_rework: Callable[[int, int], None],
    ) -> None:
        self._state = state
        self._resources = resources
        self._before_engine, self._on_rework = before_engine, on_rework
        self._connection = resources.enter_context(contextlib.closing(database.open_for_writing(state)))
        self._connection.execute(f"PRAGMA busy_timeout = {1000 * PATIENCE_S:.0f}")
        self._store = Store(self._connection)
        self._recorder: Recorder | None = None

    def ask(self, request: Request) -> str:
        if recorder := self._own_recorder():
            reply = recorder.submit(request.apply)
            self._catch_up(recorder)
            return reply.result().text_or_raise()
        if database.format_of(self._connection) != FORMAT:
            raise InputError(f"the gateway on {self._state} is an earlier version of bms-prog: restart it first")
        request_id = requests.post(self._connection, request)
        try:
            return self._await_reply(request_id).text_or_raise()
        finally:
            requests.withdraw(self._connection, request_id)

    def _await_reply(self, request_id: int) -> Reply:
        """And the forecasts that follow from it. If the gateway ends meanwhile, we take over."""
        deadline = time.monotonic() + PATIENCE_S
        while (reply := requests.reply(self._connection, request_id)) is None or self._store.is_rework_due():
            if recorder := self._own_recorder():
                recorder.serve_request()
                self._catch_up(recorder)
                continue
            if self._store.is_rework_due():
                deadline = time.monotonic() + PATIENCE_S
            elif reply is None and time.monotonic() > deadline:
                raise InputError(f"the gateway on {self._state} does not answer, so nothing was changed: see its log")
            time.sleep(_POLL_S)
        return reply

    def _catch_up(self, recorder: Recorder) -> None:
        while recorder.has_work:
            recorder.work()
            if recorder.roster.is_rework_due:
                self._on_rework(*recorder.progress)
        recorder.take_news()

    def _own_recorder(self) -> Recorder | None:
        if self._recorder is None:
            try:
                self._resources.enter_context(database.lock(self._state))
            except database.FolderInUse:
                return None
            migrate(self._state, self._connection)
            self._before_engine()
            settings = msgspec.json.decode(self._store.meta("settings", b"{}"), type=Settings)
            self._recorder = Recorder(self._connection, settings, has_kernels=lambda: True)
            self._catch_up(self._recorder)
        return self._recorder
