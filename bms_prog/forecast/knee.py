"""Recognise a knee: fade that has become much faster than it was, for long enough to rule out noise."""

from bms_prog.kernels import Record, Records, kernel

# The last quarter of life is set against the half before it.
EARLY, LATE = 0.25, 0.75
LEAST_SNAPSHOTS = 3  # between those two
SPEED_UP = 2.2  # against that half
SPEED_UP_ON_AVERAGE = 1.6  # against the whole life, which may have begun with a quick loss
TAKEN_BACK = 0.6  # of the whole life's rate
LEAST_LOSS = 0.025  # of the capacity, within the last quarter
LEAST_LOSS_IN_NOISE = 12.0
LEAST_TOTAL_LOSS = 0.05


@kernel
def is_past_knee(head: Record, trail: Records, was_past: bool) -> bool:
    """A knee is taken back if the fade slows again before the end of life."""
    now = trail[head.length - 1]
    early = late = 0
    early_loss = late_loss = 0.0
    # The greatest loss so far stands for each age, so that giving back regenerated capacity is not fade.
    for at in range(head.length):
        if trail[at].span <= LATE * now.span:
            late, late_loss = at, max(late_loss, trail[at].loss_ah)
        if trail[at].span <= EARLY * now.span:
            early, early_loss = late, late_loss
    if late - early < LEAST_SNAPSHOTS:
        return was_past
    elapsed = now.span - trail[late].span
    loss, average_loss = now.loss_ah - late_loss, now.loss_ah / now.span * elapsed
    if was_past:
        return bool(loss > TAKEN_BACK * average_loss or head.eol_cycle >= 0)
    earlier_loss = (late_loss - early_loss) * elapsed / (trail[late].span - trail[early].span)
    is_faster = loss > max(SPEED_UP * earlier_loss, SPEED_UP_ON_AVERAGE * average_loss)
    is_clear = loss > max(LEAST_LOSS * now.level_ah, LEAST_LOSS_IN_NOISE * now.noise_ah)
    return bool(is_faster and is_clear and now.loss_ah > LEAST_TOTAL_LOSS * now.level_ah)
