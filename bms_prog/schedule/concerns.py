"""The reasons for which no confident life can be given, and the doubts under which an estimate shows them."""

from enum import IntEnum

from bms_prog.results import Doubt


class Concern(IntEnum):
    NONE = 0
    OPENING = 1
    """No way of cycling has lasted yet."""
    DEPTH = 2
    """The first cycles gave far more than the rest, and it is open whether they were formation or a check-up."""
    NO_CHECKUP = 3
    TOO_LOW = 4
    """The cycles start near or under the threshold, and nothing shows whether they are partial."""
    OVERDUE = 5
    LOST = 6
    """The latest readings were all set aside."""
    RATING = 7
    LATE_START = 8
    DEAD = 9


DOUBTS: dict[Concern, tuple[Doubt, ...]] = {
    **dict.fromkeys(Concern, ("schedule_unclear",)),
    Concern.NONE: (),
    Concern.RATING: ("rating_wrong",),
    Concern.LATE_START: ("late_start",),
    Concern.DEAD: ("dead",),
}
