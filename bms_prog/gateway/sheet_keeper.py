"""Keeps the cell sheet in force: reads its file whenever that changes, and holds on to the last good one."""

import functools
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from bms_prog.gateway.view import SheetStatus
from bms_prog.history.describing import StoredSheet
from bms_prog.history.import_steps import counted
from bms_prog.history.intake import Intake
from bms_prog.history.recorder import Change, Recorder
from bms_prog.history.sheet import CellSheet, read_sheet
from bms_prog.store.traits import Traits
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import encodable, some_names

log = logging.getLogger(__name__)

_LOOK_S = 0.4
"""A file is read once two looks find it the same, so that one which is being saved is not taken for a shorter one."""

_Signature = tuple[int, int, int, int] | None


class SheetKeeper:
    def __init__(self, cells: str | None, recorder: Recorder, wake: Callable[[], None]) -> None:
        """Raises InputError if the file is broken and no earlier sheet can stand in for it."""
        self._path = Path(cells) if cells else None
        self._recorder, self._wake = recorder, wake
        self._read_as: _Signature = None
        if self._path:
            self._read(self._path, may_refuse=not self.in_force().name)
        elif self.in_force().is_watched:
            recorder.submit(_drop)

    def in_force(self) -> StoredSheet:
        return self._recorder.roster.stored_sheet

    def values_for(self, rig: str, cell: str) -> Traits:
        return self._recorder.roster.sheet.values_for(rig, cell)

    def status(self) -> SheetStatus | None:
        sheet = self.in_force()
        if not (self._path or sheet.name):
            return None
        return SheetStatus(
            name=encodable(str(self._path or sheet.name)),
            is_watched=self._path is not None,
            rows=len(sheet.rows),
            read_at=sheet.read_at,
            problem=sheet.problem or None,
        )

    def watch(self, stop: threading.Event) -> None:
        last = self._read_as
        while self._path and not stop.wait(_LOOK_S):
            before, last = last, _signature(self._path)
            if before == last != self._read_as:
                self._read(self._path, may_refuse=False)
                self._wake()

    def upload(self, path: Path, name: str) -> Change:
        if self._path:
            raise InputError(f"this gateway reads its cell sheet from {self._path}: change that file instead")
        try:
            return functools.partial(_use, read_sheet(path), name, False)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None

    def _read(self, path: Path, may_refuse: bool) -> None:
        self._read_as = _signature(path)
        try:
            self._recorder.submit(functools.partial(_use, read_sheet(path), encodable(str(path)), True))
        except InputError as error:
            if may_refuse:
                raise
            self._recorder.submit(functools.partial(_keep_last, encodable(str(error))))


def _signature(path: Path) -> _Signature:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _use(sheet: CellSheet, name: str, is_watched: bool, intake: Intake) -> str:
    roster = intake.roster
    is_news = sheet.digest != roster.sheet.digest or bool(roster.stored_sheet.problem)
    changed = roster.use_sheet(StoredSheet(name, is_watched, time.time(), sheet.rows))
    outcome = f"The cell sheet {name} is in force, with {counted(len(sheet.rows), 'row')}."
    if changed:
        outcome += f" It changes {counted(changed, 'test')}."
    if sheet.ignored_columns:
        outcome += f" These columns are not used: {some_names(sheet.ignored_columns)}."
    if is_news or changed:
        roster.report("sheet", outcome)
    return outcome


def _keep_last(problem: str, intake: Intake) -> str:
    roster = intake.roster
    roster.use_sheet(replace(roster.stored_sheet, problem=problem))
    roster.report(
        "rejected", outcome := f"The cell sheet cannot be used, so the last good one stays in force: {problem}"
    )
    return outcome


def _drop(intake: Intake) -> str:
    outcome = (
        f"The cell sheet {intake.roster.stored_sheet.name} is no longer in force: the gateway was started without it."
    )
    intake.roster.use_sheet(StoredSheet())
    intake.roster.report("warning", outcome)
    return outcome
