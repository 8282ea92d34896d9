"""Checking each discharge against what else the readings say, and taking the capacity that most of them support."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct, field

from firmware_bridge.cycles.clock import Clock, nearest_factor
from firmware_bridge.cycles.discharge import Discharge

COUNTER = "counter against current"
CLOCK = "test time against the wall clock"
VOLTAGE = "direction against voltage"
BALANCE = "charge against discharge"
NUMBERS = "cycles against the cycler's numbers"

PREFIX_FACTORS = (1e-6, 1e-3, 1e3, 1e6)
_TIME_UNITS = {1e-3: "milliseconds", 60.0: "minutes", 3600.0: "hours"}
_COUNTER_AGREES = 1.25
"""A current rounded to one digit has put a real log's integral out by 14%."""
_STALLED_AGREES = 1.03
_COARSE_STEP = 0.02
"""A counter that moves in larger shares of the capacity hides a cell's fade."""
_FEWEST_READINGS, _SHORTEST_LOAD_S = 5, 60.0
"""Below these an integral is too rough to contradict a counter."""
_CLOSE = 1.1
_SAME_MAGNITUDE = 30.0
_CLEAR_RISE = 0.02
_MOST_EXCESS = 1.5
"""A nickel cell takes in 1.4 times what it gives."""
_MOST_PULSES = 0.5
"""Braking in a driving profile puts back up to a third."""
_MOST_UNCOUNTED = 0.02


class Witness(Struct, frozen=True):
    name: str
    agrees: bool
    detail: str


class Tally(Struct, array_like=True):
    checked: int = 0
    failed: int = 0


class Balance(Struct, omit_defaults=True):
    """Over many cycles a cell gives what it takes, whatever it held at first."""

    in_ah: float = 0.0
    out_ah: float = 0.0
    largest_ah: float = 0.0

    def add(self, in_ah: float, out_ah: float) -> str | None:
        """What is amiss, if anything is."""
        self.in_ah += in_ah
        self.out_ah += out_ah
        self.largest_ah = max(self.largest_ah, in_ah, out_ah)
        lesser, greater = sorted((self.in_ah, self.out_ah))
        if greater <= _MOST_EXCESS * (lesser + self.largest_ah):
            return None
        return f"the cycles so far charge {self.in_ah:.4g} Ah but discharge {self.out_ah:.4g} Ah"


class Verdict(NamedTuple):
    capacity_ah: float | None
    """None if it was no discharge."""
    by_counter: bool
    time_factor: float
    """Seconds for each unit of the test's clock."""
    doubts: list[tuple[str, str]]
    """Each witness that disagrees, and what a person should hear of it."""


class Witnesses(Struct, omit_defaults=True):
    tallies: dict[str, Tally] = field(default_factory=dict)
    balance: Balance = field(default_factory=Balance)

    def weigh(self, discharge: Discharge, clock: Clock, size_ah: float | None, sign_is_sure: bool) -> Verdict:
        doubts: list[tuple[str, str]] = []
        time_factor = self._weigh_clock(discharge, clock, doubts)
        by_counter = self._weigh_counter(discharge, time_factor, size_ah, doubts)
        if by_counter and discharge.charge and any(witness == COUNTER for witness, _ in doubts):
            discharge.charge = None  # It was measured by a current that cannot be trusted.
        charge_ah = discharge.charge.ah(time_factor) if discharge.charge else None
        capacity_ah = discharge.capacity_ah if by_counter else discharge.integral_ah * time_factor
        if not self._weigh_voltage(discharge, sign_is_sure or discharge.named or by_counter, doubts):
            return Verdict(None, by_counter, time_factor, doubts)
        doubt = _doubt_of_pulses(discharge)
        if charge_ah is not None or doubt is not None:
            self._hear(BALANCE, (charge_ah and self.balance.add(charge_ah, capacity_ah)) or doubt, doubts)
        return Verdict(capacity_ah, by_counter, time_factor, doubts)

    def count(self, witness: str, agrees: bool) -> None:
        tally = self.tallies.setdefault(witness, Tally())
        tally.checked += 1
        tally.failed += not agrees

    def _hear(self, witness: str, doubt: str | None, doubts: list[tuple[str, str]]) -> None:
        self.count(witness, doubt is None)
        if doubt is not None:
            doubts.append((witness, doubt))

    def _weigh_clock(self, discharge: Discharge, clock: Clock, doubts: list[tuple[str, str]]) -> float:
        factor = clock.wall.factor()
        if factor is None:
            return 1.0
        doubt, time_factor = None, 1.0
        if factor in _TIME_UNITS and not (discharge.by_counter and _is_near(discharge, _COUNTER_AGREES)):
            doubt = f"by the wall clock the test time is in {_TIME_UNITS[factor]}, not seconds, and it is read so"
            time_factor = factor
        elif factor != 1:
            doubt = "the test time does not keep pace with the wall clock; the test time is used"
        self._hear(CLOCK, doubt, doubts)
        return time_factor

    def _weigh_counter(
        self,
        discharge: Discharge,
        time_factor: float,
        size_ah: float | None,
        doubts: list[tuple[str, str]],
    ) -> bool:
        """Whether the counter gives the capacity. It does unless a third witness sides with the current."""
        counted, integral = discharge.counted_ah, discharge.integral_ah * time_factor
        is_rough = discharge.readings < _FEWEST_READINGS or discharge.load_s * time_factor <= _SHORTEST_LOAD_S
        if not discharge.by_counter or is_rough or discharge.lost_s or discharge.is_coarse or not integral:
            return discharge.by_counter
        if _agree(counted, integral, _STALLED_AGREES if discharge.counter_stalls else _COUNTER_AGREES):
            self._hear(COUNTER, _doubt_of_digits(discharge, integral), doubts)
            return True
        if nearest_factor(counted / integral, PREFIX_FACTORS, _COUNTER_AGREES):
            by_counter = size_ah is not None and _agree(counted, size_ah, _SAME_MAGNITUDE)
            advice = "and one of them has the wrong unit"
        elif discharge.counter_stalls and counted < integral:
            by_counter, advice = False, "as the counter stood still under load"
        elif discharge.charge and _agree(integral, discharge.charge.counted_ah, _CLOSE):
            by_counter, advice = False, "as the charge counter agrees with it"
        else:
            by_counter, advice = True, "so check its unit"
        used = "the counter" if by_counter else "the current"
        doubt = f"the capacity counter gives {counted:.4g} Ah but the current gives {integral:.4g} Ah"
        self._hear(COUNTER, f"{doubt}; {used} is used, {advice}", doubts)
        return by_counter

    def _weigh_voltage(self, discharge: Discharge, is_vouched_for: bool, doubts: list[tuple[str, str]]) -> bool:
        """Whether it was a discharge."""
        if (fall := discharge.fall) is None or abs(fall) < _CLEAR_RISE:
            return True
        doubt = f"the voltage rose from {discharge.start_v:g} to {discharge.end_v:g} V in what seems a discharge"
        charge_v = discharge.charge.energy.wh(1.0, is_coarse=False) if discharge.charge else None
        own_v = discharge.signals.energy.wh(1.0, is_coarse=False) if discharge.signals else None
        is_charge = fall < 0 and not is_vouched_for and bool(charge_v and own_v and own_v > charge_v)
        doubt += ", so it is left out: has the current changed its sign?" if is_charge else "; check the current's sign"
        self._hear(VOLTAGE, doubt if fall < 0 else None, doubts)
        return not is_charge


def testimony(of_cells: Iterable[Witnesses]) -> list[Witness]:
    totals: dict[str, Tally] = {}
    for witnesses in of_cells:
        for name, tally in witnesses.tallies.items():
            total = totals.setdefault(name, Tally())
            total.checked += tally.checked
            total.failed += tally.failed
    return [
        Witness(name, not total.failed, f"in {total.failed or total.checked:,} of {total.checked:,} cycles")
        for name, total in totals.items()
    ]


def _doubt_of_digits(discharge: Discharge, integral_ah: float) -> str | None:
    step_ah, counted_ah = discharge.counter_step_ah, discharge.counted_ah
    is_coarse = step_ah > _COARSE_STEP * counted_ah and 2 * discharge.uncounted_readings > discharge.readings
    if not is_coarse or _agree(counted_ah, integral_ah, 1 + _COARSE_STEP / 2):
        return None
    return (
        f"the capacity counter is used, but it moves in steps of {step_ah:.2g} Ah, and gives {counted_ah:.4g} Ah "
        f"where the current gives {integral_ah:.4g} Ah; export it in a smaller unit"
    )


def _doubt_of_pulses(discharge: Discharge) -> str | None:
    if discharge.pulses_ah - discharge.recharged_ah > _MOST_PULSES * discharge.moved_ah:
        return "short charges put back much of this discharge, which is counted whole; it may be several"
    held_ah = discharge.held_counted_ah if discharge.by_counter else discharge.held_integral_ah
    if discharge.pulses_ah and held_ah > _MOST_UNCOUNTED * discharge.capacity_ah:
        return f"after this discharge, {held_ah:.4g} Ah left the cell between pulses; it is not counted"
    return None


def _is_near(discharge: Discharge, ratio: float) -> bool:
    return _agree(discharge.counted_ah, discharge.integral_ah, ratio)


def _agree(one: float, other: float, ratio: float) -> bool:
    return other / ratio < one < other * ratio
