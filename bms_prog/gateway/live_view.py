"""The GatewayView of a running gateway. Long reads go to the store on a connection of their own."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from bms_prog.gateway.row_cache import RowCache
from bms_prog.gateway.sheet_keeper import SheetKeeper
from bms_prog.gateway.view import CellDetail, CellRow, GatewayStatus
from bms_prog.history.corrections import Correction, Several
from bms_prog.history.importer import carry_out, plan_import
from bms_prog.history.recorder import Change
from bms_prog.history.staging import Staging
from bms_prog.results import Explanation, SimilarCell
from bms_prog.store.export import export_csv
from bms_prog.store.reading import snapshot, traits_in_force
from bms_prog.store.rows import ImportRow, TimedEvent
from bms_prog.store.traits import Traits, checked_traits
from firmware_bridge.contract.records import Measurement
from firmware_bridge.contract.text import encodable

_EVENTS_OF_A_CELL = 200
_CURVES_OF_A_CELL = 10


class LiveView:
    def __init__(
        self,
        row_cache: RowCache,
        state: Path,
        status: Callable[[], GatewayStatus],
        make: Callable[[Change], str],
        sheet_keeper: SheetKeeper,
    ) -> None:
        self.state = state
        self._cache, self._status, self._make, self._sheet_keeper = row_cache, status, make, sheet_keeper

    def cells(self) -> list[CellRow]:
        return [row for row in self.tests() if row.state == "live"]

    def tests(self) -> list[CellRow]:
        return list(self._cache.rows.values())

    def revision(self) -> int:
        return self._cache.revision

    def detail(self, rig: str, cell: str) -> CellDetail | None:
        return self.detail_of(self._cache.ids.get((rig, cell), 0))

    def detail_of(self, test_id: int) -> CellDetail | None:
        if test_id not in self._cache.rows:
            return None
        outlook, fleet = self._cache.ask(test_id)
        if (row := self._cache.rows.get(test_id)) is None:
            return None
        test = self._cache.tests[test_id]
        with snapshot(self.state) as store:
            if row.state != "live":
                outlook = store.outlook(test)
            return CellDetail(
                row=row,
                points=store.points(test),
                events=store.events(_EVENTS_OF_A_CELL, test.name),
                curve=outlook.curve,
                fleet=fleet,
                curves=store.curves(test, row.estimate.life_basis, _CURVES_OF_A_CELL),
                explanation=outlook.explanation and self._with_names(outlook.explanation),
                corrections=_stated(test.traits),
                traits=_stated(traits_in_force(store, test)),
            )

    def export_csv(self, rig: str, cell: str) -> Iterator[str]:
        test = self._cache.tests.get(self._cache.ids.get((rig, cell), 0))
        with snapshot(self.state) as store:
            yield from export_csv(store, [(cell, test)] if test else [])

    def events(self, most: int) -> list[TimedEvent]:
        with snapshot(self.state) as store:
            return store.events(most)

    def status(self) -> GatewayStatus:
        return self._status()

    def imports(self) -> list[ImportRow]:
        with snapshot(self.state) as store:
            return list(store.imports().values())

    def edit(self, *corrections: Correction) -> str:
        return self._shown(Several(corrections).apply)

    def keep(self, measurements: Iterable[Measurement], *, running: bool, traits: Traits, source: str) -> ImportRow:
        traits, source = checked_traits(traits), encodable(source)
        with contextlib.closing(Staging()) as staging:
            staging.add(measurements)
            plans = plan_import(self.state, staging, None, traits, running)
            import_id = carry_out(plans, staging, lambda request: self._make(request.apply), source, running)
        self._cache.ask()
        nothing = ImportRow(id=0, source=source, time=time.time(), running=running)
        return next((row for row in self.imports() if row.id == import_id), nothing)

    def sheet(self) -> list[dict[str, object]]:
        rows = self._sheet_keeper.in_force().rows
        return [{"row": row.number, "cell": row.cell, "rig": row.rig, **row.values} for row in rows]

    def listed(self, rig: str, cell: str) -> Traits:
        return self._sheet_keeper.values_for(rig, cell)

    def replace_sheet(self, path: Path, name: str) -> str:
        return self._shown(self._sheet_keeper.upload(path, encodable(name)))

    def _shown(self, change: Change) -> str:
        outcome = self._make(change)
        self._cache.ask()
        return outcome

    def _with_names(self, explanation: Explanation) -> Explanation:
        """The engine knows an ended test only by its label."""
        by_label = {self._cache.tests[row.test_id].label: row.estimate for row in self.tests()}

        def with_name(similar: SimilarCell) -> SimilarCell:
            known = by_label.get(similar.label or similar.cell or "")
            return replace(similar, rig=known.rig, cell=known.cell) if known else similar

        return replace(explanation, similar=list(map(with_name, explanation.similar)))


def _stated(traits: Traits) -> Traits:
    return {name: value for name, value in traits.items() if value is not None}
