"""How much input came, and what became of it."""

from msgspec import Struct


class Counters(Struct, kw_only=True):
    """Totals since the gateway started."""

    measurements: int = 0
    readings: int = 0
    repeats: int = 0
    late: int = 0
    kept_aside: int = 0
    rejected: int = 0
    events: int = 0
    commits: int = 0
    published: int = 0
