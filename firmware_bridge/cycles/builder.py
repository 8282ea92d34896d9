"""One cell's readings in, its cycles out."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter

import msgspec
from msgspec import Struct, field

from firmware_bridge.contract.records import STICKING, InputError, Notice, Numbering, Reading, Sign
from firmware_bridge.cycles.charge import Charge
from firmware_bridge.cycles.clock import SHORTEST_GAP_S, Clock
from firmware_bridge.cycles.discharge import Discharge
from firmware_bridge.cycles.meter import Meter
from firmware_bridge.cycles.polarity import Polarity
from firmware_bridge.cycles.repeats import Repeats
from firmware_bridge.cycles.series import Output, Series
from firmware_bridge.cycles.spikes import Spikes
from firmware_bridge.cycles.step import Step
from firmware_bridge.cycles.tracker import Tracker
from firmware_bridge.cycles.witnesses import Witnesses

_VERSION = 1
_STATED = "the option"
_MOST_WAITING = 3
_NO_TRAITS = (None,) * len(STICKING)
_traits = attrgetter(*STICKING)


class _State(Struct, omit_defaults=True):
    version: int
    series: Series = field(name="ledger")
    tracker: Tracker
    rival: Tracker | None = None
    """Follows the readings under the opposite sign, until `polarity` has decided."""
    polarity: Polarity | None = None
    sign_shown_by: str = _STATED
    clock: Clock = field(default_factory=Clock)
    repeats: Repeats = field(default_factory=Repeats)
    spikes: Spikes = field(default_factory=Spikes)
    steps: int = 0


class CycleBuilder:
    def __init__(
        self,
        rig: str,
        cell: str,
        nominal_ah: float | None = None,
        *,
        numbering: Numbering = "auto",
        sign: Sign = "auto",
        sign_is_stated: bool = True,
    ) -> None:
        """`nominal_ah` serves the C-rate where readings state none; without it, the largest discharge so far does.

        A sign that was only inferred gives way to a cycle whose voltage contradicts it.
        """
        tracker = Tracker(numbering, Meter(sign=-1 if sign == "discharge" else 1), charge=Charge.empty())
        self._state = _State(_VERSION, Series(rig, cell, numbering, nominal_ah), tracker)
        self._state.sign_shown_by = _STATED if sign_is_stated else "the caller"
        if sign == "auto":
            self._state.rival = Tracker(numbering, Meter(sign=-1), charge=Charge.empty())
            self._state.polarity = Polarity.undecided()

    def add(self, reading: Reading) -> Output:
        """Take a live reading. A repeat changes nothing, and a cycle comes out as soon as it has surely ended."""
        state = self._state
        if not state.repeats.is_new(reading, state.clock):
            message = "readings came after later ones, and are left out; this may lower a capacity"
            is_lost = state.repeats.is_late and reading.current_a and reading.counter_ah is None
            return [Notice("logging_gap", message, state.series.rig, state.series.cell)] if is_lost else []
        output = self.add_row(reading) + self.lull(0.0)
        if lost := state.repeats.mistaken:
            message = f"the clock went back, and {lost} readings were taken for repeats; send timestamps in UTC"
            output.append(Notice("logging_gap", message, state.series.rig, state.series.cell))
        return output

    def add_row(self, reading: Reading, rows: int = 1) -> Output:
        """Take a file's row. Rows are never repeats, and a cycle can wait until the next one shows its end.

        The reading may stand for several `rows` of steady current, of which it is the last.
        """
        spikes = self._state.spikes
        if not spikes.held:
            return [] if rows == 1 and spikes.holds(reading) else self._follow(reading, rows)
        output = [] if rows == 1 and spikes.goes_on(reading) else self._release(reading)
        return output if rows == 1 and spikes.holds(reading) else output + self._follow(reading, rows)

    def add_step(self, step: Step) -> Output:
        """Take a whole step. It gives no curve, and only the energy that it states."""
        state = self._state
        state.steps += 1
        start, end = step.ends(state.clock.last_s or 0.0, state.tracker.meter.voltage_v, state.steps)
        output = self._settle_sign() + self._follow(start, 1)
        output += self._follow(end, 2 + math.ceil(max(step.duration_s or 0.0, 0.0) / SHORTEST_GAP_S))
        tracker = state.tracker
        if step.mode == "charge" and tracker.charge is not None:
            tracker.charge.is_coarse = True
        elif step.mode == "discharge" and tracker.open is not None and tracker.open.signals is not None:
            tracker.open.signals.is_coarse = True
        return output

    def note_traits(self, traits: Mapping[str, object]) -> None:
        """Values of the fields that stick to the cell, which its cycles then carry. None changes nothing."""
        self._state.series.note_traits(traits)

    def lull(self, silent_s: float) -> Output:
        """No reading has come for this long. Gives the open discharge only if it has surely ended."""
        state = self._state
        if not (state.tracker.open or state.rival):
            return []
        tracker = self._likelier_tracker()
        if tracker.open is None or not tracker.has_surely_ended(state.clock, silent_s):
            return []
        return self._settle_sign() + state.series.enter(tracker.open, state.clock, state.sign_shown_by == _STATED)

    def looks_finished(self) -> bool:
        """Whether what `finish` would give last is a whole discharge, as far as can be told."""
        return self._likelier_tracker().looks_finished()

    def finish(self) -> Output:
        """No more readings will come. Gives the open discharge, whole or not."""
        return self._settle_sign() + self._enter(self._state.tracker.close())

    @property
    def has_cycles(self) -> bool:
        return self._state.series.last_number is not None

    @property
    def witnesses(self) -> Witnesses:
        return self._state.series.witnesses

    def capacity_sources(self) -> list[str]:
        series = self._state.series
        sources = {"the cycler's counter": series.counted, "the integral of current": series.integrated}
        return [name for name, used in sources.items() if used]

    def save(self) -> bytes:
        return msgspec.json.encode(self._state)

    @classmethod
    def restore(cls, data: bytes) -> "CycleBuilder":
        try:
            state = msgspec.json.decode(data, type=_State)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"the saved state of a cycle in progress is damaged: {error}") from None
        if state.version > _VERSION:
            raise InputError("the saved state of a cycle in progress is from a newer version of bms-prog")
        builder = cls(state.series.rig, state.series.cell)
        builder._state = state
        return builder

    def _release(self, following: Reading) -> Output:
        suspect = self._state.spikes.held[0]
        readings = self._state.spikes.release(following)
        output = [item for reading in readings for item in self._follow(reading, 1)]
        if readings[0] is not suspect:
            message = (
                f"a current of {suspect.current_a:g} A is taken for a fault of the sensor, as are any more like it"
            )
            self._state.series.tell_once("spike", message, output)
        return output

    def _follow(self, reading: Reading, rows: int) -> Output:
        state = self._state
        state.clock.advance(reading.time_s, reading.timestamp, rows)
        if _traits(reading) != _NO_TRAITS:
            self.note_traits(dict(zip(STICKING, _traits(reading), strict=True)))
        if reading.resistance_ohm:
            state.series.resistance_ohm = reading.resistance_ohm
        ended = state.tracker.add(reading, state.clock)
        if state.rival is None or state.polarity is None:
            return self._enter(ended) if ended else []
        state.polarity.observe(reading, state.clock)
        state.tracker.waiting += ended
        state.rival.waiting += state.rival.add(reading, state.clock)
        return self._settle_sign() if self._must_settle(state.polarity, state.rival) else []

    def _must_settle(self, polarity: Polarity, rival: Tracker) -> bool:
        """A discharge that only the less likely sign sees can wait for more evidence."""
        waiting = len(self._state.tracker.waiting) + len(rival.waiting)
        if waiting and (self._likelier_tracker().waiting or polarity.is_clear() or waiting > _MOST_WAITING):
            return True
        return polarity.is_certain()

    def _likelier_tracker(self) -> Tracker:
        state = self._state
        if state.rival is not None and state.polarity is not None and state.polarity.verdict()[0] < 0:
            return state.rival
        return state.tracker

    def _settle_sign(self) -> Output:
        state = self._state
        if state.polarity is None:
            return []
        state.tracker, state.sign_shown_by = self._likelier_tracker(), state.polarity.verdict()[1]
        state.rival = state.polarity = None
        waiting, state.tracker.waiting = state.tracker.waiting, []
        return self._enter(waiting)

    def _enter(self, ended: Sequence[Discharge]) -> Output:
        state = self._state
        if ended:
            state.spikes.peak_a = max(ended[-1].peak_a, abs(state.tracker.meter.current_a))
        is_sure = state.sign_shown_by == _STATED
        return [item for discharge in ended for item in state.series.enter(discharge, state.clock, is_sure)]
