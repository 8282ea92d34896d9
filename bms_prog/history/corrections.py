"""Changes that a user asks for. Each gives a sentence that says what was done."""

from msgspec import Struct

from bms_prog.history import arrivals
from bms_prog.history.intake import Intake
from bms_prog.store.cell_test import CellTest, Traits, find, named, traits_of
from firmware_bridge.contract.records import InputError, Measurement


class _Correction(Struct, frozen=True, kw_only=True, tag=True):
    cell: str
    rig: str | None = None

    def apply(self, intake: Intake) -> str:
        test = find(intake.ledger.tests, self.cell, self.rig)
        outcome = self._change(intake, test)
        intake.ledger.report("correction", outcome, test.rig, test.cell)
        return f"{test.rig}/{self.cell}: {outcome}"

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
            intake.split(test, self.from_cycle)
            start = f"at cycle {self.from_cycle}"
        else:
            adopted = intake.start_new_test(test)
            start = f"with the {_cycles(adopted)} kept aside" if adopted else "with the next measurement"
        return f"Test {test.number} ended at cycle {test.last_cycle}, and a new test begins {start}."


class Continue(_Correction, frozen=True):
    def _change(self, intake: Intake, test: CellTest) -> str:
        ledger = intake.ledger
        if test.state != "live" and (test.rig, test.cell) not in ledger.live:
            intake.reopen(test)
            return f"The test is live again, and continues after cycle {test.last_cycle}."
        _require_aside(test)
        adopted = intake.continue_test(test)
        return (
            f"The test continues with the {_cycles(adopted)} kept aside, and is now at cycle {test.last_cycle}. "
            f"From here on, {test.offsets[-1]} is added to the cycler's count."
        )


class Dismiss(_Correction, frozen=True):
    def _change(self, intake: Intake, test: CellTest) -> str:
        _require_aside(test)
        adopted = intake.dismiss_restart(test)
        return f"The counter did not restart. Conflicting cycles stay aside, and {_cycles(adopted)} joined the record."


class SetTraits(_Correction, frozen=True):
    traits: Traits
    clear: bool = False

    def _change(self, intake: Intake, test: CellTest) -> str:
        intake.ledger.changed[test.id] = test
        test.traits = self.traits if self.clear else test.traits | self.traits
        intake.ledger.rebuild(test)
        stated = ", ".join(f"{name} = {value}" for name, value in test.traits.items() if value is not None)
        return f"Set {stated}, whatever its measurements state." if stated else "What its measurements state applies."


class Exclude(_Correction, frozen=True):
    cycles: tuple[int, ...]
    undo: bool = False

    def _change(self, intake: Intake, test: CellTest) -> str:
        for cycle in self.cycles:
            _require_cycle(intake, test, cycle)
        intake.ledger.set_excluded(test, self.cycles, not self.undo)
        listed = f"cycle{'s' * (len(self.cycles) > 1)} {', '.join(map(str, self.cycles))}"
        return f"The forecast uses {listed} again." if self.undo else f"The forecast leaves out {listed}."


class Retire(_Correction, frozen=True):
    teaches: bool = True

    def _change(self, intake: Intake, test: CellTest) -> str:
        test.teaches = self.teaches
        intake.retire(test)
        return "Retired. Its record is kept" + ("." if self.teaches else ", but other cells do not learn from it.")


class Import(Struct, frozen=True, tag=True):
    """One cell's past test. Giving it again, or a longer export of it, adds only what is new."""

    measurements: list[Measurement]
    """In cycle order, each cycle once."""
    defaults: Traits

    def apply(self, intake: Intake) -> str:
        ledger, first = intake.ledger, self.measurements[0]
        name = (first.rig, first.cell)
        namesakes = (test for shown, test in named(ledger.tests) if name in ((test.rig, test.cell), (test.rig, shown)))
        known = next((test for test in namesakes if self._is_part_of(intake, test)), None)
        test = known or ledger.open_test(name, "imported")
        new = [cycle for cycle in self.measurements if not ledger.store.measurement(test, cycle.cycle)]
        for measurement in new:
            ledger.insert(test, measurement)
        stated = {trait for measurement, _ in ledger.store.record(test) for trait in traits_of(measurement)}
        traits = test.traits | {trait: value for trait, value in self.defaults.items() if trait not in stated}
        if not new and traits == test.traits:
            return "already stored"
        test.traits = traits
        test.last_seen = test.last_seen or intake.now
        ledger.rebuild(test)
        return f"{_cycles(len(new))} added" if new else "updated"

    def _is_part_of(self, intake: Intake, test: CellTest) -> bool:
        stored = {measurement.cycle: measurement for measurement, _ in intake.ledger.store.record(test)}
        shared = [(stored[cycle.cycle], cycle) for cycle in self.measurements if cycle.cycle in stored]
        return bool(shared) and all(arrivals.same(*pair) for pair in shared)


Correction = NewTest | Continue | Dismiss | SetTraits | Exclude | Retire
Request = Correction | Import


def _require_live(test: CellTest) -> None:
    if test.state != "live":
        raise InputError(f"this test of {test.cell} is not live, so its next measurement starts a new test anyway")


def _require_aside(test: CellTest) -> None:
    if test.aside_run is None:
        raise InputError(f"no cycles of {test.cell} are waiting: its counter has not restarted since it last grew")


def _require_cycle(intake: Intake, test: CellTest, cycle: int) -> None:
    if not intake.ledger.store.measurement(test, cycle):
        span = "it has none" if test.is_empty else f"those in use run from {test.first_cycle} to {test.last_cycle}"
        raise InputError(f"{test.cell} has no cycle {cycle}: {span}")


def _cycles(count: int) -> str:
    return f"{count:,} cycle{'s' * (count != 1)}"
