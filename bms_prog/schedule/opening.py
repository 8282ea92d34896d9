"""The first cycles of a record, read again as a whole after each until one way of cycling has lasted.

The largest group of cycles that are alike is the routine, that is, the ageing cycles.
"""

from dataclasses import dataclass
from itertools import pairwise

from bms_prog.schedule.checkups import MOST_BETWEEN, looks_like_checkup
from bms_prog.schedule.point import Point
from bms_prog.schedule.runs import LEAST_JUMP, Group, Run, are_run_alike, change, runs_and_groups
from bms_prog.schedule.screening import LASTING, LEAST_EVIDENCE, MOST_AWAY, MOST_REGENERATION
from firmware_bridge.contract.records import CycleKind

CLEAR_LEAD = 2
"""Cycles by which the routine must outnumber every other group."""
RUNGS = 3
"""So many runs of several cycles, each lower than the last, are a rate test."""
MOST_IN_FIRST_CHECKUP = 3
"""More stated check-ups in a row, with nothing else in the record, are taken to be numbered as check-ups."""


@dataclass(slots=True)
class View:
    kinds: list[CycleKind]
    """One for each point. Formation that was not stated is given as a check-up, which it may prove to be."""
    is_clear: bool
    is_final: bool
    numbers_checkups: bool = False


def read_opening(points: list[Point], rated_ah: float | None) -> View:
    kinds = {point.cycle: point.measurement.cycle_kind or "other" for point in points}
    candidates = [point for point in points if point.measurement.cycle_kind in (None, "ageing")]
    if not candidates:
        return View(list(kinds.values()), True, len(points) >= LASTING, _numbers_checkups(points))
    runs, groups = runs_and_groups(candidates)
    routine = max(groups, key=lambda group: (_is_stated(group), _size(group)))
    is_rate_test = _has_rungs(runs)
    rivals = []
    for group in groups:
        if group is routine or (not is_rate_test and all(_may_be_routine(run, routine) for run in group)):
            kinds.update((point.cycle, "ageing") for run in group for point in run)
            continue
        rivals.append(group)
        for point in (point for run in group for point in run if not point.measurement.cycle_kind):
            near = _nearest(point, routine)
            if not is_rate_test and looks_like_checkup(point, near.conditions, near.capacity_ah, rated_ah):
                kinds[point.cycle] = "checkup"
    _drop_cut_short([point for point in candidates if kinds[point.cycle] == "checkup"], kinds)
    found = list(kinds.values())
    is_clear = _is_stated(routine) or not rivals or _leads(routine, rivals, runs[-1], is_rate_test)
    has_lasted = is_clear and runs[-1] is routine[-1] and found.count("ageing") >= LASTING
    is_final = has_lasted or len(points) >= MOST_AWAY
    return View(found, is_clear or is_final, is_final)


def _drop_cut_short(checkups: list[Point], kinds: dict[int, CycleKind]) -> None:
    """The way from a full discharge into a partial window is wider than that window, but no check-up."""
    for earlier, later in pairwise(checkups):
        if later.conditions.is_narrower_than(earlier.conditions):
            kinds[later.cycle] = "other"


def _numbers_checkups(points: list[Point]) -> bool:
    return (
        len(points) > MOST_IN_FIRST_CHECKUP
        and all(point.measurement.cycle_kind == "checkup" for point in points)
        and all(later.cycle - earlier.cycle <= MOST_BETWEEN for earlier, later in pairwise(points))
    )


def _may_be_routine(run: Run, routine: Group) -> bool:
    """Whether a run is no more than a dip or a recovery, which screening deals with."""
    if not are_run_alike(run, max(routine, key=len)):
        return False
    height = change(_nearest(run[-1], routine), run[-1])
    if abs(height) < LEAST_JUMP:
        return True
    is_before, is_after = run[0].cycle < routine[0][0].cycle, run[0].cycle > routine[-1][-1].cycle
    if height > 0:
        return is_after and height < MOST_REGENERATION
    if len(run) == 1:
        return not is_before
    return not is_after and height > -MOST_REGENERATION


def _has_rungs(runs: list[Run]) -> bool:
    """Formation, a check-up and then ageing also step down twice, but nothing follows the last of these."""
    rungs = 1
    for higher, lower in pairwise(runs[:-1]):
        is_rung = len(higher) > 1 and len(lower) > 1 and change(higher[-1], lower[0]) < 0
        rungs = rungs + 1 if is_rung else 1
        if rungs >= RUNGS:
            return True
    return False


def _leads(routine: Group, rivals: list[Group], latest: Run, is_rate_test: bool) -> bool:
    if len(routine) >= LEAST_EVIDENCE:
        return True  # it keeps coming back
    if _size(routine) < CLEAR_LEAD + max(map(_size, rivals)) or any(group[0] is latest for group in rivals):
        return False
    # A rung may be longer than those before it, but only the routine comes back or goes on.
    return len(routine) > 1 or _size(routine) >= LASTING or not is_rate_test


def _is_stated(group: Group) -> bool:
    return any(point.measurement.cycle_kind for run in group for point in run)


def _size(group: Group) -> int:
    return sum(map(len, group))


def _nearest(point: Point, group: Group) -> Point:
    return min((other for run in group for other in run), key=lambda other: abs(other.cycle - point.cycle))
