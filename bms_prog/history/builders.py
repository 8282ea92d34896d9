"""The cycles in the making of all cells that send raw readings."""

from collections.abc import Iterator

from bms_prog.history.ledger import Ledger
from bms_prog.store.cell_test import Name
from firmware_bridge.contract.records import InputError, Measurement, Notice, Reading
from firmware_bridge.cycles import CycleBuilder


class Builders:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._builders = {name: CycleBuilder.restore(state) for name, state in ledger.store.builders()}
        self._last_heard: dict[Name, float] = {}
        self._unsaved: set[Name] = set()

    def add(self, reading: Reading, now: float) -> list[Measurement | Notice]:
        name = (reading.rig, reading.cell)
        if name not in self._builders:
            self._ledger.check_room(name)
            if len(self._builders) >= self._ledger.max_cells:
                raise InputError(f"readings already come from the limit of {self._ledger.max_cells:,} cells")
            self._builders[name] = CycleBuilder(*name, self._ledger.settings.nominal_ah)
        self._unsaved.add(name)
        self._last_heard[name] = now
        return self._builders[name].add(reading)

    def lull(self, now: float, listening_s: float) -> Iterator[Measurement | Notice]:
        """Discharges that have surely ended, such as a test's last. Silence counts only while we were listening."""
        for name, builder in list(self._builders.items()):
            if finished := builder.lull(min(listening_s, now - self._last_heard.get(name, 0.0))):
                self._unsaved.add(name)
                yield from finished

    def drop(self, name: Name) -> None:
        self._builders.pop(name, None)
        self._last_heard.pop(name, None)
        self._unsaved.add(name)

    def save(self) -> None:
        for name in self._unsaved:
            builder = self._builders.get(name)
            self._ledger.store.set_builder(name, builder.save() if builder else None)
        self._unsaved.clear()
