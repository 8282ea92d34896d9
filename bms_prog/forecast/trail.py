"""What a cell leaves for others to learn from: a head of facts, and a trail of snapshots at ages about 10% apart.

Time is counted as a span: the cycles that the cell has run, the present one included. The last snapshot is always the
present. A full trail is thinned where its early part is densest, so it keeps something of every age.
"""

import math

import numpy as np

from bms_prog.forecast import signals
from bms_prog.forecast import trend as trends
from bms_prog.forecast.trend import LONG, RECENT, WINDOWS
from bms_prog.kernels import Floats, Record, Records, kernel, new_record

MOST_SNAPSHOTS = 48
SPAN_RATIO = 1.1
UNTHINNED = 16  # the latest snapshots, which cover the last three quarters of the span
LATEST_START = 60  # cycles of formation and rate tests. A count that starts later says nothing of the cell's age
FADE_UNIT = 0.005  # of the peak capacity. Smaller fades compare by their difference, larger ones by their ratio

SNAPSHOT = np.dtype(
    [
        ("span", "f4"),
        ("readings", "f4"),
        ("spacing", "f4"),
        ("level_ah", "f4"),
        ("loss_ah", "f4"),  # since the peak
        ("noise_ah", "f4"),
        ("fade_rates", "f4", WINDOWS),
        ("signals", "f4", signals.COUNT),
        # The signature follows from the above. It is kept because every search of a fleet reads it.
        ("log_span", "f4"),
        ("total_fade", "f4"),
        ("recent_fade", "f4"),
        ("long_fade", "f4"),
    ]
)
HEAD = np.dtype(
    [
        ("length", "i8"),  # of the trail
        ("origin", "f8"),  # the cycle at which the span is 0
        ("span", "f8"),
        ("life_used", "f8"),  # by the cell's own history
        ("nominal_ah", "f8"),
        ("eol_ah", "f8"),
        ("eol_cycle", "f8"),  # NaN until the life has ended
        ("signal_spans", "f8", signals.COUNT),  # when each was last seen, or 0
    ]
)


def new_head() -> Record:
    head = new_record(HEAD)
    head["nominal_ah"] = head["eol_ah"] = head["eol_cycle"] = math.nan
    return head


@kernel
def extend(head: Record, trail: Records, trend: Record) -> None:
    """Make the trend the trail's present. The signals stay as they were."""
    if head.length == 0:
        head.length, head.origin = 1, (0 if trend.cycle <= LATEST_START else trend.cycle) - 1
        for signal in range(signals.COUNT):
            trail[0].signals[signal] = math.nan
    elif head.length == 1 or trail[head.length - 1].span >= SPAN_RATIO * trail[head.length - 2].span:
        if head.length == MOST_SNAPSHOTS:
            _thin(head, trail)
        trail[head.length] = trail[head.length - 1]
        head.length += 1
    now = trail[head.length - 1]
    now.span = head.span = trend.cycle - head.origin
    now.readings, now.spacing, now.noise_ah = trend.readings, trend.spacing, trend.noise_ah
    now.level_ah = trends.level_ah(trend)
    now.loss_ah = trend.peak_ah - trends.level_ah(trend)
    for window in range(WINDOWS):
        now.fade_rates[window] = trends.fade_rate(trend, window)
    sign(now)


@kernel
def retrace(
    head: Record, trail: Records, trend: Record, cycles: Floats, capacities_ah: Floats, spacing: float, most_steps: int
) -> None:
    """Extend a trail by each point of a curve, walking between them in steps as the cell was measured."""
    for at in range(len(cycles)):
        before = max(at - 1, 0)
        steps = max(1, min(most_steps, int((cycles[at] - cycles[before]) / spacing)))
        for step in range(1, steps + 1):
            share = step / steps
            cycle = cycles[before] + share * (cycles[at] - cycles[before])
            trends.update(trend, cycle, capacities_ah[before] + share * (capacities_ah[at] - capacities_ah[before]))
        extend(head, trail, trend)


@kernel
def sign(snapshot: Record) -> None:
    """Work out the signature, on scales that compare between cells."""
    unit_ah = FADE_UNIT * (snapshot.level_ah + snapshot.loss_ah)
    snapshot.log_span = math.log(snapshot.span)
    snapshot.total_fade = math.asinh(snapshot.loss_ah / unit_ah)
    snapshot.recent_fade = math.asinh(snapshot.fade_rates[RECENT] * snapshot.span / unit_ah)
    snapshot.long_fade = math.asinh(snapshot.fade_rates[LONG] * snapshot.span / unit_ah)


@kernel
def locate(head: Record, trail: Records, span: float) -> tuple[int, int, float]:
    """The snapshots on either side of a span, and how far it lies from the first to the second, from 0 to 1."""
    before, after = 0, head.length - 1
    while after - before > 1:
        middle = (before + after) // 2
        if trail[middle].span <= span:
            before = middle
        else:
            after = middle
    if span <= trail[before].span:
        return before, before, 0.0
    if span >= trail[after].span:
        return after, after, 0.0
    return before, after, (span - trail[before].span) / (trail[after].span - trail[before].span)


@kernel
def _thin(head: Record, trail: Records) -> None:
    densest, least_gap = 0, math.inf
    for at in range(2, head.length - UNTHINNED):
        gap = trail[at + 1].log_span - trail[at - 1].log_span
        if gap < least_gap:
            densest, least_gap = at, gap
    head.length -= 1
    for at in range(densest, head.length):
        trail[at] = trail[at + 1]
