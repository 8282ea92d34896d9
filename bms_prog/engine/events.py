"""What is worth telling a person about one measurement."""

from collections.abc import Iterator

from bms_prog.engine.cell import Cell
from bms_prog.results import Estimate, Event, Spec
from bms_prog.schedule.screening import Finding

CHECK_UP_WARNING, CYCLES_WARNING = 1, 2


def events_of(
    cell: Cell, now: Estimate, finding: Finding, spacing: float, first_cycle: float, warn_cycles: float | None
) -> tuple[Event, ...]:
    """`cell.estimate`, `spacing` and `first_cycle` are as they were before this measurement."""
    before = cell.estimate
    found: list[tuple[str, int, str]] = []
    if before and spacing and now.cycle - before.cycle > 1.5 * spacing:
        text = f"no measurement came between cycles {before.cycle} and {now.cycle}"
        if now.cycle > 2 * before.cycle + 10 * spacing:
            text += f". If {now.cycle} is a wrong number, leave it out with `bms-prog cell exclude`"
        found.append(("gap", now.cycle, text))
    if finding != Finding.ACCEPTED:
        found += _screening_news(cell, now, finding, first_cycle)
    if now.knee_cycle is not None and (before is None or before.knee_cycle is None):
        found.append(("knee", now.cycle, "capacity now fades much faster than it did: the cell has reached a knee"))
    if now.status == "ok":
        found += _warnings(cell, now, spacing, warn_cycles)
    ended, had_ended = now.status == "end_of_life", before is not None and before.status == "end_of_life"
    if ended and not had_ended:
        text = f"capacity has stayed at or under {now.eol_ah:.4g} Ah since cycle {now.eol_cycle:.0f}"
        found.append(("end_of_life", now.cycle, text))
    elif had_ended and not ended:
        found.append(("warning", now.cycle, "the end of life is taken back: capacity is above the threshold again"))
    if now.spec and now.spec.verdict:
        was = before.spec if before else None
        if was is None or (was.cycles, was.verdict) != (now.spec.cycles, now.spec.verdict):
            found.append(("verdict", now.cycle, _verdict_text(now, now.spec)))
    if not found:
        return ()
    return tuple(Event(rig=now.rig, cell=now.cell, cycle=cycle, kind=kind, message=text) for kind, cycle, text in found)


def _verdict_text(now: Estimate, spec: Spec) -> str:
    if spec.verdict == "pass":
        grounds = "it has outlasted" if now.cycle >= spec.cycles else "it is forecast to outlast"
    else:
        grounds = "its life ended short of" if now.status == "end_of_life" else "it is forecast to fall short of"
    return f"{spec.verdict}: {grounds} the {spec.cycles:,} cycles of its spec. The test can stop"


def _screening_news(cell: Cell, now: Estimate, finding: Finding, first_cycle: float) -> Iterator[tuple[str, int, str]]:
    read = f"{now.capacity_ah:.5g} Ah"
    usual_ah = cell.course.capacity_ah or now.nominal_ah
    if finding == Finding.REGENERATION:
        yield "regeneration", now.cycle, f"capacity has recovered to {read}, as it does after a rest"
    elif finding == Finding.STEP:
        yield "step", now.cycle, f"capacity has stayed near {read}: accepted as a lasting step"
    elif finding == Finding.PLUNGE:
        yield "step", now.cycle, f"capacity has gone on falling, to {read}: the readings set aside are accepted"
    elif finding == Finding.FALSE_START:
        start = cell.course.first_readings[0][0]
        if first_cycle >= 0:
            text = f"the readings before cycle {start} are unlike those that follow (a partial first cycle?): set aside"
            yield "outlier", int(first_cycle), text
        else:
            text = f"the cell starts at {read}, far from its nominal {now.nominal_ah:.5g} Ah: check nominal_ah"
            yield "warning", now.cycle, text
    elif finding == Finding.WRONG_UNIT:
        yield "outlier", now.cycle, f"{read} is far above {usual_ah:.5g} Ah: set aside. For mAh use capacity_mah"
    elif usual_ah and not cell.course.capacity_ah:
        yield "outlier", now.cycle, f"{read} is far from the nominal {usual_ah:.5g} Ah: set aside. Is nominal_ah right?"
    elif usual_ah:
        yield "outlier", now.cycle, f"{read} is far from {usual_ah:.5g} Ah: set aside, and the forecast does not use it"
    else:
        yield "outlier", now.cycle, "a capacity of zero is set aside"
    if now.soh is None and cell.estimate and cell.estimate.soh is not None:
        text = "the latest readings were all set aside: no forecast until usable ones come. Is the cell dead or loose?"
        yield "dead", now.cycle, text


def _warnings(cell: Cell, now: Estimate, spacing: float, warn_cycles: float | None) -> Iterator[tuple[str, int, str]]:
    left = now.rul.median or 0.0
    fall_ah = -cell.course.screen.slope * spacing
    has_check_ups = spacing > 1.5 or fall_ah > 0.005 * now.capacity_ah
    # A life counts to the first reading under the threshold, on average half a spacing after the crossing.
    for bit, limit, text in (
        (
            CHECK_UP_WARNING,
            1.5 * spacing * has_check_ups,
            "the threshold will probably be crossed before the next check-up",
        ),
        (CYCLES_WARNING, warn_cycles or 0.0, "the remaining life is under the configured warning limit"),
    ):
        if left < limit and not cell.warned & bit:
            cell.warned |= bit
            yield "warning", now.cycle, f"{text}: {left:.1f} cycles are left"
        elif left > 2 * limit:
            cell.warned &= ~bit
