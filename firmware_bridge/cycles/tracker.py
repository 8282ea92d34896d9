"""Where one discharge ends and the next begins."""

from collections.abc import Sequence

from msgspec import Struct, field, structs

from firmware_bridge.contract.records import Numbering, Reading
from firmware_bridge.cycles.charge import Charge
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.discharge import FLAT, Discharge, Moment
from firmware_bridge.cycles.meter import CHARGING, DISCHARGING, Meter
from firmware_bridge.cycles.signals import Signals
from firmware_bridge.cycles.trickle import Trickle

_LONGEST_PULSE_S = 180.0
_RECHARGE_SHARE = 0.25
_LONG_RECHARGE_SHARE = 0.05
_NUMBERED_RECHARGE_SHARE = 0.01
"""More than the braking in a driving profile, or a pulse that measures resistance."""
_STALE_S = 2.0
_LONGEST_BRAKING_S = 30.0
_DEEP_FALL = 0.1
_FEW_READINGS = 3
_IDLE_SHARE = 0.005
"""Below this share of the discharge current, a current counts as rest."""
_IDLE_RENEWAL = 16
"""Working the idle current out at every reading would slow large files."""
_SHORT_REST_S = 60.0
_TESTER_REST_S = 300.0
_LONG_REST_S = 7200.0
_NONE: Sequence[Discharge] = ()


class Tracker(Struct, omit_defaults=True):
    """Follows one cell under one sign of current, and gives each discharge once it has ended."""

    numbering: Numbering = "auto"
    meter: Meter = field(default_factory=Meter)
    open: Discharge | None = None
    previous: Discharge | None = None
    window_v: tuple[float, float] | None = None
    """The first and last voltage of the discharge that fell furthest."""
    charged_ah: float = 0.0
    """Since the previous discharge."""
    charging_s: float = 0.0
    has_charged: bool = False
    """A real charge has been seen, so the log holds more than discharges."""
    peak_a: float = 0.0
    idle_a: float = 0.0
    cycle: int | None = None
    interrupted: bool = False
    """Since the last load the cell could have been charged out of sight."""
    started: bool = False
    trickle: Trickle | None = None
    most_idle_a: float | None = None
    """Half of the least trickle that proved to be real."""
    charge: Charge | None = None
    """Since the last load. None where its start was not followed."""
    renumbered: bool = False
    """The cycler has begun another cycle since the last load."""
    pulse_cycle: int | None = None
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
        if reading.cycle != self.cycle and reading.cycle is not None:
            ended = self._change_cycle(reading)
        if clock.gap or clock.restarted or meter.counter_reset:
            self.interrupted = True
        if meter.direction == DISCHARGING:
            self.trickle = None
            ended = self._discharge(reading, clock) or ended
        else:
            if clock.gap and meter.was_discharging and self.open and self._at_cutoff(self.open, 0.1) is False:
                self.open.lost_s += clock.interval_s
            ended = (self._charge if meter.direction == CHARGING else self._rest)(reading, clock) or ended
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
            discharge.counted_ah, discharge.lead_in_ah = discharge.counted_ah + discharge.lead_in_ah, 0.0
        discharge.settle(self.cycle)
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
        if pulse.load_s >= _STALE_S and pulse.capacity_ah > 0 and not pulse.is_offset:
            self.pulse_cycle = pulse.cycle

    def has_surely_ended(self, clock: Clock, silent_s: float) -> bool:
        """Whether the open discharge can be published although no charge has followed it yet."""
        discharge, previous = self.open, self.previous
        if discharge is None or discharge.published_ah is not None or self.numbering == "vendor":
            return False
        quiet_s = clock.elapsed_s - discharge.end_s + silent_s
        if quiet_s < _SHORT_REST_S or self._is_pulse(discharge):
            return False
        loaded = self.meter.direction == DISCHARGING
        is_tester = not self.has_charged and (self.meter.sign < 0 or not discharge.peak_a)
        if previous is None:
            is_whole = is_tester or 0 < 0.9 * discharge.charged_before_ah <= discharge.capacity_ah
            return quiet_s >= _LONG_REST_S and is_whole and not loaded and (discharge.fall or 0.0) > 0.1
        is_alike = discharge.runs >= previous.runs and 0.95 <= discharge.capacity_ah / previous.capacity_ah <= 1.1
        at_cutoff = self._at_cutoff(discharge, 0.005 if loaded else 0.02)
        if at_cutoff is None:
            return is_alike and not loaded
        if loaded:
            # Silence may be a slow log or a lost link, so the load must have stopped just as the previous one did.
            went_lower = self._at_cutoff(discharge, -0.02)
            if went_lower or discharge.end_a > 1.2 * previous.end_a or silent_s < 3 * clock.usual_s:
                return False
        return at_cutoff and (is_alike or quiet_s >= (_TESTER_REST_S if is_tester else _LONG_REST_S))

    def looks_finished(self) -> bool:
        """The best guess about the open discharge where no more readings will come."""
        discharge, previous = self.open, self.previous
        if discharge is None:
            return True
        loaded = self.meter.direction == DISCHARGING
        if previous is None:
            return not loaded or (discharge.fall or 0.0) >= 0.2
        at_cutoff = self._at_cutoff(discharge, 0.02)
        if loaded and at_cutoff is not None:
            return at_cutoff
        return bool(at_cutoff) or discharge.capacity_ah >= 0.9 * previous.capacity_ah

    def _at_cutoff(self, discharge: Discharge, tolerance: float) -> bool | None:
        """Whether it went as low as the previous one, within a share of the voltage window. None if voltage is mute."""
        if self.window_v is None or self.previous is None or self.previous.end_v is None or discharge.end_v is None:
            return None
        return discharge.end_v <= self.previous.end_v + tolerance * (self.window_v[0] - self.window_v[1])

    def _emptied_cell(self, discharge: Discharge) -> bool:
        """A worn cell at a high rate is empty within seconds, and that is no pulse."""
        if self.window_v is None or discharge.end_v is None:
            return False
        high, low = self.window_v
        return high - low > 0.1 * abs(high) and discharge.end_v <= low + 0.02 * (high - low)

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
            self.open.lead_in_ah = 0.0 if self.started else abs(reading.counter_ah or 0.0)
            meter.was_discharging, meter.lost_s = False, 0.0
            if meter.doubtful_gap_s:  # The gap lies between two discharges, and belongs to neither.
                meter.doubtful_ah = 0.0
        if not self.has_charged and meter.sign < 0 and meter.was_discharging and reading.mode is None:
            self.open.watch_voltage(reading)
        self.open.extend(reading, meter, clock, self.numbering == "vendor")
        if (self.renumbered or self.open.pulses_ah) and not self.open.holding:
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

    def _was_refilled(self, discharge: Discharge, reading: Reading, clock: Clock) -> bool:
        """Whether a load that starts again finds the cell charged, as on a tester that only discharges."""
        if self.numbering == "vendor":
            return False
        rested = clock.elapsed_s - discharge.end_s >= _TESTER_REST_S and discharge.load_s >= _TESTER_REST_S
        if self.has_charged:
            if not (rested and clock.gap):
                return False
        elif not (rested or self.interrupted):
            return False
        if reading.voltage_v is None or discharge.start_v is None or discharge.end_v is None:
            return not self.has_charged and self.meter.counter_reset and (clock.restarted or self.meter.sign < 0)
        span = discharge.start_v - discharge.end_v
        return (discharge.fall or 0.0) > 0.08 and reading.voltage_v >= discharge.start_v - 0.15 * span

    def _rest(self, reading: Reading, clock: Clock) -> Sequence[Discharge]:
        """What looks like rest may be a much smaller cell, or a slow check-up."""
        trickle, current_a, voltage_v = self.trickle, self.meter.current_a, reading.voltage_v
        if not current_a or voltage_v is None:
            self.trickle = None
        elif trickle is None or not trickle.goes_on(current_a, clock):
            self.trickle = Trickle(current_a, Moment(clock.elapsed_s, clock.epoch, clock.restarts), voltage_v)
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
        self.open.integral_ah += trickle.moved_ah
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
        has_lasted = self.charging_s >= _STALE_S if clock.elapsed_s else meter.was_charging
        is_blind = reading.mode == "charge" and has_lasted and not is_measured
        is_offset = reading.mode is None and meter.current_a < 0.02 * (discharge.mean_a if discharge else 0.0)
        is_long = self.charging_s >= _LONGEST_PULSE_S and not is_offset
        self.has_charged = self.has_charged or is_long or is_blind
        if discharge is None or self.numbering == "vendor" or not (is_blind or self._is_recharged(discharge, is_long)):
            return _NONE
        ended = self.close()
        self.has_charged = self.has_charged or bool(ended)
        return ended

    def _is_recharged(self, discharge: Discharge, is_long: bool) -> bool:
        """Whether the charge since its deepest point ends it. The more witnesses say so, the less must have moved."""
        depth_ah, cell_ah = discharge.depth_ah, max(discharge.depth_ah, discharge.charged_before_ah)
        if (is_long and self._ran_its_course(discharge)) or self._is_full_again(discharge):
            return True
        if self.renumbered:
            needed_ah = min(_NUMBERED_RECHARGE_SHARE * cell_ah, _RECHARGE_SHARE * depth_ah)
        elif is_long:
            needed_ah = _LONG_RECHARGE_SHARE * depth_ah
        elif self._emptied_cell(discharge):
            needed_ah = _RECHARGE_SHARE * depth_ah
        elif self.has_charged or discharge.load_s >= _LONGEST_PULSE_S or (discharge.fall or 0.0) > 0.2:
            needed_ah = _RECHARGE_SHARE * cell_ah
        else:  # Early in a log the cell's size is unknown, and braking may return most of what little was taken.
            needed_ah = max(2 * depth_ah, _RECHARGE_SHARE * cell_ah)
        return discharge.recharged_ah > needed_ah > 0 or (is_long and not depth_ah)

    def _is_full_again(self, discharge: Discharge) -> bool:
        """A worn cell is full within a minute. Braking does not lift the voltage so far for so long."""
        voltage_v, is_emptied = self.meter.voltage_v, (discharge.fall or 0.0) > _DEEP_FALL
        if not is_emptied or voltage_v is None or discharge.start_v is None or self.meter.direction != CHARGING:
            return False
        return self.charging_s >= _LONGEST_BRAKING_S and voltage_v >= discharge.start_v

    def _ran_its_course(self, discharge: Discharge) -> bool:
        """Unless the voltage shows that it stopped early."""
        at_cutoff = self._at_cutoff(discharge, 0.02)
        return not FLAT < (discharge.fall or 0.0) < _DEEP_FALL if at_cutoff is None else at_cutoff

    def _is_pulse(self, discharge: Discharge) -> bool:
        """Whether it is too slight to be a cycle: noise, a switching spike, or a pulse that measures resistance."""
        if discharge.capacity_ah <= 0 or discharge.is_offset:
            return True
        if self.numbering == "vendor":
            return False
        if discharge.readings < 2 and not discharge.by_counter:
            return True
        moved_ah = discharge.moved_ah if discharge.readings > _FEW_READINGS else discharge.capacity_ah
        previous_ah = self.previous.moved_ah if self.previous else 0.0
        if discharge.load_s < _STALE_S and not discharge.named and moved_ah < 0.005 * previous_ah:
            return True
        if discharge.readings > 1 and self._emptied_cell(discharge):
            return False
        if discharge.load_s >= _LONGEST_PULSE_S / 3 or discharge.readings < 2:
            return moved_ah < 0.002 * discharge.charged_before_ah
        return moved_ah < max(0.005 * previous_ah, 0.02 * discharge.charged_before_ah)
