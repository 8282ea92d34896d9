"""Whether a summary's column holds each cycle's amount, or the total so far, as under some Arbin schedules."""

import statistics
from itertools import pairwise

_FEWEST_UNEVEN = 5
"""Fewer rises of unlike sizes may be a cell that is being formed."""
_MOST_RECOVERY = 1.25


def accumulates(amounts: list[float]) -> bool:
    """Whether each row adds about one more capacity to the row before. No cell gains so much."""
    amounts = [abs(amount) for amount in amounts]
    moves = [(earlier, later) for earlier, later in pairwise(amounts) if later != earlier]
    rises = [later - earlier for earlier, later in moves if later > earlier]
    if len(rises) < 2:
        return False
    usual = statistics.median(rises)
    # Where several exports were joined, the total starts again from one capacity.
    falls = sum(later < earlier and not (later < 1.5 * usual and earlier > 2.2 * usual) for earlier, later in moves)
    is_steady = sum(usual / 3 < rise < usual * 3 for rise in rises) >= 0.6 * len(moves) and falls <= 0.1 * len(moves)
    first, second = [amount for amount in amounts if amount][:2]
    doubles = len(moves) == len(rises) >= _FEWEST_UNEVEN and rises[0] > 0.7 * first and max(amounts) > 4 * first
    starts_at_one = min(amounts) < 1.5 * max(rises[:5])
    return (is_steady or doubles) and starts_at_one and max(amounts) > max(2.2 * usual, _MOST_RECOVERY * second)


def only_grows(amounts: list[float]) -> bool:
    """A total that began before the table, perhaps. The first row is left out, since it is often a partial cycle."""
    later = [abs(amount) for amount in amounts if amount][1:]
    return len(later) > 2 and later == sorted(later) and later[-1] > _MOST_RECOVERY * later[0]
