"""The cycles in the making of all cells that send raw readings."""

import contextlib
from collections.abc import Iterator

from bms_prog.history.roster import Roster
from bms_prog.store.cell_test import Name
from bms_prog.store.journal import Journal
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading
from firmware_bridge.cycles import CycleBuilder

JOURNAL_READINGS = 50_000
"""States are saved after so many readings, which a start after a kill goes through in about a second."""
_READINGS_PER_STATE = 100
"""In a larger rack they are saved less often, so that they cost no more than the readings do."""


class Builders:
    def __init__(self, roster: Roster) -> None:
        self.last_current: dict[Name, float] = {}
        """When a current last flowed in each cell."""
        self._roster = roster
        self._journal = Journal(roster.store.connection)
        self._builders = {name: CycleBuilder.restore(state) for name, state in self._journal.states()}
        self._last_heard: dict[Name, float] = {}
        self._unsaved: set[Name] = set()
        self._fresh: list[Reading] = []
        self._journalled = 0
        self._must_save_states = False
        for reading in self._journal.readings():
            self._journalled += 1
            # Whatever it gave was stored in the same commit.
            with contextlib.suppress(InputError):
                self._follow(reading)

    def add(self, reading: Reading, now: float) -> list[Measurement | Notice]:
        name = (reading.rig, reading.cell)
        if name not in self._builders:
            self._begin(name)
        self._last_heard[name] = now
        if reading.current_a:
            self.last_current[name] = now
        self._fresh.append(reading)
        return self._follow(reading)

    def lull(self, now: float, listening_s: float) -> Iterator[Measurement | Notice]:
        """Discharges that have surely ended, such as a test's last. Silence counts only while we were listening."""
        for name, builder in list(self._builders.items()):
            if finished := builder.lull(min(listening_s, now - self._last_heard.get(name, 0.0))):
                self._change_outside_journal(name)
                yield from finished

    def drop(self, name: Name) -> None:
        if self._builders.pop(name, None):
            self._last_heard.pop(name, None)
            self.last_current.pop(name, None)
            self._change_outside_journal(name)

    def save(self, states: bool) -> None:
        self._journalled += len(self._fresh)
        is_long = self._journalled >= max(JOURNAL_READINGS, _READINGS_PER_STATE * len(self._builders))
        if self._unsaved and (states or is_long or self._must_save_states):
            for name in self._unsaved:
                builder = self._builders.get(name)
                self._journal.set_state(name, builder.save() if builder else None)
            self._journal.clear_readings()
            self._unsaved, self._journalled, self._must_save_states = set(), 0, False
        elif self._fresh:
            self._journal.append(self._fresh)
        self._fresh = []

    def _begin(self, name: Name) -> None:
        self._roster.check_room(name)
        if len(self._builders) >= self._roster.max_cells:
            raise InputError(f"readings already come from the limit of {self._roster.max_cells:,} cells")
        nominal_ah = self._roster.sheet.values_for(*name).get("nominal_ah", self._roster.settings.nominal_ah)
        builder = self._builders[name] = CycleBuilder(*name, nominal_ah)
        self._journal.set_state(name, builder.save())

    def _follow(self, reading: Reading) -> list[Measurement | Notice]:
        name = (reading.rig, reading.cell)
        self._unsaved.add(name)
        return self._builders[name].add(reading)

    def _change_outside_journal(self, name: Name) -> None:
        self._unsaved.add(name)
        self._must_save_states = True
