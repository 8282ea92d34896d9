"""Tables with one row for each cycle."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.cycles import Witness
from firmware_bridge.cycles.witnesses import BALANCE, Witnesses, testimony
from firmware_bridge.files.headers import squash
from firmware_bridge.files.readers.kinds import IDENTITY
from firmware_bridge.files.readers.reader import TRAITS, Item, Reader, Unfinished
from firmware_bridge.files.readers.summary_columns import DETAILS, SummaryColumns, SummaryMemory
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Progress
from firmware_bridge.files.tables.vendors import PLAIN

_OWN_HEADERS = ("capacityah", "capacitymah")
_NO_DISCHARGE = 1e-4
"""Of the charge. A cycler's counter shows this much from noise alone."""
_WELL_SHORT, _SHORT = 0.8, 0.95
_ENERGY = "energy against capacity"
_LIKELY_V = (0.01, 1000.0)
"""From an anode against lithium to a vehicle's pack."""


@dataclass
class _Cell:
    memory: SummaryMemory = field(default_factory=SummaryMemory)
    witnesses: Witnesses = field(default_factory=Witnesses)
    cycles: int = 0
    last_cycle: float | None = None
    last_ah: float = 0.0
    has_risen: bool = False


class SummaryReader(Reader):
    """A table under the contract's own names is taken at its word. Any other may be a cycler's, and is checked."""

    kind = "one row for each cycle"

    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        role = layout.counter_role or "capacity"
        layout.keep(*IDENTITY, "cycle", role, "timestamp", *TRAITS, "finished", *DETAILS, "current")
        super().__init__(layout, cell, silent_s)
        self._is_own = squash(layout.columns[role].name) in _OWN_HEADERS and layout.vendor == PLAIN
        self._is_cyclers = layout.vendor != PLAIN or (not self._is_own and "charge_capacity" in layout.columns)
        self._columns = SummaryColumns(layout, role, self._is_own)
        self._read_cycle, self._cycle_index = layout.number_reader("cycle"), layout.columns["cycle"].index
        self._cells: dict[tuple[str, str], _Cell] = {}
        self._imbalance: Notice | None = None

    def findings(self) -> dict[str, str]:
        return {"numbering": "rows counted from 1" if self.layout.options.numbering == "discharge" else "the file's"}

    def witnesses(self) -> list[Witness]:
        return testimony(cell.witnesses for cell in self._cells.values())

    def read(self, progress: Progress | None) -> Iterator[Item]:
        items = self._items(progress)
        return items if self._is_own else self._doubt_last(items)

    def _items(self, progress: Progress | None) -> Iterator[Item]:
        yield from self._take_warnings()
        width, finished_index = len(self.layout.table.header), self._index("finished")
        pending = self.layout.table.warnings.pending
        for line, fields in self.layout.rows(progress):
            try:
                self.row = fields = fields if len(fields) == width else self.layout.fit(fields)
                measurement = self._measurement(line, fields)
            except InputError as error:
                yield self._rejection(line, fields, error)
                continue
            if pending:
                yield from self._take_warnings()
            if measurement is not None:
                unfinished = finished_index is not None and fields[finished_index].strip().lower() == "no"
                yield Unfinished(measurement) if unfinished else measurement
        yield from self._take_warnings()
        if self._imbalance is not None:
            yield self._imbalance

    def _measurement(self, line: int, fields: list[str]) -> Measurement | None:
        rig, name = self._identity(fields)
        cycle = self._read_cycle(fields[self._cycle_index])
        if cycle is None or not cycle.is_integer():
            raise InputError(f"the cycle must be a whole number, not {quote(fields[self._cycle_index].strip())}")
        cell = self._cells.get((rig, name)) or self._new_cell(rig, name)
        capacity_ah = self._columns.capacity_ah(fields, cell.memory, may_be_empty=self.layout.vendor != PLAIN)
        traits = self._traits(fields)
        details = self._columns.details(line, fields, cell.memory, capacity_ah, traits.get("nominal_ah"))
        charge_ah = details.get("charge_ah") or 0.0
        if not self._is_own and (charge_ah or cell.witnesses.balance.in_ah):
            self._weigh(cell, rig, name, charge_ah, capacity_ah)
        # A cycler also lists the cycles without a discharge.
        if capacity_ah <= _NO_DISCHARGE * charge_ah and (
            self.layout.vendor != PLAIN or (self._is_cyclers and (charge_ah or not cell.cycles))
        ):
            return None
        if not self._is_own:
            self._check_order(line, cell, cycle, capacity_ah)
            self._check_size(cell, capacity_ah, details.get("discharge_wh"))
        cell.cycles, cell.last_cycle, cell.last_ah = cell.cycles + 1, cycle, capacity_ah
        number = cell.cycles if self.layout.options.numbering == "discharge" else int(cycle)
        return check_measurement(Measurement(name, number, capacity_ah, rig, **traits, **details))

    def _check_order(self, line: int, cell: _Cell, cycle: float, capacity_ah: float) -> None:
        if cell.last_cycle is None:
            return
        if cycle == cell.last_cycle and capacity_ah != cell.last_ah:
            self.layout.warn(
                f"line {line} gives cycle {cycle:.0f} a second capacity; if some rows are charges, name the column "
                "that says so with --column mode=HEADER",
                topic="second capacity",
            )
        elif cycle < cell.last_cycle and cell.has_risen:
            self.layout.warn(
                f"line {line} goes back from cycle {cell.last_cycle:.0f} to {cycle:.0f}; if it is another cell's, "
                "name the column that says so with --column cell=HEADER",
                topic="order",
            )
        cell.has_risen = cell.has_risen or cycle > cell.last_cycle

    def _check_size(self, cell: _Cell, capacity_ah: float, energy_wh: float | None) -> None:
        """Energy over capacity is a voltage, which a wrong unit makes absurd."""
        if energy_wh and capacity_ah:
            agrees = _LIKELY_V[0] < energy_wh / capacity_ah < _LIKELY_V[1]
            cell.witnesses.count(_ENERGY, agrees)
            # A discharge of a few seconds has too few digits to say so.
            tally = cell.witnesses.tallies[_ENERGY]
            if tally.failed > tally.checked / 2 > 1:
                message = f"{energy_wh:.4g} Wh from {capacity_ah:.4g} Ah is no cell's voltage; check the units"
                self.layout.warn(message, topic="size")
        self.layout.doubt_size(capacity_ah)

    def _new_cell(self, rig: str, name: str) -> _Cell:
        if len(self._cells) >= MAX_CELLS:
            raise InputError(f"the file has more cells than the limit of {MAX_CELLS:,}")
        return self._cells.setdefault((rig, name), _Cell())

    def _weigh(self, cell: _Cell, rig: str, name: str, charge_ah: float, capacity_ah: float) -> None:
        doubt = cell.witnesses.balance.add(charge_ah, capacity_ah)
        cell.witnesses.count(BALANCE, agrees=doubt is None)
        if doubt is not None and (self._imbalance is None or self._imbalance.cell == name):
            advice = "a schedule that resets its counters spoils the summary, so read the samples if you can"
            self._imbalance = Notice("witness", f"{doubt}: {advice}", rig, name)

    def _doubt_last(self, items: Iterator[Item]) -> Iterator[Item]:
        """The last row may be the cycle in progress."""
        previous: Measurement | None = None
        last: Measurement | None = None
        last_row = previous_row = self.row
        for item in items:
            if not isinstance(item, Measurement):
                yield item
                continue
            row, self.row = self.row, last_row
            if last is not None:
                yield last
            self.row = row
            previous, previous_row, last, last_row = last, last_row, item, row
        if last is not None:
            is_last_row, self.row = self.row is last_row, last_row
            is_running = is_last_row and self.silent_s is not None and self._is_cyclers
            if previous is not None and previous.cell == last.cell and is_last_row:
                is_running = is_running or _falls_short(last, previous, self.silent_s is not None)
                is_running = is_running or self._columns.is_loaded(last_row) > self._columns.is_loaded(previous_row)
            yield Unfinished(last) if is_running else last


def _falls_short(last: Measurement, previous: Measurement, is_growing: bool) -> bool:
    """A cell that has really lost capacity has also taken less charge."""
    share = last.capacity_ah / previous.capacity_ah if previous.capacity_ah else 1.0
    if last.charge_ah and previous.charge_ah:
        return share < _SHORT * min(last.charge_ah / previous.charge_ah, 1.0) or share < _WELL_SHORT / 2
    return share < (_SHORT if is_growing else _WELL_SHORT)
