"""Changes that a user asks for. Each gives a sentence that says what was done."""

import itertools
from collections.abc import Sequence

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bms_prog.history import changes
from bms_prog.history.import_steps import BeginImport, FinishImport, ImportCycles, counted
from bms_prog.history.intake import Intake
from bms_prog.history.roster import Roster
from bms_prog.store.cell_test import CellTest, among, find
from bms_prog.store.traits import Traits, checked_traits, layered, without
from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import InputError


class _Correction(Struct, frozen=True, kw_only=True, tag=True):
    """Of the test with this name, or else with this id."""

    cell: str = ""
    rig: str | None = None
    test_id: int | None = None

    def apply(self, intake: Intake) -> str:
        test = self.test_in(intake.roster)
        shown = next(shown for shown, namesake in among(intake.roster.tests[test.name]) if namesake is test)
        if test.state == "removed" and not isinstance(self, Remove):
            raise InputError(f"{shown} was removed: restore it first")
        outcome = self._change(intake, test)
        intake.roster.report("correction", outcome if shown == test.cell else f"{shown}: {outcome}", *test.name)
        return f"{test.rig}/{shown}: {outcome}"

    def test_in(self, roster: Roster) -> CellTest:
        if self.test_id is None:
            return find(roster.tests, self.cell, self.rig)
        if self.test_id not in roster.by_id:
            raise InputError(f"no test has the id {self.test_id}")
        return roster.by_id[self.test_id]

    def _change(self, intake: Intake, test: CellTest) -> str:
        raise NotImplementedError


class NewTest(_Correction, frozen=True):
    from_cycle: int | None = None

    def _change(self, intake: Intake, test: CellTest) -> str:
        _require_live(test)
        if test.is_empty:
            raise InputError(f"the test of {test.cell} is new already: it has no cycles")
        if self.from_cycle is not None:
            _require_cycle(intake, test, self.from_cycle)
            if self.from_cycle == test.first_cycle:
                raise InputError(f"cycle {self.from_cycle} is the first of this test already")
            changes.split(intake, test, self.from_cycle)
            start = f"at cycle {self.from_cycle}"
        else:
            adopted = changes.start_new_test(intake, test)
            start = f"with the {counted(adopted, 'cycle')} kept aside" if adopted else "with the next measurement"
        return f"Test {test.number} ended at cycle {test.last_cycle}, and a new test begins {start}."


class Continue(_Correction, frozen=True):
    def _change(self, intake: Intake, test: CellTest) -> str:
        roster = intake.roster
        if test.state != "live" and (test.rig, test.cell) not in roster.live:
            changes.reopen(intake, test)
            return f"The test is live again, and continues after cycle {test.last_cycle}."
        _require_aside(test)
        adopted = changes.continue_test(intake, test)
        roster.follow_sheet(test)
        return (
            f"The test continues with the {counted(adopted, 'cycle')} kept aside, and is now at cycle "
            f"{test.last_cycle}. From here on, {test.offsets[-1]} is added to the cycler's count."
        )


class Dismiss(_Correction, frozen=True):
    def _change(self, intake: Intake, test: CellTest) -> str:
        _require_aside(test)
        adopted = changes.dismiss_restart(intake, test)
        intake.roster.follow_sheet(test)
        joined = counted(adopted, "cycle")
        return f"The counter did not restart. Conflicting cycles stay aside, and {joined} joined the record."


class SetTraits(_Correction, frozen=True):
    traits: Traits
    unset: tuple[str, ...] = ()
    clear: bool = False

    def _change(self, intake: Intake, test: CellTest) -> str:
        checked_traits(dict.fromkeys(self.unset))
        before = test.traits
        test.traits = layered({} if self.clear else without(before, self.unset), checked_traits(self.traits))
        intake.roster.restate(test, before, test.traits)
        stated = ", ".join(f"{name} = {value}" for name, value in test.traits.items() if value is not None)
        return f"Set {stated}, whatever else is stated of it." if stated else "Nothing is set by hand any more."


class Exclude(_Correction, frozen=True):
    cycles: tuple[int, ...]
    undo: bool = False

    def _change(self, intake: Intake, test: CellTest) -> str:
        if not self.cycles:
            raise InputError("say which cycles")
        for cycle in self.cycles:
            _require_cycle(intake, test, cycle)
        changes.set_excluded(intake, test, self.cycles, not self.undo)
        listed = f"cycle{'s' * (len(self.cycles) > 1)} {_as_runs(self.cycles)}"
        return f"The forecast uses {listed} again." if self.undo else f"The forecast leaves out {listed}."


class Retire(_Correction, frozen=True):
    teaches: bool = True

    def _change(self, intake: Intake, test: CellTest) -> str:
        test.teaches = self.teaches
        changes.retire(intake, test)
        return "Retired. Its record is kept" + ("." if self.teaches else ", but other cells do not learn from it.")


class Remove(_Correction, frozen=True):
    undo: bool = False

    def _change(self, intake: Intake, test: CellTest) -> str:
        if self.undo:
            if test.state != "removed":
                raise InputError(f"this test of {test.cell} is not removed")
            changes.restore(intake, test)
            return f"Restored, as {test.state}."
        if test.state == "live" and test.import_id is None:
            raise InputError(f"this test of {test.cell} is live: retire it first")
        changes.remove(intake, test)
        return "Removed: no cell learns from it, and lists leave it out. It can be restored."


class RemoveImport(Struct, frozen=True, tag=True):
    """Removes the tests that it began, and excludes the cycles that it added to others."""

    import_id: int
    undo: bool = False

    def apply(self, intake: Intake) -> str:
        roster = intake.roster
        if (row := roster.store.imports().get(self.import_id)) is None:
            raise InputError(f"there is no import {self.import_id}: `bms-prog cell imports` lists them")
        if row.removed != self.undo:
            raise InputError(f"import {row.id} is {'not removed' if self.undo else 'removed already'}")
        for test in roster.by_id.values():
            if test.import_id == row.id:
                (changes.restore if self.undo else changes.remove)(intake, test)
        for test_id in roster.store.set_import_removed(row.id, not self.undo):
            test = roster.by_id[test_id]
            test.survey(roster.store.record(test, with_curves=False))
            roster.mark_stale(test)
        roster.store.set_import(replace(row, removed=not self.undo))
        outcome = f"Import {row.id}, of {row.source}, is {'restored' if self.undo else 'removed. It can be restored'}."
        roster.report("correction", outcome)
        return outcome


Correction = NewTest | Continue | Dismiss | SetTraits | Exclude | Retire | Remove | RemoveImport


class Several(Struct, frozen=True, tag=True):
    """All are made, or none."""

    corrections: Sequence[Correction]

    def apply(self, intake: Intake) -> str:
        # One change may shift the names of others.
        pinned = [
            replace(each, test_id=each.test_in(intake.roster).id) if isinstance(each, _Correction) else each
            for each in self.corrections
        ]
        return "\n".join(correction.apply(intake).replace("\n", " ") for correction in pinned)


Request = Correction | Several | BeginImport | ImportCycles | FinishImport


def decode_request(stored: bytes) -> Request:
    try:
        request: Request = msgspec.msgpack.decode(stored, type=Request)
    except msgspec.DecodeError:
        raise InputError("the running gateway is another version of bms-prog: restart it") from None
    return request


def _as_runs(cycles: Sequence[int]) -> str:
    """Such as `7, 8, 120 to 125`."""
    words = []
    for _, places in itertools.groupby(enumerate(sorted(set(cycles))), lambda place: place[1] - place[0]):
        run = [str(cycle) for _, cycle in places]
        words += run if len(run) < 3 else [f"{run[0]} to {run[-1]}"]
    return ", ".join(words)


def _require_live(test: CellTest) -> None:
    if test.state != "live":
        raise InputError(f"this test of {test.cell} is not live, so its next measurement starts a new test anyway")


def _require_aside(test: CellTest) -> None:
    if test.aside_run is None:
        raise InputError(f"no cycles of {test.cell} are waiting: its counter has not restarted since it last grew")


def _require_cycle(intake: Intake, test: CellTest, cycle: int) -> None:
    if not (0 <= cycle <= MAX_CYCLE and intake.roster.store.measurement(test, cycle)):
        span = "it has none" if test.is_empty else f"those in use run from {test.first_cycle} to {test.last_cycle}"
        raise InputError(f"{test.cell} has no cycle {cycle}: {span}")
