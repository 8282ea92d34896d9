"""What a discharge shows besides its capacity: energy, curve, extremes and resistance."""

import math

from msgspec import Struct, field

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.meter import Meter

_FINEST_V = 0.1 / 64
"""Doubled, it gives 25, 50 and 100 mV: every cycle of a cell is read at the same round voltages."""
_MOST_POINTS = 40
_ENERGY_AGREES = 0.03
_PROMPT_S = 20.0
"""After this long under load, the voltage's drop is more than resistance."""
_LEAST_DROP_V = 0.001
_SENSOR_RANGE_C = (-100.0, 500.0)
"""A missing sensor reads -9999."""


def is_temperature(value: float | None) -> bool:
    return value is not None and _SENSOR_RANGE_C[0] < value < _SENSOR_RANGE_C[1]


class Energy(Struct, omit_defaults=True):
    """As a mean voltage, so that it fits whichever count of the charge is believed in the end."""

    volt_ah: float = 0.0
    weight_ah: float = 0.0
    counted_wh: float = 0.0

    def add(self, moved_ah: float, meter: Meter) -> None:
        self.counted_wh += meter.counted_wh
        if meter.mean_v is not None:
            self.volt_ah += meter.mean_v * moved_ah
            self.weight_ah += moved_ah

    def absorb(self, other: "Energy") -> None:
        self.volt_ah += other.volt_ah
        self.weight_ah += other.weight_ah
        self.counted_wh += other.counted_wh

    def wh(self, capacity_ah: float, is_coarse: bool) -> float | None:
        """The cycler's own count where the voltage bears it out, or where only a step's ends are known."""
        if is_coarse:
            return self.counted_wh or None
        if self.weight_ah <= 0 or self.volt_ah <= 0:
            return None
        wh = capacity_ah * self.volt_ah / self.weight_ah
        return self.counted_wh if abs(self.counted_wh - wh) < _ENERGY_AGREES * wh else wh


class Curve(Struct, omit_defaults=True):
    """The charge given out on first reaching each multiple of `spacing_v`, which doubles as the voltage falls."""

    start_v: float
    start_ah: float
    lowest_v: float
    lowest_ah: float
    spacing_v: float = _FINEST_V
    charges_ah: list[float] = field(default_factory=list)

    def descend(self, voltage_v: float, out_ah: float, before_ah: float) -> None:
        """To a new lowest voltage, from the reading before."""
        while self.start_v - voltage_v > _MOST_POINTS * self.spacing_v:
            self.charges_ah = self.charges_ah[self._top() % 2 :: 2]
            self.spacing_v *= 2
        slope = (out_ah - before_ah) / (self.lowest_v - voltage_v)
        while (next_v := (self._top() - len(self.charges_ah)) * self.spacing_v) >= voltage_v:
            self.charges_ah.append(float(f"{out_ah - slope * (next_v - voltage_v):.6g}"))
        self.lowest_v, self.lowest_ah = voltage_v, out_ah

    def points(self) -> list[tuple[float, float]]:
        """With the discharge's first and lowest voltage at the ends."""
        top = self._top()
        grid = [(round((top - n) * self.spacing_v, 7), ah) for n, ah in enumerate(self.charges_ah)]
        inner = [point for point in grid if self.lowest_v + 1e-6 < point[0] < self.start_v - 1e-6]
        return [(round(self.start_v, 7), self.start_ah), *inner, (round(self.lowest_v, 7), self.lowest_ah)]

    def _top(self) -> int:
        """The first multiple below the starting voltage."""
        return math.ceil(self.start_v / self.spacing_v) - 1


class Signals(Struct, omit_defaults=True):
    energy: Energy
    curve: Curve | None = None
    out_ah: float = 0.0
    highest_v: float | None = None
    hottest_c: float | None = None
    resistance_ohm: float | None = None
    """From the voltage's drop as the load came on."""
    onset_a: float = 0.0
    is_coarse: bool = False
    """Only the ends of some step are known."""

    @classmethod
    def at_onset(cls, reading: Reading, meter: Meter, interval_s: float) -> "Signals":
        """From the first reading under load."""
        signals = cls(Energy(), onset_a=-meter.current_a)
        step_a = meter.before_a - meter.current_a
        was_resting = abs(meter.before_a) < signals.onset_a / 10
        if was_resting and interval_s <= _PROMPT_S and meter.before_v is not None and reading.voltage_v is not None:
            drop_v = meter.before_v - reading.voltage_v
            signals.resistance_ohm = drop_v / step_a if drop_v >= _LEAST_DROP_V else None
        return signals

    def add(self, reading: Reading, meter: Meter, out_ah: float) -> None:
        """A reading under load, by which `out_ah` had been discharged."""
        before_ah, self.out_ah = self.out_ah, out_ah
        self.energy.add(out_ah - before_ah, meter)
        celsius, voltage_v, curve = reading.temperature_c, reading.voltage_v, self.curve
        if celsius is not None and (self.hottest_c is None or celsius > self.hottest_c) and is_temperature(celsius):
            self.hottest_c = celsius
        if voltage_v is None:
            return
        if curve is None or self.highest_v is None:
            self.curve, self.highest_v = Curve(voltage_v, out_ah, voltage_v, out_ah), voltage_v
        elif voltage_v < curve.lowest_v:
            # A loose lead reads zero.
            if voltage_v or meter.before_v is None or abs(meter.before_v) < 1:
                curve.descend(voltage_v, out_ah, before_ah)
        elif voltage_v > self.highest_v:
            self.highest_v = voltage_v
