"""Cut a few cycles into runs where the conditions change or the capacity jumps, and group the runs that are alike."""

from itertools import pairwise
from statistics import median, median_low

from bms_prog.schedule.checkups import MOST_BETWEEN
from bms_prog.schedule.conditions import RESTLESS_SHARE
from bms_prog.schedule.point import Point
from bms_prog.schedule.screening import LEAST_EVIDENCE, LONG_REST

LEAST_JUMP, JUMP_MULTIPLE = 0.015, 8
"""A jump is this share of the capacity, and so many times the usual change from cycle to cycle."""
LEAST_TIMED_JUMP, TIMED_JUMP_MULTIPLE = 0.004, 3
"""The same, where the pace changes with it."""
MOST_USUAL_CHANGE = 0.03
"""No cell changes more as a rule, so a larger median is made of jumps."""
MOST_QUICKENING = 8
"""A fall that is at most this many times the fade just before it is a knee, and no jump."""

Run = list[Point]
Group = list[Run]


def runs_and_groups(points: list[Point]) -> tuple[list[Run], list[Group]]:
    changes = [change(earlier, later) for earlier, later in pairwise(points)]
    usual = min(median_low(map(abs, changes)), MOST_USUAL_CHANGE) if changes else 0.0
    switches = sum(later.conditions.differs(earlier.conditions, False) for earlier, later in pairwise(points))
    is_restless = switches > max(LEAST_EVIDENCE, RESTLESS_SHARE * len(points))
    runs = [[points[0]]]
    for at, (earlier, later) in enumerate(pairwise(points)):
        size = abs(changes[at])
        is_knee = len(runs[-1]) > 1 and MOST_QUICKENING * changes[at - 1] < changes[at] < 0
        is_dense = later.cycle - earlier.cycle <= MOST_BETWEEN
        is_jump = is_dense and not is_knee and size > _least_jump(points[at : at + 3], usual)
        is_off = size > LEAST_JUMP
        if is_jump or ((is_off or not is_restless) and later.conditions.differs(earlier.conditions, is_off)):
            runs.append([])
        runs[-1].append(later)
    return runs, _groups(runs, usual, max(0.0, -median(changes)) if changes else 0.0)


def are_run_alike(run: Run, other: Run) -> bool:
    pace, other_pace = _pace(run), _pace(other)
    if pace and other_pace and max(pace, other_pace) > LONG_REST * min(pace, other_pace):
        return False
    return not run[0].conditions.differs(other[-1].conditions)


def change(earlier: Point, later: Point) -> float:
    return later.capacity_ah / earlier.capacity_ah - 1


def _least_jump(around: list[Point], usual: float) -> float:
    intervals = [point.interval_s for point in around if point.interval_s]
    if intervals and max(intervals) > LONG_REST * min(intervals):
        return max(LEAST_TIMED_JUMP, TIMED_JUMP_MULTIPLE * usual)
    return max(LEAST_JUMP, JUMP_MULTIPLE * usual)


def _groups(runs: list[Run], usual: float, usual_fade: float) -> list[Group]:
    """Each run joins the group whose capacity it continues best, having faded at up to twice the usual rate."""
    groups = [[runs[0]]]
    for previous, run in pairwise(runs):
        fits = []
        for at, group in enumerate(groups):
            last = group[-1]
            fade, rise = min(usual_fade, usual) * (run[0].cycle - last[-1].cycle), change(last[-1], run[0])
            if last is not previous and max(rise, -rise - 2 * fade) <= LEAST_JUMP + usual and are_run_alike(run, last):
                fits.append((abs(rise + fade / 2), at))
        if fits:
            groups[min(fits)[1]].append(run)
        else:
            groups.append([run])
    return groups


def _pace(run: Run) -> float | None:
    """The first interval began in the run before."""
    intervals = [point.interval_s for point in run[1:] if point.interval_s]
    return median(intervals) if intervals else None
