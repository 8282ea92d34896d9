"""A current so far under the last discharge's that it passes for a sensor's offset, until the voltage shows it."""

from msgspec import Struct

from firmware_bridge.cycles.clock import Clock, is_same_beat
from firmware_bridge.cycles.discharge import Moment

_STEADY = 0.2
_RELAXATION_S = 600.0
"""A resting cell's voltage also moves, but mostly within this time."""
_CLEAR_DRIFT = 0.08


class Trickle(Struct):
    """One stretch of steady current that has been taken for rest."""

    current_a: float
    start: Moment
    start_v: float
    relaxed_v: float | None = None
    moved_ah: float = 0.0
    lead_ah: float = 0.0
    """As the meter's."""
    start_counter_ah: float | None = None

    def goes_on(self, current_a: float, clock: Clock) -> bool:
        """A slow step is logged slowly, so its first interval is no gap."""
        is_broken = clock.restarted or (clock.gap and self.moved_ah)
        return abs(current_a - self.current_a) <= _STEADY * abs(self.current_a) and not is_broken

    def extend(self, current_a: float, voltage_v: float, clock: Clock) -> None:
        moved_ah = abs(current_a) * clock.interval_s / 3600
        if not self.moved_ah and is_same_beat(clock.pace_s, clock.before_s):
            self.lead_ah = moved_ah / 2
        self.moved_ah += moved_ah
        if self.relaxed_v is None and clock.elapsed_s - self.start.elapsed_s >= _RELAXATION_S:
            self.relaxed_v = voltage_v

    def is_real(self, voltage_v: float) -> bool:
        """Whether the voltage has gone far the way that this current would drive it."""
        if self.relaxed_v is None:
            return False
        drift_v = voltage_v - self.relaxed_v if self.current_a > 0 else self.relaxed_v - voltage_v
        return drift_v > _CLEAR_DRIFT * abs(self.relaxed_v)
