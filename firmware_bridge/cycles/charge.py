"""The sums of the charging that comes before a discharge."""

from msgspec import Struct

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.meter import CHARGING, Meter
from firmware_bridge.cycles.signals import Energy, is_temperature

_HELD_VOLTAGE = 0.0015
"""A voltage is held while it stays within this share, which is 6 mV on a lithium cell."""
_UNFALLEN = 0.99
_TAPERED = 0.8
"""A hold counts as constant voltage once the current has fallen to this share."""
_MOST_MISSED = 0.05


class Hold(Struct, array_like=True):
    """A stretch at one voltage."""

    voltage_v: float
    start_a: float
    end_a: float
    seconds: float = 0.0

    @property
    def cv_s(self) -> float:
        return self.seconds if self.end_a < _TAPERED * self.start_a else 0.0


class Charge(Struct, omit_defaults=True):
    energy: Energy
    integral_ah: float = 0.0
    counted_ah: float = 0.0
    missed_ah: float = 0.0
    """What the log may lack, at its start or in a gap."""
    current_sum: float = 0.0
    current_weight: float = 0.0
    """Both leave out the time at constant voltage, whose share grows as a cell ages."""
    earlier_cv_s: float = 0.0
    hold: Hold | None = None
    highest_v: float | None = None
    hottest_c: float | None = None
    is_coarse: bool = False

    @classmethod
    def empty(cls) -> "Charge":
        return cls(Energy())

    def add(self, reading: Reading, meter: Meter, clock: Clock) -> None:
        """A reading while charging, or the one after."""
        self.integral_ah += meter.in_integral_ah
        self.counted_ah += meter.in_counted_ah
        moved_ah = meter.in_counted_ah or meter.in_integral_ah
        if meter.direction != CHARGING:
            return
        self.energy.add(moved_ah, meter)
        if clock.gap and clock.usual_s and meter.was_charging and not meter.in_counted_ah:
            self.missed_ah += moved_ah
        celsius, voltage_v = reading.temperature_c, reading.voltage_v
        if celsius is not None and (self.hottest_c is None or celsius > self.hottest_c) and is_temperature(celsius):
            self.hottest_c = celsius
        if voltage_v is not None and (self.highest_v is None or voltage_v > self.highest_v):
            self.highest_v = voltage_v
        if voltage_v is None or not self._holds(voltage_v, meter, clock):
            self.current_sum += meter.current_a * moved_ah
            self.current_weight += moved_ah

    def _holds(self, voltage_v: float, meter: Meter, clock: Clock) -> bool:
        hold, current_a = self.hold, meter.current_a
        if hold is None or not meter.was_charging or abs(voltage_v - hold.voltage_v) > _HELD_VOLTAGE * abs(voltage_v):
            self.earlier_cv_s += hold.cv_s if hold else 0.0
            self.hold = Hold(voltage_v, current_a, current_a)
            return False
        hold.end_a = current_a
        if current_a >= _UNFALLEN * hold.start_a:
            hold.voltage_v, hold.seconds = voltage_v, 0.0
            return False
        hold.seconds += clock.interval_s
        return True

    def absorb(self, later: "Charge", are_pulses: bool) -> None:
        """Pulses within a discharge add to the charge taken in, but tell nothing of the charging."""
        self.energy.absorb(later.energy)
        self.integral_ah += later.integral_ah
        self.counted_ah += later.counted_ah
        self.missed_ah += later.missed_ah
        self.is_coarse = self.is_coarse or later.is_coarse
        if not are_pulses:
            self.current_sum += later.current_sum
            self.current_weight += later.current_weight
            self.earlier_cv_s, self.hold = (self.cv_s or 0.0) + later.earlier_cv_s, later.hold
            self.highest_v = highest(self.highest_v, later.highest_v)
            self.hottest_c = highest(self.hottest_c, later.hottest_c)

    @property
    def has_moved(self) -> bool:
        return bool(self.integral_ah or self.counted_ah)

    def ah(self, time_factor: float) -> float | None:
        """By the counter where the current bears it out. None if the log lacks some."""
        integral_ah = self.integral_ah * time_factor
        by_counter = self.is_coarse or not integral_ah or 0.5 < self.counted_ah / integral_ah < 2
        ah = self.counted_ah if by_counter else integral_ah
        return ah if ah and self.missed_ah <= _MOST_MISSED * max(self.integral_ah, self.counted_ah) else None

    @property
    def mean_a(self) -> float:
        return self.current_sum / self.current_weight if self.current_weight else 0.0

    @property
    def cv_s(self) -> float | None:
        if self.hold is None or self.is_coarse or not self.integral_ah:
            return None
        return self.earlier_cv_s + self.hold.cv_s


def highest(*values: float | None) -> float | None:
    return max((value for value in values if value is not None), default=None)
