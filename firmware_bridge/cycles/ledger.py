"""Discharges to measurements: their numbers, conditions and what a person should hear about them."""

from msgspec import Struct, field

from firmware_bridge.contract.limits import MAX_CAPACITY_AH, MAX_CYCLE, MAX_TIMESTAMP
from firmware_bridge.contract.records import Measurement, Notice, Numbering, Reading
from firmware_bridge.cycles.discharge import Discharge, Moment

Output = list[Measurement | Notice]

_CLOCK_CHANGE_S = 3700.0
"""Dates in local time jump by an hour twice a year, so only a larger excess over the test's clock is a pause."""


class Ledger(Struct):
    """What one cell's measurements have been so far."""

    rig: str
    cell: str
    numbering: Numbering = "auto"
    default_nominal_ah: float | None = None
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None
    last_number: int | None = None
    last_vendor_number: int | None = None
    offset: int = 0
    went_backwards: bool = False
    last_end: Moment | None = None
    largest_ah: float = 0.0
    counted: int = 0
    integrated: int = 0
    """How many capacities came from the counter, and how many from the current."""
    told: list[str] = field(default_factory=list)

    def note_ratings(self, reading: Reading) -> None:
        self.nominal_ah = reading.nominal_ah or self.nominal_ah
        self.cell_type = reading.cell_type or self.cell_type
        if reading.eol_ah or reading.eol_fraction:
            self.eol_ah, self.eol_fraction = reading.eol_ah, reading.eol_fraction

    def enter(self, discharge: Discharge) -> Output:
        """A discharge that was published early is not published again."""
        output = self._publish(discharge) if discharge.published_ah is None else self._report_remainder(discharge)
        self.last_end = Moment(discharge.end_s, discharge.end_epoch, discharge.end_restarts)
        return output

    def _publish(self, discharge: Discharge) -> Output:
        capacity_ah = discharge.published_ah = discharge.capacity_ah
        if capacity_ah > MAX_CAPACITY_AH:
            return [Notice("rejected", f"no cell discharges {capacity_ah:.3g} Ah", self.rig, self.cell)]
        if discharge.hides_charge:
            message = "the current has the same sign in charge and discharge, so the readings need a mode (step type)"
            return [Notice("rejected", message, self.rig, self.cell)]
        output: Output = []
        self.last_number = number = self._number(discharge.cycle, output)
        self.largest_ah = max(self.largest_ah, capacity_ah)
        self._check_sources(discharge, output)
        start, weight = discharge.start, discharge.temperature_weight
        timestamp = None if start.epoch is None else round(start.epoch + start.elapsed_s, 3)
        c_rate = discharge.mean_a / (self.nominal_ah or self.default_nominal_ah or self.largest_ah)
        if not (self.nominal_ah or self.default_nominal_ah or self.last_end or discharge.charged_before_ah):
            c_rate = 0.0  # A log's opening discharge is often partial, and so no measure of the cell's size.
        measurement = Measurement(
            cell=self.cell,
            cycle=number,
            capacity_ah=float(f"{capacity_ah:.9g}"),
            rig=self.rig,
            timestamp=timestamp if 0 <= (timestamp or 0) <= MAX_TIMESTAMP else None,
            rest_s=self._rest_s(start),
            temperature_c=round(discharge.temperature_sum / weight, 2) if weight else None,
            c_rate=float(f"{c_rate:.4g}") if 0 < c_rate < 1e6 else None,
            nominal_ah=self.nominal_ah,
            eol_ah=self.eol_ah,
            eol_fraction=self.eol_fraction,
            cell_type=self.cell_type,
        )
        return [*output, measurement]

    def _number(self, vendor: int | None, output: Output) -> int:
        following = 1 if self.last_number is None else min(self.last_number + 1, MAX_CYCLE)
        if self.numbering == "vendor":
            return 1 if vendor is None else vendor
        if vendor is None or self.numbering == "discharge" or self.went_backwards:
            return following
        before, self.last_vendor_number = self.last_vendor_number, vendor
        if self.last_number is None or vendor + self.offset >= following:
            return min(vendor + self.offset, MAX_CYCLE)
        self.offset = following - vendor
        if before is not None and vendor < before:
            self.went_backwards = True
            message = (
                f"the cycle number went back from {before} to {vendor}, so cycles are counted from the current, on "
                f"from {following}; if this is another cell or test, give it another name"
            )
            output.append(Notice("numbering", message, self.rig, self.cell, following))
        else:
            message = f"the cycler's cycle {vendor} holds more than one discharge, so they are counted from the current"
            self.tell_once("numbering", message, following, output)
        return following

    def _rest_s(self, start: Moment) -> float | None:
        end = self.last_end
        if end is None:
            return None
        rest_s = start.elapsed_s - end.elapsed_s
        is_whole = start.restarts == end.restarts
        if start.epoch is not None and end.epoch is not None:
            unclocked_s = start.epoch - end.epoch
            if not is_whole or unclocked_s > _CLOCK_CHANGE_S:
                rest_s, is_whole = rest_s + unclocked_s, True
        return round(rest_s, 3) if is_whole and 0 < rest_s < MAX_TIMESTAMP else None

    def _check_sources(self, discharge: Discharge, output: Output) -> None:
        if discharge.by_counter:
            self.counted += 1
            counted, integral = discharge.counted_ah, discharge.integral_ah
            if discharge.load_s > 60 and not discharge.lost_s and integral and not 0.5 < counted / integral < 2:
                message = (
                    f"the capacity counter gives {counted:.4g} Ah but the current gives {integral:.4g} Ah; "
                    "the counter is used, so check its unit"
                )
                self.tell_once("counter", message, self.last_number, output)
            return
        self.integrated += 1
        if discharge.lost_s:
            message = f"{discharge.lost_s:.0f} s of this discharge are missing from the log and were not integrated"
            output.append(Notice("logging_gap", message, self.rig, self.cell, self.last_number))

    def _report_remainder(self, discharge: Discharge) -> Output:
        remainder_ah = discharge.capacity_ah - (discharge.published_ah or 0.0)
        if remainder_ah <= 0.005 * discharge.capacity_ah:
            return []
        message = (
            f"the discharge went on for {remainder_ah:.4g} Ah after it had seemed to end; that part is not counted"
        )
        return [Notice("unfinished", message, self.rig, self.cell, self.last_number)]

    def tell_once(self, kind: str, message: str, cycle: int | None, output: Output) -> None:
        if kind not in self.told:
            self.told.append(kind)
            output.append(Notice(kind, message, self.rig, self.cell, cycle))
