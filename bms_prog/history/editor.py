"""How a command changes the store: through the running gateway, or by itself when there is none."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from bms_prog.history.corrections import Request
from bms_prog.history.ledger import stored_settings
from bms_prog.history.recorder import Recorder
from bms_prog.store import database, requests
from bms_prog.store.tables import Store
from firmware_bridge.contract.records import InputError

_PATIENCE_S = 180.0
"""A gateway that is starting may compile kernels and rebuild its forecasts before it answers."""
_POLL_S = 0.01


@contextlib.contextmanager
def editing(state: Path, before_engine: Callable[[], None] = lambda: None) -> Iterator[Callable[[Request], str]]:
    """Gives a function that carries out a request. `before_engine` is called if this process must run the engine."""
    with database.explained(state), contextlib.ExitStack() as resources:
        if not database.is_locked(state):
            database.check(state)
        yield _Editor(state, resources, before_engine).ask


class _Editor:
    def __init__(self, state: Path, resources: contextlib.ExitStack, before_engine: Callable[[], None]) -> None:
        self._state = state
        self._resources = resources
        self._before_engine = before_engine
        self._connection = resources.enter_context(contextlib.closing(database.open_for_writing(state)))
        self._connection.execute(f"PRAGMA busy_timeout = {1000 * _PATIENCE_S:.0f}")
        self._recorder: Recorder | None = None

    def ask(self, request: Request) -> str:
        request_id = requests.post(self._connection, request)
        deadline = time.monotonic() + _PATIENCE_S
        try:
            while (reply := requests.reply(self._connection, request_id)) is None:
                if recorder := self._own_recorder():
                    recorder.serve_request()
                elif time.monotonic() > deadline:
                    raise InputError(
                        f"the gateway on {self._state} does not answer, so nothing was changed: see its log"
                    )
                else:
                    time.sleep(_POLL_S)
        finally:
            requests.withdraw(self._connection, request_id)
        if reply.refused:
            raise InputError(reply.text)
        return reply.text

    def _own_recorder(self) -> Recorder | None:
        if self._recorder is None:
            try:
                self._resources.enter_context(database.lock(self._state))
            except database.FolderInUse:
                return None
            self._before_engine()
            self._recorder = Recorder(self._connection, stored_settings(Store(self._connection)))
        return self._recorder
