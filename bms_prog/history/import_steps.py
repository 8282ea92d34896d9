"""An import as the store's owner carries it out: in short steps, so that it never holds up a measurement for long.

The cycles are stored first and worked out together at the end. One that was cut short is completed by giving it again.
"""

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bms_prog.history.intake import Intake
from bms_prog.history.roster import Roster
from bms_prog.store.cell_test import CellTest
from bms_prog.store.rows import ImportRow
from bms_prog.store.traits import Traits, layered, without
from firmware_bridge.contract.records import InputError, Measurement


class Target(Struct, frozen=True):
    """The test that one cell's cycles go to."""

    rig: str
    cell: str
    test_id: int | None
    """None for a new one."""
    given: Traits


class Begun(Struct, frozen=True):
    import_id: int
    test_ids: list[int]


class BeginImport(Struct, frozen=True, tag=True):
    """Its reply is a `Begun` as JSON."""

    source: str
    running: bool
    targets: list[Target]

    def apply(self, intake: Intake) -> str:
        roster = intake.roster
        import_id = max(roster.store.imports(), default=0) + 1
        roster.store.set_import(
            ImportRow(id=import_id, source=self.source, time=intake.now, running=self.running, tests=len(self.targets))
        )
        tests = [self._open(roster, target, import_id) for target in self.targets]
        for test in tests:
            test.last_seen = test.last_seen or intake.now
        return msgspec.json.encode(Begun(import_id, [test.id for test in tests])).decode()

    def _open(self, roster: Roster, target: Target, import_id: int) -> CellTest:
        if target.test_id is None:
            test = roster.open_test((target.rig, target.cell), "imported")
        else:
            test = roster.by_id[target.test_id]
        if test.state == "imported" and test.import_id is None:
            # Format 1 held what an import was told among the corrections.
            test.traits = without(test.traits, target.given)
        if test.state == "removed" or (test.state == "imported" and test.is_empty):
            test.import_id, test.removed_from = import_id, None
            roster.set_state(test, "imported")
        if self.running and test.state == "imported":
            if test.name in roster.live:
                raise InputError(f"another test of {test.cell} is running: retire it first, or import this as history")
            roster.check_room(test.name)
            roster.set_state(test, "live")
        before, test.given = test.given, layered(test.given, target.given)
        roster.mark_stale(test, is_due=False)
        roster.restate(test, before, test.given, is_due=False)
        return test


class ImportCycles(Struct, frozen=True, tag=True):
    import_id: int
    cycles: list[tuple[int, Measurement]]
    """Each with the id of its test. One that is stored already gives only the signals that the stored one lacks."""

    def apply(self, intake: Intake) -> str:
        roster, added = intake.roster, 0
        for test_id, measurement in self.cycles:
            test = roster.by_id[test_id]
            roster.mark_stale(test, is_due=False)
            is_next = measurement.cycle > max(test.last_cycle, test.highest_excluded)
            if not is_next and roster.store.measurement(test, measurement.cycle):
                roster.store.add_signals(test, measurement)
                continue
            if is_next and test.state == "live" and measurement.timestamp is not None:
                test.keep_pace(measurement, intake.now)
            elif is_next and test.state == "live":
                test.hear(intake.now)
            roster.insert(test, measurement, None if test.import_id == self.import_id else self.import_id)
            added += 1
        row = roster.store.imports()[self.import_id]
        roster.store.set_import(replace(row, cycles=row.cycles + added))
        return ""


class FinishImport(Struct, frozen=True, tag=True):
    import_id: int

    def apply(self, intake: Intake) -> str:
        row = intake.roster.store.imports()[self.import_id]
        intake.roster.is_rework_due = True
        outcome = (
            f"Import {row.id}, of {row.source}, added {counted(row.cycles, 'cycle')} to {counted(row.tests, 'test')}."
        )
        intake.roster.report("import", outcome)
        return outcome


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"
