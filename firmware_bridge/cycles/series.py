"""One cell's discharges to measurements: their numbers, conditions and what a person should hear about them."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct, field

from firmware_bridge.contract.further import without_bad_values
from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_CYCLE, MAX_TIMESTAMP
from firmware_bridge.contract.records import (
    RULES,
    STICKING,
    LifeBasis,
    Measurement,
    Notice,
    Numbering,
)
from firmware_bridge.cycles.charge import highest
from firmware_bridge.cycles.clock import Clock
from firmware_bridge.cycles.discharge import Discharge, Moment
from firmware_bridge.cycles.gaps import doubt_of_first, doubt_of_gaps
from firmware_bridge.cycles.witnesses import COUNTER, NUMBERS, Verdict, Witnesses

Output = list[Measurement | Notice]

_CLOCK_CHANGE_S = 3700.0
"""Dates in local time jump by an hour twice a year, so only a larger excess over the test's clock is a pause."""
_FEWEST_CURVE_READINGS = 5
_FULL_ONSET = 0.8
"""A resistance needs a first reading at this share of the load, not on a ramp."""


class Series(Struct, omit_defaults=True):
    """What one cell's measurements have been so far."""

    rig: str
    cell: str
    numbering: Numbering = "auto"
    default_nominal_ah: float | None = None
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None
    group: str | None = None
    spec_cycles: int | None = None
    life_basis: LifeBasis | None = None
    resistance_ohm: float | None = None
    """The cycler's own latest measurement, which is better than ours."""
    last_number: int | None = None
    last_vendor_number: int | None = None
    offset: int = 0
    went_backwards: bool = False
    last_end: Moment | None = None
    last_ah: float = 0.0
    last_gap_s: float = 0.0
    last_opened_log: bool = False
    largest_ah: float = 0.0
    counted: int = 0
    integrated: int = 0
    """How many capacities came from the counter, and how many from the current."""
    witnesses: Witnesses = field(default_factory=Witnesses)
    told: list[str] = field(default_factory=list)

    def note_traits(self, traits: Mapping[str, object]) -> None:
        if traits.get("eol_ah") or traits.get("eol_fraction"):
            self.eol_ah = self.eol_fraction = None
        for name in STICKING:
            setattr(self, name, traits.get(name) or getattr(self, name))

    def enter(self, discharge: Discharge, clock: Clock, sign_is_sure: bool) -> Output:
        """A discharge that was published early is not published again."""
        if discharge.published_ah is None:
            discharge.published_ah = discharge.capacity_ah
            output = self._publish(discharge, clock, sign_is_sure)
        else:
            output = self._report_remainder(discharge)
        self.last_end = Moment(discharge.end_s, discharge.end_epoch, discharge.end_restarts)
        return output

    def tell_once(self, kind: str, message: str, output: Output, topic: str | None = None) -> None:
        if (topic or kind) not in self.told:
            self.told.append(topic or kind)
            output.append(Notice(kind, message, self.rig, self.cell, self.last_number))

    def _publish(self, discharge: Discharge, clock: Clock, sign_is_sure: bool) -> Output:
        if discharge.hides_charge:
            message = "the current has the same sign in charge and discharge, so the readings need a mode (step type)"
            return [Notice("rejected", message, self.rig, self.cell)]
        verdict = self.witnesses.weigh(discharge, clock, self.nominal_ah or self.default_nominal_ah, sign_is_sure)
        if verdict.capacity_ah is None:
            return [Notice("rejected", verdict.doubts[-1][1], self.rig, self.cell)]
        if verdict.capacity_ah > MAX_CAPACITY_AH:
            return [Notice("rejected", f"no cell discharges {verdict.capacity_ah:.3g} Ah", self.rig, self.cell)]
        output: Output = []
        number = self._number(discharge, output)
        for witness, doubt in verdict.doubts:
            kind = "counter" if witness == COUNTER else "witness"
            self.tell_once(kind, doubt, output, topic=kind if witness == COUNTER else witness)
        self.counted += verdict.by_counter
        self.integrated += not verdict.by_counter
        self._report_gaps(discharge, verdict.by_counter, output)
        self.largest_ah = max(self.largest_ah, verdict.capacity_ah)
        fields = self._conditions(discharge, verdict) | self._further(discharge, verdict.capacity_ah, verdict)
        fields |= {name: getattr(self, name) for name in STICKING}
        measurement = Measurement(self.cell, number, float(f"{verdict.capacity_ah:.9g}"), self.rig, **fields)
        return [*output, without_bad_values(measurement)]

    def _conditions(self, discharge: Discharge, verdict: Verdict) -> dict[str, Any]:
        start, weight = discharge.start, discharge.temperature_weight
        timestamp = None if start.epoch is None else round(start.epoch + start.elapsed_s, 3)
        stated_ah = self.nominal_ah or self.default_nominal_ah
        # A log's opening discharge is often partial, and so no measure of the cell's size.
        size_ah = stated_ah or (self.largest_ah if self.last_end or discharge.charged_before_ah else None)
        if verdict.by_counter and COUNTER in dict(verdict.doubts):
            size_ah = None
        return {
            "timestamp": timestamp if 0 <= (timestamp or 0) <= MAX_TIMESTAMP else None,
            "rest_s": self._rest_s(start) if verdict.time_factor == 1 else None,
            "temperature_c": round(discharge.temperature_sum / weight, 2) if weight else None,
            "c_rate": c_rate(discharge.mean_a, size_ah),
            "charge_c_rate": c_rate(discharge.charge.mean_a, size_ah) if discharge.charge else None,
        }

    def _further(self, discharge: Discharge, capacity_ah: float, verdict: Verdict) -> dict[str, Any]:
        signals, charge = discharge.signals, discharge.charge
        fields: dict[str, Any] = {"resistance_ohm": self.resistance_ohm}
        if charge and (charge_ah := charge.ah(verdict.time_factor)):
            fields |= {"charge_ah": charge_ah, "charge_wh": charge.energy.wh(charge_ah, charge.is_coarse)}
            fields["cv_s"] = None if charge.cv_s is None else round(charge.cv_s * verdict.time_factor, 3)
        if signals is None or not discharge.capacity_ah:
            return _rounded(fields)
        fields["discharge_wh"] = signals.energy.wh(capacity_ah, signals.is_coarse)
        fields["max_temperature_c"] = highest(signals.hottest_c, charge.hottest_c if charge else None)
        if self.resistance_ohm is None and signals.onset_a >= _FULL_ONSET * discharge.mean_a:
            fields["resistance_ohm"] = signals.resistance_ohm
        if signals.curve is not None:
            fields["min_voltage_v"] = signals.curve.lowest_v
            fields["max_voltage_v"] = highest(signals.highest_v, charge.highest_v if charge else None)
            if not signals.is_coarse and discharge.readings >= _FEWEST_CURVE_READINGS:
                fields["curve_v"], charges_ah = zip(*signals.curve.points(), strict=True)
                scale = capacity_ah / discharge.capacity_ah
                fields["curve_ah"] = tuple(float(f"{ah * scale:.6g}") for ah in charges_ah)
        return _rounded(fields)

    def _number(self, discharge: Discharge, output: Output) -> int:
        """And whether the cycler's numbers agree that this is one cycle."""
        vendor, before, is_first = discharge.cycle, self.last_vendor_number, self.last_number is None
        number = following = 1 if self.last_number is None else min(self.last_number + 1, MAX_CYCLE)
        if self.numbering == "vendor":
            number = 1 if vendor is None else vendor
        elif vendor is not None and self.numbering == "auto" and not self.went_backwards:
            self.last_vendor_number = vendor
            if is_first or vendor + self.offset >= following:
                number = min(vendor + self.offset, MAX_CYCLE)
            else:
                self.offset = following - vendor
            self.last_number = number
            self._check_number(discharge, vendor, before, output)
        self.last_number = number
        return number

    def _check_number(self, discharge: Discharge, vendor: int, before: int | None, output: Output) -> None:
        doubt = topic = None
        if before is not None and vendor < before:
            self.went_backwards, topic = True, "backwards"
            doubt = (
                f"the cycle number went back from {before} to {vendor}, so cycles are counted from the current, on "
                f"from {self.last_number}; if this is another cell or test, give it another name"
            )
        elif vendor == before:
            doubt = f"the cycler's cycle {vendor} holds more than one discharge, so they are counted from the current"
        elif discharge.spans_numbers:
            topic = "spans"
            doubt = f"one discharge runs over several of the cycler's cycles, up to {vendor}, and is counted as one"
        elif discharge.pulse_cycle is not None and (-1 if before is None else before) < discharge.pulse_cycle < vendor:
            topic = "pulse"
            doubt = f"the cycler's cycle {discharge.pulse_cycle} holds only a pulse; such cycles are left out"
        self.witnesses.count(NUMBERS, agrees=doubt is None)
        if doubt is not None:
            self.tell_once("numbering", doubt, output, topic)

    def _report_gaps(self, discharge: Discharge, by_counter: bool, output: Output) -> None:
        doubt = doubt_of_gaps(discharge, by_counter, self.last_ah, self.last_gap_s)
        if doubt is None and self.counted + self.integrated == 2:
            doubt = doubt_of_first(self.last_ah, self.last_gap_s, self.last_opened_log, discharge)
        if doubt is not None and doubt.is_habit:
            self.tell_once("logging_gap", doubt.message, output)
        elif doubt is not None:
            output.append(Notice("logging_gap", doubt.message, self.rig, self.cell, self.last_number))
        self.last_ah, self.last_gap_s = discharge.capacity_ah, discharge.gap.seconds
        self.last_opened_log = discharge.opens_log

    def _rest_s(self, start: Moment) -> float | None:
        end = self.last_end
        if end is None or not start.elapsed_s:
            return None
        rest_s = start.elapsed_s - end.elapsed_s
        is_whole = start.restarts == end.restarts
        if start.epoch is not None and end.epoch is not None:
            unclocked_s = start.epoch - end.epoch
            if not is_whole or unclocked_s > _CLOCK_CHANGE_S:
                rest_s, is_whole = rest_s + unclocked_s, True
        return round(rest_s, 3) if is_whole and 0 < rest_s < MAX_TIMESTAMP else None

    def _report_remainder(self, discharge: Discharge) -> Output:
        remainder_ah = discharge.capacity_ah - (discharge.published_ah or 0.0)
        if remainder_ah <= 0.005 * discharge.capacity_ah:
            return []
        message = (
            f"the discharge went on for {remainder_ah:.4g} Ah after it had seemed to end; that part is not counted"
        )
        return [Notice("unfinished", message, self.rig, self.cell, self.last_number)]


def c_rate(current_a: float, size_ah: float | None) -> float | None:
    rate = current_a / size_ah if size_ah else 0.0
    return float(f"{rate:.4g}") if 0 < rate < RULES["c_rate"].high else None


def _rounded(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: float(f"{value:.7g}") if type(value) is float else value for name, value in fields.items()}
