"""How much charge each reading moved, and which way: by the cycler's counter, and by the integral of current."""

from msgspec import Struct

from firmware_bridge.contract.records import Reading
from firmware_bridge.cycles.clock import GAP_RATIO, Clock, is_same_beat

CHARGING, RESTING, DISCHARGING = 1, 0, -1

_EDGE_RATIO = 1.5
"""Current may have switched anywhere in an interval, so a switch is only integrated at the log's usual pace."""
_BRIDGED = 0.1
"""A counter that shows the charge of the current in a gap to within this share has run through it."""
_DETOUR = 1.25
"""A counter that turns back, and counts this many times what the current allows, has strayed."""
_PART = 0.05
"""A counter that shows neither none nor all of an interval's charge, to within this share, started inside it."""
_HELD = 0.005
"""A current that falls while the voltage stays within this share is one step's, at constant voltage."""


class Meter(Struct, omit_defaults=True):
    sign: int = 1
    direction: int = RESTING
    was_discharging: bool = False
    was_charging: bool = False
    current_a: float = 0.0
    """Positive charges, whatever the source's convention."""
    before_a: float = 0.0
    voltage_v: float | None = None
    before_v: float | None = None
    mean_v: float | None = None
    """Under load, since the reading before."""
    integral_ah: float = 0.0
    counted_ah: float = 0.0
    """Like `integral_ah`: discharged since the reading before."""
    in_integral_ah: float = 0.0
    in_counted_ah: float = 0.0
    """The same for charging."""
    counted_wh: float = 0.0
    counter_ah: float | None = None
    in_counter_ah: float | None = None
    counter_wh: float | None = None
    last_move: tuple[float, float, float] | None = None
    """Of the counter under this load: its value before, what was counted, and the most that the current allows."""
    counter_reset: bool = False
    counts_charge: bool = False
    """The counter also moves while charging."""
    step: int | None = None
    doubtful_s: float = 0.0
    doubtful_ah: float = 0.0
    """The integral over a long interval. It counts if the next interval is at least `doubtful_s`."""
    doubtful_gap_s: float = 0.0
    lead_ah: float = 0.0
    """Half of the interval before the load's first reading, if that came on the beat."""
    edge_ah: float = 0.0
    """The most that the integral of a load that has just ended is out by."""
    ignores_steps: bool = False
    """The present load began between two readings, so it will end between two."""
    uncounted_ah: float = 0.0
    """The most that such a load moved after its last reading, where the counter does not tell."""
    lost_s: float = 0.0
    """A gap in the middle of a discharge, just found to be one."""
    discharge_steps_a: float = 0.0
    charge_steps_a: float = 0.0
    """Sums of the current in steps so named. Their signs are the source's convention, or both positive."""

    def advance(self, reading: Reading, clock: Clock, idle_a: float) -> None:
        """A current up to `idle_a` is a sensor's offset, unless the counter says otherwise."""
        before_a, before = self.current_a, self.direction
        mode, counter = reading.mode, reading.counter_ah
        if counter == 0 and reading.voltage_v == 0 and not reading.current_a:  # A lost link reads zero throughout.
            counter = None
        self.current_a = current = self.sign * reading.current_a if mode is None else self._signed(reading)
        if current < -idle_a:
            direction = DISCHARGING
        elif current > idle_a or mode == "charge":
            direction = CHARGING
        elif (mode == "discharge" or current < 0) and self._counter_moved(counter):
            direction = DISCHARGING
        else:
            direction = RESTING
        self.direction, self.was_discharging, self.was_charging = direction, before == DISCHARGING, before == CHARGING
        self.integral_ah = self.counted_ah = self.in_integral_ah = self.in_counted_ah = self.lost_s = self.edge_ah = 0.0
        self.before_a, self.before_v, self.voltage_v = before_a, self.voltage_v, reading.voltage_v
        if direction == before and self.before_v is not None and self.voltage_v is not None:
            self.mean_v = (self.before_v + self.voltage_v) / 2
        else:
            self.mean_v = self.voltage_v
        in_counter = counter if reading.charge_counter_ah is None else reading.charge_counter_ah
        if direction == CHARGING or before == CHARGING:
            self._measure_charge(in_counter, clock)
        self.in_counter_ah = in_counter
        if direction == DISCHARGING or before == DISCHARGING or self.doubtful_ah:
            self._integrate(before_a, clock)
        if counter is not None:
            if counter != self.counter_ah and self.counter_ah is not None:
                self._count(counter, self.counter_ah, reading.step, before, before_a, clock)
                if direction == before == DISCHARGING and reading.step == self.step:
                    self._skip_detour(counter, self.counter_ah, min(current, before_a) * clock.interval_s / -3600)
            else:
                self.counter_reset = False
            self.counter_ah = counter
            if direction != before or reading.step != self.step:
                self._mind_edge(clock)
                self.last_move = None
        if reading.counter_wh is not None or self.counter_wh is not None:
            self._count_energy(reading.counter_wh)
        self.step = reading.step

    def charged_ah(self, clock: Clock) -> float:
        """Since the reading before, on the current's scale. The counter also knows what came before a first reading."""
        most_ah = max(self.current_a, self.before_a) * clock.interval_s / 3600
        return max(self.in_integral_ah, min(self.in_counted_ah, most_ah) if most_ah else self.in_counted_ah)

    def bridges(self, clock: Clock) -> bool:
        """Whether the present step is known to have run since the reading before."""
        size_a = abs(self.current_a)
        is_level = abs(self.current_a - self.before_a) < _BRIDGED * size_a
        if self.direction == DISCHARGING and self.counter_ah is None:
            return is_level and not clock.gap
        counted_a = 3600 * (self.counted_ah if self.direction == DISCHARGING else self.in_counted_ah) / clock.interval_s
        if is_level or self.current_a * self.before_a <= 0:
            return abs(counted_a - size_a) < _BRIDGED * size_a
        is_held = self.before_v is not None and abs((self.voltage_v or 0.0) - self.before_v) < _HELD * self.before_v
        return is_held and size_a < counted_a < abs(self.before_a)

    def _measure_charge(self, counter: float | None, clock: Clock) -> None:
        interval, is_charging = clock.interval_s, self.direction == CHARGING
        current_a = self.current_a if is_charging else self.before_a
        if is_charging and self.was_charging:
            self.in_integral_ah = expected_ah = (self.before_a + current_a) * interval / 7200
        else:
            expected_ah = current_a * interval / 3600
            if interval <= _EDGE_RATIO * clock.usual_s:
                self.in_integral_ah = expected_ah / 2
        if counter is not None and self.in_counter_ah is not None:
            rise_ah = counter_rise(counter, self.in_counter_ah, expected_ah)
            # Once the charging has stopped, a counter of both directions may already count the discharge.
            is_own = is_charging or (self.direction == RESTING and rise_ah <= _EDGE_RATIO * expected_ah)
            self.in_counted_ah = rise_ah if is_own else 0.0

    def _count_energy(self, counter: float | None) -> None:
        last, self.counter_wh, self.counted_wh = self.counter_wh, counter, 0.0
        if counter is not None and last is not None:
            moved_ah = self.in_counted_ah if self.direction == CHARGING else self.counted_ah
            self.counted_wh = counter_rise(counter, last, moved_ah * abs(self.mean_v or 0.0))

    def _signed(self, reading: Reading) -> float:
        current = reading.current_a
        if reading.mode == "discharge":
            self.discharge_steps_a += current
            return current if self.discharge_steps_a < 0 else -current
        if reading.mode == "charge":
            self.charge_steps_a += current
            return abs(current) if current * self.charge_steps_a > 0 else 0.0
        return 0.0

    def _counter_moved(self, counter: float | None) -> bool:
        return counter is not None and self.counter_ah is not None and abs(counter) > abs(self.counter_ah)

    def _integrate(self, before_a: float, clock: Clock) -> None:
        interval, is_discharging = clock.interval_s, self.direction == DISCHARGING
        if self.doubtful_ah and interval:
            self._settle_doubt(clock)
        if not is_discharging:
            if self.was_discharging:
                self._integrate_end(before_a, clock)
        elif not interval:
            return
        elif not self.was_discharging:
            self.doubtful_ah = self.current_a * interval / -7200
            self.doubtful_s, self.doubtful_gap_s = interval / _EDGE_RATIO, 0.0
        elif clock.gap:
            self.doubtful_ah = (before_a + self.current_a) * interval / -7200
            self.doubtful_s, self.doubtful_gap_s = interval / GAP_RATIO, interval
        else:
            self.integral_ah += (before_a + self.current_a) * interval / -7200

    def _settle_doubt(self, clock: Clock) -> None:
        if clock.interval_s >= self.doubtful_s and (self.direction == DISCHARGING or not clock.gap):
            self.integral_ah = self.doubtful_ah
            if not self.doubtful_gap_s and is_same_beat(clock.pace_s, clock.before_s):
                self.lead_ah = self.doubtful_ah
        else:
            self.lost_s = self.doubtful_gap_s
        self.doubtful_ah = 0.0

    def _integrate_end(self, before_a: float, clock: Clock) -> None:
        """A logger that keeps its beat knows nothing of steps, and half of the interval at each end is counted.

        One that breaks it has logged the step's end, and so the step before's: the first interval was under load.
        """
        lead_ah, self.lead_ah = self.lead_ah, 0.0
        tail_ah = before_a * clock.interval_s / -7200
        if lead_ah and not is_same_beat(clock.interval_s, clock.before_s):
            self.integral_ah += lead_ah
        elif clock.interval_s <= _EDGE_RATIO * clock.usual_s:
            self.integral_ah += tail_ah
            self.edge_ah = lead_ah + tail_ah

    def _mind_edge(self, clock: Clock) -> None:
        """A log that has been thinned lacks the ends of its steps, where their counters were complete."""
        hours = 0.0 if clock.gap else clock.interval_s / 3600
        is_unseen = self.ignores_steps and self.was_discharging and not self.counted_ah
        self.uncounted_ah = -self.before_a * hours if is_unseen else 0.0
        whole_ah = -self.current_a * hours
        self.ignores_steps = _PART * whole_ah < self.counted_ah < (1 - _PART) * whole_ah

    def _skip_detour(self, now: float, last: float, most_ah: float) -> None:
        """A stray value, as in 0.50, 0, 0.52, looks like a reset and a leap that the current does not bear out."""
        if self.last_move is not None and (now - last) * (last - self.last_move[0]) < 0:
            first, counted_ah, before_ah = self.last_move
            if 0 < _DETOUR * (before_ah + most_ah) < counted_ah + self.counted_ah:
                self.counted_ah = min(self.counted_ah, abs(now - first) - counted_ah)
        self.last_move = (last, self.counted_ah, most_ah)

    def _count(self, now: float, last: float, step: int | None, before: int, before_a: float, clock: Clock) -> None:
        """Counters reset by step, by cycle or never, and some count down. Only the change of each reading is used."""
        grew = now > last >= 0 or now < last <= 0
        self.counter_reset = not grew and abs(now) < abs(last) / 2
        if grew and self.direction == before == DISCHARGING and step == self.step:
            self.counted_ah = abs(now - last)
        elif self.direction == DISCHARGING:
            # It either ran on or started from zero. The lesser is safe, unless the current bears the greater out.
            lesser, greater = sorted((abs(now - last), abs(now)))
            expected = -self.current_a * clock.interval_s / 3600
            is_borne_out = abs(greater - expected) < min(0.2 * expected, abs(lesser - expected))
            starts_after_silence = clock.gap and before != DISCHARGING and not now
            self.counted_ah = greater if is_borne_out and not starts_after_silence else lesser
        elif self.direction == before == CHARGING:
            self.counts_charge = self.counts_charge or grew
        elif grew and before == DISCHARGING and (self.direction == RESTING or not self.counts_charge):
            rise = abs(now - last)
            if rise <= before_a * clock.interval_s / -3000:
                self.counted_ah = rise


def counter_rise(now: float, last: float, expected: float) -> float:
    """A counter either ran on or started again from zero: whichever gives a rise nearer to the one expected."""
    ran_on, restarted = abs(now - last), abs(now)
    return restarted if ran_on and abs(restarted - expected) < abs(ran_on - expected) else ran_on
