"""What the readers of steps and of samples share: a cycle builder for each cell."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from msgspec import structs

from firmware_bridge.contract.messages import check_measurement
from firmware_bridge.contract.records import InputError, Measurement, Notice, Numbering, Sign
from firmware_bridge.cycles import CycleBuilder, Witness
from firmware_bridge.cycles.witnesses import testimony
from firmware_bridge.files.readers.reader import Item, Reader, Unfinished
from firmware_bridge.files.tables.layout import Layout

MAX_BUILT_CELLS = 10_000
_MOST_REJECTIONS = 20
_NO_DISCHARGE = (
    "no discharge was found; if positive current discharges, give --current-sign discharge, "
    "and if the current has no sign, name the step type with --column mode=HEADER"
)
_NUMBERINGS = {
    "auto": "the file's, as long as each holds one discharge",
    "vendor": "the file's",
    "discharge": "discharges counted from 1",
}


class BuildingReader(Reader):
    def __init__(self, layout: Layout, cell: str, silent_s: float | None) -> None:
        super().__init__(layout, cell, silent_s)
        self._numbering = self._choose_numbering()
        self._builders: dict[tuple[str, str], CycleBuilder] = {}
        self._rejections = 0

    def findings(self) -> dict[str, str]:
        sources = {source: None for builder in self._builders.values() for source in builder.capacity_sources()}
        return {"capacity": " and ".join(sources) or "none", "numbering": _NUMBERINGS[self._numbering]}

    def witnesses(self) -> list[Witness]:
        return testimony(builder.witnesses for builder in self._builders.values())

    def _new_builder(self, rig: str, cell: str, sign: Sign) -> CycleBuilder:
        if len(self._builders) >= MAX_BUILT_CELLS:
            raise InputError(f"the file has readings of more cells than the limit of {MAX_BUILT_CELLS:,}")
        is_stated = self.layout.options.current_sign != "auto"
        builder = CycleBuilder(rig, cell, numbering=self._numbering, sign=sign, sign_is_stated=is_stated)
        self._builders[rig, cell] = builder
        return builder

    def _checked_traits(self, fields: list[str]) -> dict[str, Any]:
        traits = self._traits(fields)
        check_measurement(structs.replace(Measurement(self.cell, 0, 0.0), **traits))
        return traits

    def _reject(self, line: int, fields: list[str], error: InputError) -> list[Notice]:
        self._rejections += 1
        return [self._rejection(line, fields, error)] if self._rejections <= _MOST_REJECTIONS else []

    def _last_items(self) -> Iterator[Item]:
        if self._rejections > _MOST_REJECTIONS:
            message = f"{self._rejections - _MOST_REJECTIONS:,} more rows could not be read"
            yield Notice("rejected", message, self.rig, self._only_cell())
        yield from self._take_warnings()
        for (rig, cell), builder in self._builders.items():
            if self.silent_s is not None:
                yield from builder.lull(self.silent_s)
                continue
            is_whole, items = builder.looks_finished(), builder.finish()
            for item in items:
                is_cut = item is items[-1] and not is_whole
                yield Unfinished(item) if is_cut and isinstance(item, Measurement) else item
            if not builder.has_cycles:
                yield Notice("file", _NO_DISCHARGE, rig, cell)

    def _choose_numbering(self) -> Numbering:
        layout, numbering = self.layout, self.layout.options.numbering
        by_row = dict(zip(map(tuple, layout.top), layout.aligned_numbers("cycle"), strict=True))  # Rows may repeat.
        numbers = [number for number in by_row.values() if number is not None]
        if numbering == "vendor" and not numbers:
            layout.warn("the file has no cycle numbers, so --numbering vendor adds all discharges up")
        if numbering != "auto":
            return numbering
        if self._only_cell() and any(later < earlier for earlier, later in pairwise(numbers)):
            layout.warn("the cycle numbers go backwards, so cycles are counted from the current")
            return "discharge"
        return "auto" if "cycle" in layout.columns else "discharge"
