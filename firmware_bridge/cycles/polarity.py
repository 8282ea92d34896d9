"""Whether positive current charges or discharges, from the step's name, the counter or the voltage."""

from msgspec import Struct

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.clock import Clock


class Side(Struct):
    """Sums over the readings of one sign of current."""

    integral_ah: float = 0.0
    counted_ah: float = 0.0

    @property
    def counted_share(self) -> float:
        return self.counted_ah / self.integral_ah


class Polarity(Struct):
    positive: Side
    negative: Side
    peak_a: float = 0.0
    peak_v: float = 0.0
    voltage_vote: float = 0.0
    """Above zero where voltage rises with positive current."""
    voltage_votes: float = 0.0
    mode_vote: float = 0.0
    last: Reading | None = None

    def observe(self, reading: Reading, clock: Clock) -> None:
        last, self.last = self.last, reading
        current = reading.current_a
        self.peak_a = max(self.peak_a, abs(current))
        if reading.mode == "discharge":
            self.mode_vote -= current
        if last is None or clock.restarted:
            return
        steady = current * last.current_a > 0
        if steady:
            side = self.positive if current > 0 else self.negative
            side.integral_ah += abs(current) * clock.interval_s / 3600
            if reading.counter_ah is not None and last.counter_ah is not None:
                side.counted_ah += max(abs(reading.counter_ah) - abs(last.counter_ah), 0.0)
        if reading.voltage_v is None or last.voltage_v is None or (clock.gap and clock.usual_s):
            return
        self.peak_v = max(self.peak_v, abs(reading.voltage_v))
        change = current - last.current_a
        jumps = abs(change) > 0.2 * self.peak_a
        rise = reading.voltage_v - last.voltage_v
        # A leap is another cell or a charge out of sight, above all where the current switches on.
        switches_on = jumps and abs(last.current_a) <= 0.2 * self.peak_a
        if abs(rise) < (0.03 if switches_on else 0.15) * self.peak_v:
            vote = (change if jumps else current) * rise
            self.voltage_vote += vote
            self.voltage_votes += abs(vote)

    def verdict(self) -> tuple[int, str]:
        """+1 if positive current charges, else -1; and what shows it."""
        if self.mode_vote:
            return (1 if self.mode_vote > 0 else -1), "the step type"
        if self.positive.integral_ah and self.negative.integral_ah:
            positive, negative = self.positive.counted_share, self.negative.counted_share
            if min(positive, negative) < 0.05 and 0.5 < max(positive, negative) < 2 and not self._voltage_sign():
                return (1 if negative > positive else -1), "the capacity counter"
        if sign := self._voltage_sign():
            return sign, "the voltage"
        if self.positive.counted_ah and not self.negative.integral_ah and self.voltage_votes == 0:
            return -1, "the capacity counter"
        return 1, "default"

    def is_certain(self) -> bool:
        return self._voltage_sign() != 0 and abs(self.voltage_vote) > 0.15 * self.peak_a * self.peak_v

    def _voltage_sign(self) -> int:
        """The net vote must stand out both from the cell's voltage and from the noise."""
        vote = abs(self.voltage_vote)
        if vote <= 0.01 * self.peak_a * self.peak_v or (
            vote < 0.5 * self.voltage_votes and vote < 0.1 * self.peak_a * self.peak_v
        ):
            return 0
        return 1 if self.voltage_vote > 0 else -1
