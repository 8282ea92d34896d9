"""The sums of one discharge, which may have several steps, rests and charge pulses."""

from msgspec import Struct

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.charge import Charge
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.meter import DISCHARGING, Meter
from firmware_bridge.cycles.signals import Signals, is_temperature

FLAT = 0.01
LARGEST_OFFSET_A = 0.05
_STALE_SHARE = 1e-3
"""A load that starts again must move this share of the discharge, or it is a reading left over from the last step."""
_STALL_STEPS = 1.6
"""A counter with few digits also stands still, but only for one of its steps."""
_NUMBERED_SHARE = 0.02
"""A cycle number under which less than this share was discharged is not the discharge's."""


class Moment(Struct, frozen=True):
    elapsed_s: float
    epoch: float | None
    restarts: int


class Gap(Struct, frozen=True, order=True):
    seconds: float
    under_load: bool = False
    """On both sides, so it was no pause of the test."""


NO_GAP = Gap(0.0)


class Discharge(Struct, omit_defaults=True):
    start: Moment
    start_v: float | None
    charged_before_ah: float
    lead_in_ah: float = 0.0
    """The counter's value where the log begins in mid-discharge."""
    opens_log: bool = False
    end_s: float = 0.0
    end_epoch: float | None = None
    end_restarts: int = 0
    end_v: float | None = None
    end_a: float = 0.0
    end_counter_ah: float = 0.0
    cycle: int | None = None
    numbered_ah: float = 0.0
    """What had moved when that number was last seen."""
    earlier_ah: float = 0.0
    """What moved under earlier numbers."""
    pulse_cycle: int | None = None
    """The number of a pulse since the discharge before."""
    integral_ah: float = 0.0
    counted_ah: float = 0.0
    held_integral_ah: float = 0.0
    held_counted_ah: float = 0.0
    """A stale reading, or what follows a charge pulse. It only counts if the discharge then goes deeper."""
    holding: bool = False
    recharged_ah: float = 0.0
    """Net charge since the deepest point."""
    pulses_ah: float = 0.0
    depth_ah: float = 0.0
    """The most that was discharged, net of charge pulses."""
    load_s: float = 0.0
    lost_s: float = 0.0
    readings: int = 0
    runs: int = 0
    counter_runs: bool = False
    counter_step_ah: float = 0.0
    uncounted_ah: float = 0.0
    """Since the counter last moved, by that much."""
    counter_stalls: bool = False
    uncounted_readings: int = 0
    gap: Gap = NO_GAP
    """The longest gap that no counter bridged, from the charge before it to the charge after it."""
    edge_ah: float = 0.0
    """The most that the integral is out by, since the load switched somewhere between two readings."""
    unseen_ah: float = 0.0
    """The same for the counter, which was reset before the next reading."""
    skipped_s: float = 0.0
    """A gap under load that the counter did not bridge."""
    is_disordered: bool = False
    broke_off_s: float = 0.0
    """A gap in the log right after its last reading."""
    named: bool = False
    """The cycler calls it a discharge."""
    climb_v: float = 0.0
    """How far the voltage has risen under a steady load, while the log has shown only one sign of current."""
    peak_a: float = 0.0
    current_sum: float = 0.0
    current_square_sum: float = 0.0
    temperature_sum: float = 0.0
    temperature_weight: float = 0.0
    published_ah: float | None = None
    charge: Charge | None = None
    signals: Signals | None = None
    """Both are None where the start was not followed, as in a state that an earlier version saved."""

    def extend(self, reading: Reading, meter: Meter, clock: Clock, keep_all: bool) -> None:
        """Take what the meter found discharged, also on the reading after the load has ended."""
        self.held_integral_ah += meter.integral_ah
        self.held_counted_ah += meter.counted_ah
        self.lost_s += meter.lost_s
        if self.recharged_ah:
            moved_ah = meter.integral_ah if self.peak_a else meter.counted_ah
            self.recharged_ah = max(self.recharged_ah - moved_ah, 0.0)
        if meter.direction != DISCHARGING:
            self.edge_ah, self.unseen_ah = max(self.edge_ah, meter.edge_ah), max(self.unseen_ah, meter.uncounted_ah)
            if keep_all or not self.holding:
                self._commit()
            return
        current = -meter.current_a
        if current > self.peak_a:
            self.peak_a = current
        if meter.was_discharging and self.readings:
            self._sum_conditions(current, reading.temperature_c, 0.0 if clock.gap else clock.interval_s)
            if meter.counted_ah:
                self.counter_runs, self.counter_step_ah, self.uncounted_ah = True, meter.counted_ah, 0.0
            elif self.counter_runs:
                self.uncounted_ah += meter.integral_ah
                self.uncounted_readings += 1
                self.counter_stalls = self.counter_stalls or self.uncounted_ah > _STALL_STEPS * self.counter_step_ah
        else:
            self.runs += 1
            self._sum_conditions(current, reading.temperature_c, 0.0)
        self.readings += 1
        self.named = self.named or reading.mode == "discharge"
        if self.holding or not meter.was_discharging:
            self.holding = not keep_all and (self.recharged_ah > 0 or self._is_stale(meter))
            if self.holding:
                return
        self._commit()
        self.broke_off_s = 0.0
        self.end_s, self.end_epoch, self.end_restarts = clock.elapsed_s, clock.epoch, clock.restarts
        self.end_v, self.end_a, self.end_counter_ah = reading.voltage_v, current, meter.counter_ah or 0.0
        capacity_ah = self.capacity_ah
        if reading.cycle == self.cycle:
            self.numbered_ah = capacity_ah
        elif keep_all or capacity_ah - self.numbered_ah >= _NUMBERED_SHARE * capacity_ah:
            self.cycle, self.earlier_ah, self.numbered_ah = reading.cycle, self.numbered_ah, capacity_ah
        if self.signals is not None:
            self.signals.add(reading, meter, capacity_ah)

    def _is_stale(self, meter: Meter) -> bool:
        if self.runs == 1:
            return False
        is_lone = not (meter.was_discharging or meter.counted_ah)
        return is_lone or max(self.held_counted_ah, self.held_integral_ah) < _STALE_SHARE * self.moved_ah

    def take_lead_in(self) -> None:
        """The integral grows alike, since it can only witness the part that was logged."""
        if self.counted_ah:
            self.integral_ah *= 1 + self.lead_in_ah / self.counted_ah
        self.counted_ah, self.lead_in_ah = self.counted_ah + self.lead_in_ah, 0.0

    def settle(self, cycle: int | None) -> None:
        """At its end, add the trifle that the cycler has counted under the same number."""
        if self.holding and not self.pulses_ah and cycle == self.cycle:
            self.counted_ah += self.held_counted_ah

    def watch_voltage(self, reading: Reading) -> None:
        """Call before `extend`."""
        if reading.voltage_v is not None and self.end_v is not None and not self.hides_charge:
            rise = reading.voltage_v - self.end_v
            if abs(rise) < 0.05 * abs(self.end_v) and abs(reading.current_a) > 0.9 * self.end_a:
                self.climb_v = max(self.climb_v + rise, 0.0)

    def goes_on_with(self, reading: Reading) -> bool:
        """Whether the voltage takes up where this discharge has brought it."""
        if reading.voltage_v is None or self.start_v is None or self.end_v is None or (self.fall or 0.0) < FLAT:
            return False
        return reading.voltage_v <= self.end_v + 0.1 * (self.start_v - self.end_v)

    def _commit(self) -> None:
        self.integral_ah += self.held_integral_ah
        self.counted_ah += self.held_counted_ah
        self.held_integral_ah = self.held_counted_ah = 0.0

    def _sum_conditions(self, current: float, temperature: float | None, interval: float) -> None:
        self.load_s += interval
        weight = interval + 1e-3
        self.current_sum += current * weight
        self.current_square_sum += current * current * weight
        if temperature is not None and is_temperature(temperature):
            self.temperature_sum += temperature * weight
            self.temperature_weight += weight

    @property
    def by_counter(self) -> bool:
        """Not where the counter stood still under load: it is then a result written on every row, or is unused."""
        return self.counter_runs or (self.counted_ah > 0 and self.readings < self.runs + 2)

    @property
    def capacity_ah(self) -> float:
        if not self.by_counter:
            return self.integral_ah
        return self.counted_ah + (self.lead_in_ah if self.lead_in_ah <= self.counted_ah / 4 else 0.0)

    @property
    def moved_ah(self) -> float:
        """On the scale of the current wherever there is one, whatever the counter's unit."""
        return self.integral_ah or self.counted_ah

    @property
    def is_coarse(self) -> bool:
        return self.signals is not None and self.signals.is_coarse

    @property
    def spans_numbers(self) -> bool:
        return self.earlier_ah > _NUMBERED_SHARE * self.capacity_ah

    @property
    def mean_a(self) -> float:
        """Weighted by charge, so that a long tail at constant voltage hardly lowers it."""
        return self.current_square_sum / self.current_sum if self.current_sum else 0.0

    @property
    def fall(self) -> float | None:
        """The share of its voltage that the cell lost."""
        if not self.start_v or self.end_v is None:
            return None
        return (self.start_v - self.end_v) / abs(self.start_v)

    @property
    def hides_charge(self) -> bool:
        """Whether the log's current has no sign, so that a charge was taken for part of this discharge."""
        return self.climb_v > 0.12 * abs(self.start_v or 0.0)

    @property
    def is_offset(self) -> bool:
        """A current sensor's offset during a rest: small, and without effect on the voltage."""
        if self.named or self.counted_ah > self.integral_ah / 2 > 1e-9:
            return False
        return self.peak_a < LARGEST_OFFSET_A and (fall := self.fall) is not None and fall < FLAT
