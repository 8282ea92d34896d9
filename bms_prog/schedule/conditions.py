"""How a cycle was run, as far as its measurement says. What either of two cycles leaves out tells nothing."""

from msgspec import Struct

from firmware_bridge.contract.records import Measurement

RATE_RATIO = 1.3
"""Neighbouring rates of a test differ by half or more; a measured mean rate wanders by less than this."""
CHARGE_RATE_RATIO = 1.5
"""Wider, since the mean rate of a charge falls as its constant-voltage part grows."""
DEGREES_APART = 7.0
"""Chambers are set ten degrees apart or more, and a room seldom moves this far within one cycle."""
LOW_VOLTAGE_SHARE = 0.06
HIGH_VOLTAGE_SHARE = 0.02
"""The voltage falls steeply at the end of a discharge, so its last sample scatters more than a charge's."""
DEPTH_APART = 0.05
RESTLESS_SHARE = 0.3
"""Where more of the cycles change their rate or temperature, that is the routine, and tells nothing by itself."""


class Conditions(Struct, frozen=True, array_like=True, gc=False):
    c_rate: float | None = None
    temperature_c: float | None = None
    charge_c_rate: float | None = None
    min_voltage_v: float | None = None
    max_voltage_v: float | None = None
    depth: float | None = None

    @classmethod
    def of(cls, m: Measurement) -> "Conditions":
        return cls(m.c_rate, m.temperature_c, m.charge_c_rate, m.min_voltage_v, m.max_voltage_v, m.depth_of_discharge)

    def differs(self, other: "Conditions", capacity_differs: bool = True) -> bool:
        """Rate and temperature tell by themselves; the rest only where the capacity bears them out."""
        if self == other:
            return False
        if _exceeds(self.c_rate, other.c_rate, RATE_RATIO) or _exceeds(other.c_rate, self.c_rate, RATE_RATIO):
            return True
        if _above(self.temperature_c, other.temperature_c, DEGREES_APART):
            return True
        if _above(other.temperature_c, self.temperature_c, DEGREES_APART):
            return True
        return capacity_differs and (
            self.is_narrower_than(other)
            or other.is_narrower_than(self)
            or _exceeds(self.charge_c_rate, other.charge_c_rate, CHARGE_RATE_RATIO)
            or _exceeds(other.charge_c_rate, self.charge_c_rate, CHARGE_RATE_RATIO)
        )

    def is_faster_than(self, other: "Conditions") -> bool:
        return _exceeds(self.c_rate, other.c_rate, RATE_RATIO)

    def is_narrower_than(self, other: "Conditions") -> bool:
        """Whether it uses less of the cell's range."""
        return (
            _exceeds(self.min_voltage_v, other.min_voltage_v, 1 + LOW_VOLTAGE_SHARE)
            or _exceeds(other.max_voltage_v, self.max_voltage_v, 1 + HIGH_VOLTAGE_SHARE)
            or _above(other.depth, self.depth, DEPTH_APART)
        )

    def has_window_of(self, other: "Conditions") -> bool:
        """Whether both are known to run between the same two voltages."""
        limits = self.min_voltage_v, self.max_voltage_v, other.min_voltage_v, other.max_voltage_v
        return None not in limits and not (self.is_narrower_than(other) or other.is_narrower_than(self))


def _exceeds(value: float | None, other: float | None, ratio: float) -> bool:
    return value is not None and other is not None and value > ratio * other > 0


def _above(value: float | None, other: float | None, margin: float) -> bool:
    return value is not None and other is not None and value - other > margin
