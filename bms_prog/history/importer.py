"""An import from the side of whoever reads the files: finds what is new, and hands that to the store's owner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from bms_prog.history.arrivals import same
from bms_prog.history.corrections import Request
from bms_prog.history.describing import told_of
from bms_prog.history.import_steps import BeginImport, Begun, FinishImport, ImportCycles, Target, counted
from bms_prog.history.sheet import CellSheet
from bms_prog.history.staging import StagedCell, Staging
from bms_prog.store.cell_test import CellTest, Name, named
from bms_prog.store.measurements import SIGNALS
from bms_prog.store.reading import snapshot
from bms_prog.store.tables import Store
from bms_prog.store.traits import Traits, layered, without


@dataclass(slots=True)
class Plan:
    """What an import does with one cell. Giving it again, or a longer export of it, adds only what is new."""

    cell: StagedCell
    given: Traits
    test: CellTest | None
    new_cycles: int
    has_news: bool
    """Other than new cycles."""

    @property
    def outcome(self) -> str:
        if self.new_cycles:
            return f"{counted(self.new_cycles, 'cycle')} added"
        return "updated" if self.has_news else "already stored"


def plan_import(state: Path, staging: Staging, sheet: CellSheet | None, flags: Traits, running: bool) -> list[Plan]:
    with snapshot(state) as store:
        namesakes: dict[Name, list[CellTest]] = {}
        for shown, test in named(store.tests()):
            for name in {test.name, (test.rig, shown)}:
                namesakes.setdefault(name, []).append(test)
        return [
            _plan(
                store,
                staging,
                cell,
                namesakes.get(name, []),
                without(told_of(name, sheet, flags), cell.stated),
                running,
            )
            for name, cell in staging.cells.items()
        ]


def carry_out(
    plans: Sequence[Plan],
    staging: Staging,
    ask: Callable[[Request], str],
    source: str,
    running: bool,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> int | None:
    """Gives the import's id, unless all was stored already."""
    if not (plans := [plan for plan in plans if plan.new_cycles or plan.has_news]):
        return None
    targets = [Target(*plan.cell.name, plan.test.id if plan.test else None, plan.given) for plan in plans]
    begun = msgspec.json.decode(ask(BeginImport(source, running, targets)), type=Begun)
    test_ids = {plan.cell.number: test_id for plan, test_id in zip(plans, begun.test_ids, strict=True)}
    done, total = 0, sum(plan.cell.cycles for plan in plans)
    for batch in staging.batches(test_ids):
        ask(ImportCycles(begun.import_id, [(test_ids[number], measurement) for number, measurement in batch]))
        advance(done := done + len(batch), total)
    ask(FinishImport(begun.import_id))
    return begun.import_id


def _plan(
    store: Store, staging: Staging, cell: StagedCell, namesakes: list[CellTest], given: Traits, running: bool
) -> Plan:
    for test in namesakes:
        shared, has_more_signals = _overlap(store, staging, cell, test)
        if shared:
            is_moved = test.state == "removed" or (running and test.state == "imported")
            is_restated = layered(test.given, given) != test.given
            has_news = has_more_signals or is_moved or is_restated or bool(test.stale)
            return Plan(cell, given, test, cell.cycles - shared, has_news)
    first_cycle = next(staging.cycles_of(cell)).cycle
    for test in namesakes:
        was_cut_short = test.state == "imported" and not store.count(test)
        if was_cut_short or (running and test.state == "live" and test.last_cycle < first_cycle):
            return Plan(cell, given, test, cell.cycles, True)
    return Plan(cell, given, None, cell.cycles, True)


def _overlap(store: Store, staging: Staging, cell: StagedCell, test: CellTest) -> tuple[int, bool]:
    """How many cycles the test holds, or 0 if one differs; and whether the new ones bring signals that those lack."""
    shared, has_more_signals = 0, False
    for measurement in staging.cycles_of(cell):
        if stored := store.measurement(test, measurement.cycle):
            if not same(stored, measurement):
                return 0, False
            shared += 1
            has_more_signals = has_more_signals or any(
                getattr(stored, name) is None and getattr(measurement, name) is not None for name in SIGNALS
            )
    return shared, has_more_signals
