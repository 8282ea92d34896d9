"""Whether positive current charges or discharges: each witness votes, by the charge that it saw move."""

from typing import NamedTuple

from msgspec import Struct

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.clock import Clock

_NAMES, _VOLTAGE, _COUNTER, _CONVENTION = 3.0, 2.0, 1.0, 0.5
"""A step's name is the cycler's own word. Voltage outweighs a counter, which may count the other direction."""
_REAL_SHARE = 1e-3
"""A sign that moved less than this share of the charge is noise around zero."""
_JUMP = 0.2
"""Of the largest current. At such a change the voltage follows the change, not the current."""
_AUDIBLE, _LOUD, _CERTAIN = 0.01, 0.1, 0.15
"""How far the voltage must have moved with the current, as a share of itself."""


class Vote(NamedTuple):
    witness: str
    weight: float
    """Above zero if positive current charges."""


class Side(Struct, omit_defaults=True):
    """Sums over the readings of one sign of current."""

    integral_ah: float = 0.0
    counted_ah: float = 0.0
    counted_in_ah: float = 0.0
    named_out_ah: float = 0.0
    named_in_ah: float = 0.0


class Polarity(Struct, omit_defaults=True):
    positive: Side
    negative: Side
    peak_a: float = 0.0
    peak_v: float = 0.0
    voltage_vote: float = 0.0
    """Above zero where voltage rises with positive current."""
    voltage_votes: float = 0.0
    last: Reading | None = None

    @classmethod
    def undecided(cls) -> "Polarity":
        return cls(Side(), Side())

    def observe(self, reading: Reading, clock: Clock) -> None:
        last, self.last = self.last, reading
        current = reading.current_a
        self.peak_a = max(self.peak_a, abs(current))
        if last is None or clock.restarted:
            return
        if current * last.current_a > 0:
            self._observe_charge(reading, last, clock)
        if reading.voltage_v is None or last.voltage_v is None or (clock.gap and clock.usual_s):
            return
        self.peak_v = max(self.peak_v, abs(reading.voltage_v))
        change = current - last.current_a
        jumps = abs(change) > _JUMP * self.peak_a
        rise = reading.voltage_v - last.voltage_v
        # A leap is another cell or a charge out of sight, above all where the current switches on.
        switches_on = jumps and abs(last.current_a) <= _JUMP * self.peak_a
        if abs(rise) < (0.03 if switches_on else 0.15) * self.peak_v:
            vote = (change if jumps else current) * rise
            self.voltage_vote += vote
            self.voltage_votes += abs(vote)

    def _observe_charge(self, reading: Reading, last: Reading, clock: Clock) -> None:
        side = self.positive if reading.current_a > 0 else self.negative
        moved_ah = abs(reading.current_a) * (clock.interval_s if clock.elapsed_s else 1.0) / 3600
        side.integral_ah += moved_ah
        side.named_out_ah += moved_ah * (reading.mode == "discharge")
        side.named_in_ah += moved_ah * (reading.mode == "charge")
        side.counted_ah += _run_on(reading.counter_ah, last.counter_ah)
        side.counted_in_ah += _run_on(reading.charge_counter_ah, last.charge_counter_ah)

    def votes(self) -> list[Vote]:
        """Those of the witnesses that have something to say."""
        positive, negative = self.positive, self.negative
        if self.has_one_sign() and 0 < positive.named_out_ah < 0.9 * positive.integral_ah:
            return [Vote("the step type", _NAMES)]  # The current has no sign, and what is not named charges.
        names = _lean(negative.named_out_ah + positive.named_in_ah, positive.named_out_ah + negative.named_in_ah)
        votes = (
            Vote("the step type", _NAMES * names),
            Vote("the voltage", _VOLTAGE * self._voltage_lean()),
            Vote("the capacity counter", _COUNTER * self._counter_lean(positive.counted_ah, negative.counted_ah)),
            Vote("the charge counter", -_COUNTER * self._counter_lean(positive.counted_in_ah, negative.counted_in_ah)),
        )
        return [vote for vote in votes if vote.weight]

    def verdict(self) -> tuple[int, str]:
        """+1 if positive current charges, else -1; and what shows it."""
        votes = self.votes()
        sign = 1 if _CONVENTION + sum(vote.weight for vote in votes) >= 0 else -1
        return sign, " and ".join(vote.witness for vote in votes if vote.weight * sign > 0) or "default"

    def is_clear(self) -> bool:
        return abs(sum(vote.weight for vote in self.votes())) >= _VOLTAGE

    def is_certain(self) -> bool:
        if abs(self.voltage_vote) <= _CERTAIN * self.peak_a * self.peak_v:
            return False
        return all(vote.weight * self.voltage_vote > 0 for vote in self.votes())

    def has_one_sign(self) -> bool:
        lesser, greater = sorted((self.positive.integral_ah, self.negative.integral_ah))
        return lesser <= _REAL_SHARE * greater

    def _counter_lean(self, under_positive_ah: float, under_negative_ah: float) -> int:
        """+1 for a counter that runs under negative current alone."""
        if self.has_one_sign():
            # It may count both directions, so this is only heard where nothing else is.
            is_alone = not self.voltage_votes and not (self.positive.counted_ah and self.positive.counted_in_ah)
            return -1 if is_alone and under_positive_ah > under_negative_ah else 0
        return _lean(under_negative_ah / self.negative.integral_ah, under_positive_ah / self.positive.integral_ah)

    def _voltage_lean(self) -> int:
        """The net vote must stand out both from the cell's voltage and from the noise."""
        vote, full = abs(self.voltage_vote), self.peak_a * self.peak_v
        if vote <= _AUDIBLE * full or (vote < self.voltage_votes / 2 and vote < _LOUD * full):
            return 0
        return 1 if self.voltage_vote > 0 else -1


def _run_on(now: float | None, last: float | None) -> float:
    """A counter's change in either direction, unless it was reset."""
    return 0.0 if now is None or last is None or abs(now) < abs(last) / 2 else abs(now - last)


def _lean(pro: float, contra: float) -> int:
    """+1 or -1 where one side has ten times the other's weight."""
    return (pro > 10 * contra) - (contra > 10 * pro)
