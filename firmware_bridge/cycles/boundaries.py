"""The evidence on where a discharge ends: the charge put back, the voltage, the time and the cycler's numbers."""

from msgspec import Struct, field

from firmware_bridge.contract.records import Numbering, Reading
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.discharge import FLAT, Discharge
from firmware_bridge.cycles.meter import CHARGING, DISCHARGING, Meter

LONGEST_PULSE_S = 180.0
STALE_S = 2.0
"""A load this brief is a reading left over from the step before."""

# The share of a discharge that a charge must put back to end it: alone, lasting, or under a new cycle number.
_RECHARGE_SHARE = 0.25
_LONG_RECHARGE_SHARE = 0.05
_NUMBERED_RECHARGE_SHARE = 0.01
"""Still more than the braking in a driving profile, or a pulse that measures resistance."""
_LONGEST_BRAKING_S = 30.0
_DEEP_FALL = 0.1
_FEW_READINGS = 3
"""Too few to integrate."""
_SHORT_REST_S = 60.0
_TESTER_REST_S = 300.0
_LONG_REST_S = 7200.0


class Boundaries(Struct, omit_defaults=True):
    """What is known of one cell, and the judgements that follow from it. `Tracker` keeps it up to date."""

    numbering: Numbering = "auto"
    meter: Meter = field(default_factory=Meter)
    open: Discharge | None = None
    previous: Discharge | None = None
    window_v: tuple[float, float] | None = None
    """The first and last voltage of the discharge that fell furthest."""
    charging_s: float = 0.0
    """Since the last load."""
    has_charged: bool = False
    """A real charge has been seen, so the log holds more than discharges."""
    interrupted: bool = False
    """Since the last load the cell could have been charged out of sight."""
    renumbered: bool = False
    """The cycler has begun another cycle since the last load."""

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
        elif self.has_charged or discharge.load_s >= LONGEST_PULSE_S or (discharge.fall or 0.0) > 0.2:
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
        if discharge.load_s < STALE_S and not discharge.named and moved_ah < 0.005 * previous_ah:
            return True
        if discharge.readings > 1 and self._emptied_cell(discharge):
            return False
        if discharge.load_s >= LONGEST_PULSE_S / 3 or discharge.readings < 2:
            return moved_ah < 0.002 * discharge.charged_before_ah
        return moved_ah < max(0.005 * previous_ah, 0.02 * discharge.charged_before_ah)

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
