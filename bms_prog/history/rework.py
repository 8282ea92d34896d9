"""Running stored tests through the engine again: after a correction, an import, a new cell sheet or an upgrade.

Stale tests go through together, in the order in which their cycles came, so they see of each other what they would
have seen live or in `replay`. That may take minutes, so it is done in slices. A test stays marked stale until all are
done and the engine is saved, so after a kill the work simply begins again.
"""

import logging
from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from bms_prog.engine import Engine
from bms_prog.engine.events import REVIVED_TEXT, verdict_text
from bms_prog.forecast.verdict import BARRING_DOUBTS
from bms_prog.history.roster import Roster
from bms_prog.results import Estimate, Summary
from bms_prog.store.cell_test import CellTest, Describer, Name
from bms_prog.store.reading import last_settings
from bms_prog.store.rows import Outlook
from bms_prog.store.traits import traits_of
from firmware_bridge.contract.records import InputError, Measurement

log = logging.getLogger(__name__)

_ENDED_RIG = "ended tests"
"""An ended test passes through the engine under this rig and its label, since a live one may hold its name."""
_CYCLES_AT_ONCE = 250


def recover(roster: Roster) -> None:
    """Bring the engine to where it was. If it or its settings have changed, every test is left stale instead."""
    if roster.store.meta("stamp") != roster.engine.stamp or not _resume(roster):
        _start_over(roster)
    roster.has_engine = True
    roster.is_rework_due = any(test.stale for test in roster.by_id.values())


def rebuild(roster: Roster, test: CellTest, forecasts: bool = False) -> None:
    """Work one test out again, within this transaction."""
    roster.mark_stale(test, forecasts, is_due=False)
    _forget(roster, test)
    for _ in _run_together(roster, [test]):
        pass
    test.stale, roster.must_checkpoint = "", True


def rework(roster: Roster) -> Iterator[tuple[int, int]]:
    """Work out all stale tests. Wherever the caller may commit, this yields the cycles done and their total."""
    stale = [test for _, test in sorted(roster.by_id.items()) if test.stale]
    done, total = 0, sum(roster.store.count(test) for test in stale)
    for test in reversed(stale):
        _forget(roster, test)
        yield done, total
    teaching = [test for test in stale if test.teaches and test.state != "removed"]
    over = {test.id for test in teaching if test.state != "live" or test.was_over}
    # Running tests come after those that are over, to know of them all. One that may teach nobody runs alone.
    for tests in (
        [test for test in teaching if test.id in over],
        [test for test in teaching if test.id not in over],
        *([test] for test in stale if not test.teaches or test.state == "removed"),
    ):
        for cycles in _run_together(roster, tests):
            done += cycles
            yield done, total
    pupils = _waiting_pupils(roster, stale)
    for test in stale:
        test.stale = ""
        roster.touch(test)
    roster.is_rework_due, roster.must_checkpoint = False, True
    for test in pupils:
        roster.mark_stale(test)


def _waiting_pupils(roster: Roster, reworked: Sequence[CellTest]) -> list[CellTest]:
    """A running test learns of a changed fleet with its next cycle. One from a file may never have one."""
    types = {
        estimate.cell_type
        for test in reworked
        if (estimate := roster.estimates.get(test.id)) and (test.state != "live" or _has_ended(estimate))
    } - {None}
    return [
        test
        for test in roster.live.values()
        if test.import_id and not test.stale and (estimate := roster.estimates.get(test.id))
        if estimate.cell_type in types and not _has_ended(estimate)
    ]


def _resume(roster: Roster) -> bool:
    sound = {test.id: test for test in roster.live.values() if not test.stale}
    try:
        roster.engine = Engine.restore(roster.settings, roster.store.engine_parts())
        for test, measurement in roster.store.arrivals_after(roster.store.meta("checkpoint", 0), sound):
            roster.forecast(test, measurement)
            roster.unsaved_updates += 1
    except InputError as error:
        log.warning("The saved state of the estimators cannot be used: %s", error)
        return False
    return True


def _start_over(roster: Roster) -> None:
    store, settings = roster.store, roster.settings
    if stored := store.last_arrival():
        log.info("The estimators or their settings changed: going through %s stored measurements", f"{stored:,}")
    roster.engine = Engine(settings)
    store.clear_engine_parts()
    roster.lessons.relearn(roster.engine)
    earlier = last_settings(store)
    is_restated = (traits_of(earlier), getattr(earlier, "model", None)) != (traits_of(settings), settings.model)
    for test in roster.by_id.values():
        if not test.is_empty:
            roster.mark_stale(test, is_restated)
    store.set_meta("stamp", roster.engine.stamp)
    store.set_meta("settings", msgspec.json.encode(settings))
    roster.must_checkpoint = True


def _forget(roster: Roster, test: CellTest) -> None:
    roster.lessons.forget(roster.engine, test.label)
    roster.engine.rebuild(*_name_in_engine(test), [])


def _name_in_engine(test: CellTest) -> Name:
    return test.name if test.state == "live" else (_ENDED_RIG, test.label)


def _run_together(roster: Roster, tests: Sequence[CellTest]) -> Iterator[int]:
    """Yields how many more cycles are done."""
    passes = {test.id: _Pass(roster, test) for test in tests}
    turns = roster.store.turns(tests)
    for first in range(0, len(turns), _CYCLES_AT_ONCE):
        rows = roster.store.by_ids(turns[first : first + _CYCLES_AT_ONCE], roster.by_id)
        for test, measurement, excluded in rows:
            passes[test.id].take(measurement, excluded)
            if not passes[test.id].cycles_left:
                passes.pop(test.id).finish()
        yield len(rows)
    for empty in passes.values():
        empty.finish()


class _Pass:
    """One test on its way through the engine."""

    def __init__(self, roster: Roster, test: CellTest) -> None:
        self.cycles_left = roster.store.count(test)
        self._roster, self._test = roster, test
        self._name = _name_in_engine(test)
        self._describe = Describer(test, {})
        self._texts: dict[str, str] = {}
        """The latest event of each kind."""
        self._has_failed = False

    def take(self, stored: Measurement, excluded: bool) -> None:
        roster, test = self._roster, self._test
        self.cycles_left -= 1
        if (measurement := self._describe(stored, excluded)) is None:
            return
        try:
            update = roster.engine.update(replace(measurement, rig=self._name[0], cell=self._name[1]))
        except Exception as error:
            self._report_fault(measurement, error)
            return
        roster.store.set_outcome(test, update.estimate, keep_forecast=test.stale != "forecasts")
        for cycle, kind in update.revised:
            roster.store.set_kind(test, cycle, kind)
        for event in update.events:
            self._texts[event.kind] = event.message

    def finish(self) -> None:
        roster, test = self._roster, self._test
        before, estimate = roster.estimates.pop(test.id, None), roster.engine.estimate(*self._name)
        if estimate:
            roster.estimates[test.id] = replace(estimate, rig=test.rig, cell=test.cell)
        if test.state == "live":
            roster.announce(test)
            if estimate and (before or test.import_id):
                self._report_news(before, estimate)
            summary = roster.engine.summary(*self._name) if _has_ended(estimate) else None
        else:
            summary = self._leave_engine()
        roster.lessons.share(test.label, summary)
        roster.touch(test)

    def _leave_engine(self) -> Summary | None:
        engine, test = self._roster.engine, self._test
        self._roster.store.set_outlook(test, Outlook(engine.curve(*self._name), engine.explain(*self._name)))
        if not test.teaches or test.state == "removed":
            engine.rebuild(*self._name, [])
            return None
        summary = engine.summary(*self._name)
        engine.retire(*self._name, test.label)
        return summary

    def _report_news(self, before: Estimate | None, now: Estimate) -> None:
        """Other events were told when they happened."""
        news = {}
        if _has_ended(now) and not _has_ended(before):
            news["end_of_life"] = self._texts.get("end_of_life")
        elif _has_ended(before) and not _has_ended(now):
            news["revived"] = REVIVED_TEXT
        if barring := BARRING_DOUBTS.intersection(now.doubts).difference(before.doubts if before else ()):
            kind = "dead" if "dead" in barring else "warning"
            news[kind] = self._texts.get(kind)
        if now.spec:
            news["verdict"] = verdict_text(before.spec if before else None, now.spec, now)
        for kind, text in news.items():
            if text:
                self._roster.report(kind, text, *self._test.name, now.cycle)

    def _report_fault(self, measurement: Measurement, error: Exception) -> None:
        """One stored cycle must not keep the gateway from ever starting."""
        if not self._has_failed:
            self._has_failed = True
            log.error("Could not use a stored cycle", exc_info=error)
            message = f"A fault in bms-prog ({error!a}) keeps this stored cycle out of the forecast."
            self._roster.report("fault", message, *self._test.name, measurement.cycle)


def _has_ended(estimate: Estimate | None) -> bool:
    return estimate is not None and estimate.status == "end_of_life"
