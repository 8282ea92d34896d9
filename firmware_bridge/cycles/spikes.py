"""A current sensor's fault values, such as -327.68 A, which would swamp a discharge or split it in two."""

from msgspec import Struct, field, structs

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.discharge import FLAT, LARGEST_OFFSET_A

_SPIKE_RATIO = 20.0
"""Over the largest current since the last whole discharge began."""
_WILD_VOLTAGE = 0.5
_MOST_HELD = 3


class Spikes(Struct, omit_defaults=True):
    """A current far above all others, that the voltage does not show, is held until the next readings judge it."""

    peak_a: float = 0.0
    last: Reading | None = None
    held: list[Reading] = field(default_factory=list)

    def holds(self, reading: Reading) -> bool:
        size_a = abs(reading.current_a)
        if size_a > self.peak_a:
            if self._is_suspect(reading):
                self.held.append(reading)
                return True
            self.peak_a = size_a
        self.last = reading
        return False

    def goes_on(self, reading: Reading) -> bool:
        """Whether the fault may last into this reading. Without a voltage, two in a row must be believed."""
        return len(self.held) < _MOST_HELD and reading.voltage_v is not None and self._is_suspect(reading)

    def release(self, following: Reading) -> list[Reading]:
        """The held readings if the current stays high, and otherwise copies with the current from before them."""
        held, self.held = self.held, []
        if self.last is None or abs(following.current_a) * _SPIKE_RATIO > abs(held[0].current_a):
            self.peak_a = abs(held[0].current_a)
            return held
        return [structs.replace(one, current_a=self.last.current_a, voltage_v=self.last.voltage_v) for one in held]

    def _is_suspect(self, reading: Reading) -> bool:
        last = self.held[-1] if self.held else self.last
        if last is None or (last.mode, last.step) != (reading.mode, reading.step) or not self.peak_a:
            return False
        if abs(reading.current_a) <= max(_SPIKE_RATIO * self.peak_a, LARGEST_OFFSET_A):
            return False
        if not last.voltage_v or reading.voltage_v is None:
            return True
        return not FLAT < abs(reading.voltage_v / last.voltage_v - 1) < _WILD_VOLTAGE
