"""One cell's readings in, its cycles out."""

from collections.abc import Sequence

import msgspec
from msgspec import Struct, field

from firmware_bridge.contract.records import InputError, Notice, Numbering, Reading, Sign
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.discharge import Discharge
from firmware_bridge.cycles.ledger import Ledger, Output
from firmware_bridge.cycles.meter import Meter
from firmware_bridge.cycles.polarity import Polarity, Side
from firmware_bridge.cycles.repeats import Repeats
from firmware_bridge.cycles.spikes import Spikes
from firmware_bridge.cycles.tracker import Tracker

_VERSION = 1


class _State(Struct):
    version: int
    ledger: Ledger
    tracker: Tracker
    rival: Tracker | None = None
    """Follows the readings under the opposite sign, until `polarity` has decided."""
    polarity: Polarity | None = None
    sign_shown_by: str = "the option"
    clock: Clock = field(default_factory=Clock)
    repeats: Repeats = field(default_factory=Repeats)
    spikes: Spikes = field(default_factory=Spikes)


class CycleBuilder:
    def __init__(
        self,
        rig: str,
        cell: str,
        nominal_ah: float | None = None,
        *,
        numbering: Numbering = "auto",
        sign: Sign = "auto",
    ) -> None:
        """`nominal_ah` serves the C-rate where readings state none; without it, the largest discharge so far does."""
        tracker = Tracker(numbering, Meter(sign=-1 if sign == "discharge" else 1))
        self._state = _State(_VERSION, Ledger(rig, cell, numbering, nominal_ah), tracker)
        if sign == "auto":
            self._state.rival = Tracker(numbering, Meter(sign=-1))
            self._state.polarity = Polarity(Side(), Side())

    def add(self, reading: Reading) -> Output:
        """Take a live reading. A repeat changes nothing, and a cycle comes out as soon as it has surely ended."""
        state = self._state
        if not state.repeats.is_new(reading, state.clock):
            return []
        output = self.add_row(reading) + self.lull(0.0)
        if lost := state.repeats.mistaken:
            message = f"the clock went back, and {lost} readings were taken for repeats; send timestamps in UTC"
            output.append(Notice("logging_gap", message, state.ledger.rig, state.ledger.cell))
        return output

    def add_row(self, reading: Reading, rows: int = 1) -> Output:
        """Take a file's row. Rows are never repeats, and a cycle can wait until the next one shows its end.

        The reading may stand for several `rows` of steady current, of which it is the last.
        """
        spikes = self._state.spikes
        output = self._release(reading) if spikes.held and not (rows == 1 and spikes.goes_on(reading)) else []
        return output if rows == 1 and spikes.holds(reading) else output + self._follow(reading, rows)

    def lull(self, silent_s: float) -> Output:
        """No reading has come for this long. Gives the open discharge only if it has surely ended."""
        state = self._state
        tracker = self._likelier_tracker()
        if tracker.open is None or not tracker.has_surely_ended(state.clock, silent_s):
            return []
        self._settle_sign()
        return state.ledger.enter(tracker.open)

    def looks_finished(self) -> bool:
        """Whether what `finish` would give is a whole discharge, as far as can be told."""
        return self._likelier_tracker().looks_finished()

    def finish(self) -> Output:
        """No more readings will come. Gives the open discharge, whole or not."""
        self._settle_sign()
        return self._enter(self._state.tracker.close())

    @property
    def has_cycles(self) -> bool:
        return self._state.ledger.last_number is not None

    def findings(self) -> list[tuple[str, str]]:
        """What was understood, for a person."""
        state = self._state
        effect = "charges" if state.tracker.meter.sign > 0 else "discharges"
        sign = f"positive current {effect}, by {state.sign_shown_by}"
        if state.tracker.meter.discharge_steps_a > 0 < state.tracker.meter.charge_steps_a:
            sign = "the current has none, so the step type gives the direction"
        sources = {"the cycler's counter": state.ledger.counted, "the integral of current": state.ledger.integrated}
        return [("sign", sign), ("capacity", " and ".join(name for name, used in sources.items() if used) or "none")]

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
        builder = cls(state.ledger.rig, state.ledger.cell)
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
            self._state.ledger.tell_once("spike", message, None, output)
        return output

    def _follow(self, reading: Reading, rows: int) -> Output:
        state = self._state
        state.clock.advance(reading.time_s, reading.timestamp, rows)
        if reading.nominal_ah or reading.cell_type or reading.eol_ah or reading.eol_fraction:
            state.ledger.note_ratings(reading)
        ended = state.tracker.add(reading, state.clock)
        if state.rival is not None and state.polarity is not None:
            state.polarity.observe(reading, state.clock)
            rival_ended = state.rival.add(reading, state.clock)
            if (ended or rival_ended or state.polarity.is_certain()) and self._settle_sign() < 0:
                ended = rival_ended
        return self._enter(ended) if ended else []

    def _likelier_tracker(self) -> Tracker:
        state = self._state
        if state.rival is not None and state.polarity is not None and state.polarity.verdict()[0] < 0:
            return state.rival
        return state.tracker

    def _settle_sign(self) -> int:
        state = self._state
        if state.polarity is not None:
            state.tracker, state.sign_shown_by = self._likelier_tracker(), state.polarity.verdict()[1]
            state.rival = state.polarity = None
        return state.tracker.meter.sign

    def _enter(self, ended: Sequence[Discharge]) -> Output:
        if ended:
            self._state.spikes.peak_a = max(ended[-1].peak_a, abs(self._state.tracker.meter.current_a))
        return [item for discharge in ended for item in self._state.ledger.enter(discharge)]
