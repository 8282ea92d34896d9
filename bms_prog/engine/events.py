"""What is worth telling a person about one measurement."""

from collections.abc import Iterator
from itertools import groupby

from bms_prog.engine.cell import Cell
from bms_prog.results import Estimate, Event, Spec
from bms_prog.schedule.checkups import MOST_BETWEEN
from bms_prog.schedule.concerns import Concern
from bms_prog.schedule.course import Course
from bms_prog.schedule.point import Finding, News
from firmware_bridge.contract.records import CycleKind

Note = tuple[str, str]
"""An event's kind and message."""

CHECKUP_WARNING, CYCLES_WARNING = (1 << len(Concern) + at for at in range(2))
"""Bits of `Cell.warned`. Those below them belong to the concerns."""
GAP_SPACINGS = 1.5
MOST_OUTLIER_EVENTS = 3
"""For one run of readings that are set aside. If it goes on, one further event says what it has come to."""
COARSE_FALL = 0.005
"""Readings that each lose this share of the capacity are check-ups, however they are numbered."""
MOST_STRETCHES = 6

REVIVED_TEXT = "its life has not ended after all. Let the test run on"

MAH_RATIOS = (500, 2000)
"""A capacity between these multiples of the right one is in mAh."""
_KIND_NAMES: dict[CycleKind, str] = {"checkup": "a check-up", "other": "a rate test or fragments"}


def events_of(cell: Cell, now: Estimate, news: News, spacing: float, warn_cycles: float | None) -> tuple[Event, ...]:
    """`cell.estimate` and `spacing`, that of the readings, are as they were before this measurement."""
    before, course = cell.estimate, cell.course
    notes: list[Note] = []
    if before and spacing and now.cycle - before.cycle > GAP_SPACINGS * spacing:
        notes.append(("gap", _gap_text(before.cycle, now.cycle, spacing)))
    if news.finding != Finding.ACCEPTED:
        notes += _on_screening(course, now, news.finding)
    if news.opening and (text := _opening_text(news.opening, course.leading)):
        notes.append(("schedule", text))
    if before and before.life_basis != now.life_basis and course.decider.source == now.life_basis:
        followed = "check-ups" if now.life_basis == "checkup" else "ageing cycles"
        notes.append(("schedule", f"life now follows the {followed}"))
    if course.concern > Concern.OPENING and not cell.warned & 1 << course.concern:
        cell.warned |= 1 << course.concern
        notes.append(("dead" if course.concern == Concern.DEAD else "warning", _concern_text(course)))
    elif not course.concern:
        cell.warned &= CHECKUP_WARNING | CYCLES_WARNING
    if now.knee_cycle is not None and (before is None or before.knee_cycle is None) and now.status != "end_of_life":
        notes.append(("knee", "capacity now fades much faster than it did: the cell has reached a knee"))
    if now.status == "ok":
        notes += _warnings(cell, now, warn_cycles)
    ended, had_ended = now.status == "end_of_life", before is not None and before.status == "end_of_life"
    if ended and not had_ended:
        text = f"capacity has stayed at or under {now.eol_ah:.4g} Ah since cycle {now.eol_cycle:.0f}"
        notes.append(("end_of_life", text))
    elif had_ended and not ended:
        notes.append(("warning", "the end of life is taken back: capacity is above the threshold again"))
        notes.append(("revived", REVIVED_TEXT))
    if now.spec and (verdict := verdict_text(before.spec if before else None, now.spec, now)):
        notes.append(("verdict", verdict))
    if not (notes or news.regenerated or news.false_start is not None):
        return ()
    dated = [*_on_earlier_cycles(news), *((now.cycle, note) for note in notes)]
    return tuple(Event(rig=now.rig, cell=now.cell, cycle=at, kind=kind, message=text) for at, (kind, text) in dated)


def _gap_text(last_cycle: int, cycle: int, spacing: float) -> str:
    text = f"no measurement came between cycles {last_cycle} and {cycle}"
    if cycle > 2 * last_cycle + 10 * spacing:
        text += f". If {cycle} is a wrong number, leave it out with `bms-prog cell exclude`"
    return text


def _on_earlier_cycles(news: News) -> Iterator[tuple[int, Note]]:
    if news.false_start is not None:
        text = "the first reading is unlike those that follow (a partial first cycle?): set aside"
        yield news.false_start, ("outlier", text)
    if point := news.regenerated:
        yield point.cycle, ("regeneration", f"capacity has recovered to {point.capacity_ah:.5g} Ah, as after a rest")


def _on_screening(course: Course, now: Estimate, finding: Finding) -> Iterator[Note]:
    read, screen = f"{now.capacity_ah:.5g} Ah", course.recogniser.routine.screen
    if finding == Finding.NEW_PROTOCOL:
        yield "schedule", f"the cell is now cycled in another way, which gives {read}: these are its ageing cycles"
    elif course.is_partial and now.cycle_kind == "ageing" and finding not in (Finding.EMPTY, Finding.WRONG_UNIT):
        return  # partial cycles wander, and no forecast rests on their capacity
    elif finding == Finding.STEP:
        yield "step", f"capacity has stayed near {read}: accepted as a lasting step"
    elif finding == Finding.PLUNGE:
        yield "step", f"capacity has gone on falling, to {read}: the readings set aside are accepted"
    elif max(screen.set_aside, course.empties) > MOST_OUTLIER_EVENTS:
        return
    elif finding == Finding.EMPTY:
        yield "outlier", f"a capacity of {read} is no discharge: set aside"
    elif finding == Finding.WRONG_UNIT:
        hint = ". For mAh use capacity_mah" if _is_in_mah(now.capacity_ah, screen.level_ah) else ""
        yield "outlier", f"{read} is far above {screen.level_ah:.5g} Ah: set aside{hint}"
    elif finding == Finding.OUTLIER and screen.count and not course.may_be_starting_over:
        yield "outlier", f"{read} is far from {screen.level_ah:.5g} Ah: set aside, and the forecast does not use it"


def _concern_text(course: Course) -> str:
    rating, start_ah = course.rating, course.start_ah
    match course.concern:
        case Concern.DEAD:
            return f"the last {course.empties} cycles gave no capacity: the cell is dead or disconnected"
        case Concern.LATE_START:
            return (
                f"the record starts at cycle {course.first_cycle}, when the cell may have lost much of its capacity: "
                "no forecast until nominal_ah or eol_ah is stated"
            )
        case Concern.RATING:
            stated_ah = rating.stated_ah or 0.0
            advice = "correct nominal_ah"
            if _is_in_mah(stated_ah, start_ah):
                advice += ", which is in Ah, not mAh"
            elif _is_in_mah(start_ah, stated_ah):
                advice += ", or for mAh use capacity_mah"
            elif start_ah < stated_ah:
                advice += ". If these cycles are partial, life will follow the check-ups"
            return f"the cell starts at {start_ah:.5g} Ah, far from its rating of {stated_ah:.5g} Ah: {advice}"
        case Concern.TOO_LOW:
            return (
                f"these cycles give {course.recogniser.routine.start_ah:.5g} Ah from their start, against a threshold "
                f"of {rating.eol_ah:.5g} Ah: no forecast until a full check-up comes. "
                "If they are full, check nominal_ah or state life_basis = ageing"
            )
        case Concern.DEPTH:
            return (
                "the first cycles gave far more than those that follow: no forecast until a check-up shows whether "
                "these are partial. If they are full, state life_basis = ageing"
            )
        case Concern.NO_CHECKUP:
            return (
                "life is to follow the check-ups: no forecast until one comes. If one was missed, state cycle_kind; "
                "if these cycles measure the cell, state life_basis = ageing"
            )
        case Concern.OVERDUE:
            return "no usable check-up has come for a long time: no forecast until one does"
    return "the latest readings were all set aside: no forecast until usable ones come. Is the cell loose?"


def _is_in_mah(capacity: float, capacity_ah: float) -> bool:
    return MAH_RATIOS[0] < capacity / capacity_ah < MAH_RATIOS[1]


def _opening_text(kinds: dict[int, CycleKind], formation: list[int]) -> str:
    names = {
        cycle: "formation or a first check-up" if cycle in formation else _KIND_NAMES.get(kind)
        for cycle, kind in kinds.items()
    }
    stretches = []
    for name, group in groupby(names, key=names.__getitem__):
        first, *rest = group
        if name:
            stretches.append(f"cycles {first} to {rest[-1]} for {name}" if rest else f"cycle {first} for {name}")
    return f"taken so far: {', '.join(stretches[:MOST_STRETCHES])}" if stretches else ""


def _warnings(cell: Cell, now: Estimate, warn_cycles: float | None) -> Iterator[Note]:
    left, screen = now.rul.median or 0.0, cell.course.deciding_screen
    until_next = screen.cycle + screen.spacing - now.cycle
    has_checkups = screen.spacing > MOST_BETWEEN or screen.fall_ah > COARSE_FALL * screen.level_ah
    # A life counts to the first reading under the threshold, on average half a spacing after the crossing.
    for bit, limit, text in (
        (
            CHECKUP_WARNING,
            (until_next + screen.spacing / 2) * has_checkups,
            "the threshold will probably be crossed before the next check-up",
        ),
        (CYCLES_WARNING, warn_cycles or 0.0, "the remaining life is under the configured warning limit"),
    ):
        if left < limit and not cell.warned & bit:
            cell.warned |= bit
            yield "warning", f"{text}: {left:.1f} cycles are left"
        elif left > 2 * max(limit, screen.spacing):
            cell.warned &= ~bit


def verdict_text(before: Spec | None, spec: Spec, now: Estimate) -> str | None:
    """None if nothing has changed."""
    stood = before.verdict if before else None
    if spec.verdict is None:
        return stood and f"the {stood} is taken back: it is no longer sure. Let the test run on"
    if before and (before.cycles, stood) == (spec.cycles, spec.verdict):
        return None
    if spec.verdict == "pass":
        grounds = "it has outlasted" if now.cycle >= spec.cycles else "it is forecast to outlast"
    else:
        grounds = "its life ended short of" if now.status == "end_of_life" else "it is forecast to fall short of"
    return f"{spec.verdict}: {grounds} the {spec.cycles:,} cycles of its spec. The test can stop"
