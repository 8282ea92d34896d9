"""Following the readings from one discharge to the next."""

from collections.abc import Sequence

from msgspec import field, structs

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.boundaries import LONGEST_PULSE_S, STALE_S, Boundaries
from firmware_bridge.cycles.charge import Charge
from firmware_bridge.cycles.clock import MISSED_BEAT, Clock
from firmware_bridge.cycles.discharge import FLAT, NO_GAP, Discharge, Gap, Moment
from firmware_bridge.cycles.meter import CHARGING, DISCHARGING, RESTING
from firmware_bridge.cycles.signals import Signals
from firmware_bridge.cycles.trickle import Trickle

_IDLE_SHARE = 0.005
"""Below this share of the discharge current, a current counts as rest."""
_IDLE_RENEWAL = 16
"""Working the idle current out at every reading would slow large files."""
_NONE: Sequence[Discharge] = ()


class Tracker(Boundaries, omit_defaults=True):
    """Follows one cell under one sign of current, and gives each discharge once it has ended."""

    charged_ah: float = 0.0
    """Since the previous discharge."""
    charge: Charge | None = None
    """Since the last load. None where its start was not followed."""
    peak_a: float = 0.0
    idle_a: float = 0.0
    most_idle_a: float | None = None
    """Half of the least trickle that proved to be real."""
    trickle: Trickle | None = None
    cycle: int | None = None
    pulse_cycle: int | None = None
    gap: Gap = NO_GAP
    """For the discharge to come."""
    long: Gap = NO_GAP
    """The last interval, which is a gap unless the next shows that the log has slowed down."""
    started: bool = False
    waiting: list[Discharge] = field(default_factory=list)
    """Those that ended while the sign was undecided."""

    def add(self, reading: Reading, clock: Clock) -> Sequence[Discharge]:
        meter, ended = self.meter, _NONE
        idle_a = self.idle_a if self.most_idle_a is None else min(self.idle_a, self.most_idle_a)
        meter.advance(reading, clock, 0.0 if self.open is None and reading.mode == "discharge" else idle_a)
        if self.previous is None and abs(meter.current_a) > self.peak_a:
            self.peak_a = abs(meter.current_a)
            if self.open is None or self.open.is_offset:
                self.idle_a = _IDLE_SHARE * self.peak_a
        if self.open is not None and meter.direction != DISCHARGING and (meter.integral_ah or meter.counted_ah):
            self.open.extend(reading, meter, clock, self.numbering == "vendor")
        if self.charge is not None and (meter.was_charging or meter.direction == CHARGING):
            self.charge.add(reading, meter, clock)
            if not self.started:
                self.charge.missed_ah = abs(reading.charge_counter_ah or 0.0)
        if clock.is_longer or (self.long.seconds and clock.interval_s):
            self._note_gap(clock)
        if reading.cycle != self.cycle and reading.cycle is not None:
            ended = self._change_cycle(reading)
        if clock.gap or clock.restarted or meter.counter_reset:
            self.interrupted = True
        if meter.direction == DISCHARGING:
            self.trickle = None
            ended = self._discharge(reading, clock) or ended
            if clock.gap:
                self._mind_gap(clock)
        else:
            if clock.gap and meter.was_discharging:
                self._mind_gap(clock)
            ended = (self._charge if meter.direction == CHARGING else self._rest)(reading, clock) or ended
        if clock.set_back and self.open is not None and (meter.was_discharging or meter.direction == DISCHARGING):
            self.open.is_disordered = True
        self.started = True
        return ended

    def close(self) -> Sequence[Discharge]:
        """End the open discharge. A mere pulse is forgotten."""
        discharge, self.open = self.open, None
        if discharge is None or self._is_pulse(discharge):
            self._forget(discharge)
            self.idle_a = _IDLE_SHARE * (self.previous.mean_a if self.previous else self.peak_a)
            return _NONE
        if discharge.lead_in_ah and abs(self.meter.counter_ah or 0.0) < abs(discharge.end_counter_ah) / 2:
            # The counter has reset since, so what it showed at first belongs to this discharge.
            discharge.take_lead_in()
        discharge.settle(self.cycle)
        discharge.gap = max(discharge.gap, self.long)
        self.charged_ah, self.pulse_cycle = discharge.recharged_ah, None
        self.previous = structs.replace(discharge, charge=None, signals=None)  # The state stays small.
        self.idle_a = _IDLE_SHARE * discharge.mean_a
        if discharge.start_v is not None and discharge.end_v is not None:
            high, low = self.window_v or (0.0, 0.0)
            if discharge.start_v - discharge.end_v > max(high - low, FLAT * abs(discharge.start_v)):
                self.window_v = (discharge.start_v, discharge.end_v)
        return (discharge,)

    def _forget(self, pulse: Discharge | None) -> None:
        """The charges on both sides of it are one."""
        if pulse is None:
            return
        if pulse.charge is not None and self.charge is not None:
            pulse.charge.absorb(self.charge, are_pulses=False)
        self.charge = pulse.charge
        if pulse.load_s >= STALE_S and pulse.capacity_ah > 0 and not pulse.is_offset:
            self.pulse_cycle = pulse.cycle

    def _note_gap(self, clock: Clock) -> None:
        """Call for each interval that is much longer than the one before, and for the next."""
        if MISSED_BEAT * clock.interval_s < self.long.seconds:
            holder = self.open or self
            holder.gap = max(holder.gap, self.long)
        meter = self.meter
        is_loaded, was_loaded = meter.direction != RESTING, meter.was_discharging or meter.was_charging
        # Until a cycle has shown how rests are logged, any other gap may be a silent rest.
        is_suspect = (clock.missed_beat and (is_loaded or was_loaded)) or (clock.gap and self.previous is not None)
        if is_suspect and clock.is_longer and not meter.bridges(clock):
            under_load = meter.current_a * meter.before_a > 0 or clock.missed_beat
            self.long = Gap(clock.interval_s, under_load and is_loaded and was_loaded)
        else:
            self.long = NO_GAP

    def _mind_gap(self, clock: Clock) -> None:
        """Many logs are silent through a rest. It is a loss if the discharge stopped early, or a load ran in it."""
        discharge, meter = self.open, self.meter
        if discharge is None:
            return
        if meter.direction != DISCHARGING:
            at_cutoff = self._at_cutoff(discharge, 0.05)
            if discharge.moved_ah < 0.8 * discharge.charged_before_ah if at_cutoff is None else not at_cutoff:
                discharge.broke_off_s = clock.interval_s
        is_counted = meter.direction != RESTING and (meter.counted_ah or meter.in_counted_ah)
        if clock.usual_s and is_counted and not meter.bridges(clock):
            discharge.skipped_s = clock.interval_s

    def _change_cycle(self, reading: Reading) -> Sequence[Discharge]:
        before, self.cycle = self.cycle, reading.cycle
        discharge = self.open
        if before is None or discharge is None:
            return _NONE
        self.interrupted = self.renumbered = True
        if self.numbering != "auto":
            return self.close() if self.numbering == "vendor" else _NONE
        # Schedules also count in mid-discharge, as for each repeat of a driving profile.
        if self.meter.direction == DISCHARGING and discharge.goes_on_with(reading):
            return _NONE
        lacks_charges = not self.has_charged and discharge.pulses_ah <= 0.02 * discharge.moved_ah
        is_over = lacks_charges or self._emptied_cell(discharge) or self._is_recharged(discharge, is_long=False)
        return self.close() if is_over else _NONE

    def _discharge(self, reading: Reading, clock: Clock) -> Sequence[Discharge]:
        meter, ended = self.meter, _NONE
        if self.open is not None:
            if self.open.peak_a * 20 < -meter.current_a and self.open.is_offset:
                self._forget(self.open)
                self.open = None
            elif (self.interrupted or not meter.was_discharging) and self._was_refilled(self.open, reading, clock):
                ended = self.close()
        if self.open is None:
            start = Moment(clock.elapsed_s, clock.epoch, clock.restarts)
            self.open = Discharge(start, reading.voltage_v, self.charged_ah, cycle=reading.cycle, charge=self.charge)
            self.open.signals = Signals.at_onset(reading, meter, clock.interval_s)
            self.open.pulse_cycle, self.charge = self.pulse_cycle, Charge.empty()
            self.open.gap, self.gap = self.gap, NO_GAP
            if not self.started:
                self.open.opens_log, self.open.lead_in_ah = True, abs(reading.counter_ah or 0.0)
            meter.was_discharging, meter.lost_s = False, 0.0
            if meter.doubtful_gap_s:  # The gap lies between two discharges, and belongs to neither.
                meter.doubtful_ah = 0.0
        if not self.has_charged and meter.sign < 0 and meter.was_discharging and reading.mode is None:
            self.open.watch_voltage(reading)
        was_paused = self.open.holding or not meter.was_discharging
        self.open.extend(reading, meter, clock, self.numbering == "vendor")
        if (was_paused or self.renumbered) and not self.open.holding:
            self._resume(self.open)
        if self.open.readings < _IDLE_RENEWAL or self.open.readings % _IDLE_RENEWAL == 0:
            self.idle_a = _IDLE_SHARE * self.open.mean_a
        self.charging_s, self.interrupted = 0.0, False
        return ended

    def _resume(self, discharge: Discharge) -> None:
        """The discharge has gone deeper, so any charge since its last load was a pulse within it."""
        self.renumbered = False
        if self.charge is None or self.charge.has_moved:
            if discharge.charge is not None and self.charge is not None:
                discharge.charge.absorb(self.charge, are_pulses=True)
            self.charge = Charge.empty()

    def _rest(self, reading: Reading, clock: Clock) -> Sequence[Discharge]:
        """What looks like rest may be a much smaller cell, or a slow check-up."""
        trickle, current_a, voltage_v = self.trickle, self.meter.current_a, reading.voltage_v
        if not current_a or voltage_v is None:
            self.trickle = None
        elif trickle is None or not trickle.goes_on(current_a, clock):
            start = Moment(clock.elapsed_s, clock.epoch, clock.restarts)
            self.trickle = Trickle(current_a, start, voltage_v, start_counter_ah=reading.counter_ah)
        else:
            trickle.extend(current_a, voltage_v, clock)
            if trickle.is_real(voltage_v):
                return self._count_trickle(trickle)
        return _NONE

    def _count_trickle(self, trickle: Trickle) -> Sequence[Discharge]:
        self.trickle, self.most_idle_a = None, abs(trickle.current_a) / 2
        if trickle.current_a > 0:
            self.charge = None
            return _NONE if self.numbering == "vendor" else self.close()
        self.open = self.open or Discharge(trickle.start, trickle.start_v, self.charged_ah)
        self.open.integral_ah += trickle.moved_ah + trickle.lead_ah
        self.meter.lead_ah = trickle.lead_ah
        if trickle.start_counter_ah is not None and self.meter.counter_ah is not None:
            self.open.counted_ah += abs(self.meter.counter_ah - trickle.start_counter_ah) + 2 * trickle.lead_ah
        self.open.signals, self.charge = None, Charge.empty()
        # So that the interval up to the next reading is counted too.
        self.meter.direction = DISCHARGING
        return _NONE

    def _charge(self, reading: Reading, clock: Clock) -> Sequence[Discharge]:
        meter, self.trickle = self.meter, None
        # The interval before a charge's first reading may have been a rest.
        interval = clock.interval_s if self.charging_s else min(clock.interval_s, clock.usual_s) / 2
        self.charging_s += interval + 1e-9
        charged = meter.charged_ah(clock)
        self.charged_ah += charged
        discharge = self.open
        if discharge is not None:
            discharge.depth_ah = max(discharge.depth_ah, discharge.moved_ah - discharge.pulses_ah)
            discharge.recharged_ah += charged
            discharge.pulses_ah += charged
        elif self.has_charged:
            return _NONE
        # Where nothing measures the charge only the step's name tells, and pulses are not named so.
        is_measured = self.charged_ah or (meter.current_a and clock.elapsed_s)
        has_lasted = self.charging_s >= STALE_S if clock.elapsed_s else meter.was_charging
        is_blind = reading.mode == "charge" and has_lasted and not is_measured
        is_offset = reading.mode is None and meter.current_a < 0.02 * (discharge.mean_a if discharge else 0.0)
        is_long = self.charging_s >= LONGEST_PULSE_S and not is_offset
        is_untimed = reading.mode == "charge" and charged > 0 and not meter.current_a
        self.has_charged = self.has_charged or is_long or is_blind or is_untimed
        if discharge is None or self.numbering == "vendor" or not (is_blind or self._is_recharged(discharge, is_long)):
            return _NONE
        ended = self.close()
        self.has_charged = self.has_charged or bool(ended)
        return ended
