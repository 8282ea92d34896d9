"""How far one test has been read, and its rows as cycles. There is no I/O here."""

import msgspec
from msgspec import Struct

from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import Measurement, Mode, Notice, Reading
from firmware_bridge.cycles import CycleBuilder, Step
from firmware_bridge.neware.client import Row

_MODES: dict[str, Mode] = {
    **dict.fromkeys(("cc", "cv", "cccv", "pcccv", "cp", "cr"), "charge"),
    **dict.fromkeys(("dc", "dv", "cccd", "dp", "dr"), "discharge"),
    **dict.fromkeys(("rest", "pause", "control", "end"), "rest"),
}


class Place(Struct):
    """Users' stores hold it as JSON, so fields may only be added."""

    test_id: int
    started: float | None
    rig: str
    cell: str
    rows_read: int = 0
    closed: bool = False
    discharging: bool = False
    steps: int = 0
    step_start_s: float = 0.0
    step_time_s: float = 0.0
    step_key: tuple[str, int] | None = None
    builder: msgspec.Raw = msgspec.Raw(b"null")
    history_end: int = 0
    """The rows that the test had when it was found."""
    cycle_shift: int | None = None
    """What a row's cycle number lacks of the step layer's. Some BTS count rows' cycles from 0, and steps' from 1."""


class Progress:
    def __init__(self, place: Place, builder: CycleBuilder | None = None) -> None:
        self.place = place
        self._builder = builder or CycleBuilder(place.rig, place.cell, sign="charge")

    def add_steps(self, steps: list[tuple[Row, Row]]) -> list[Measurement | Notice]:
        """Take steps from the layer for as long as they tell all. The last one may still be running."""
        output = []
        for first, last in steps[:-1]:
            if first.position <= self.place.rows_read:
                continue
            if first.position != self.place.rows_read + 1 or first.step_type not in _MODES:
                break
            output += self._builder.add_step(self._step(first, last))
        return output

    def add_rows(self, rows: list[Row]) -> list[Measurement | Notice]:
        if shift := self.place.cycle_shift:
            rows = [row._replace(cycle_id=row.cycle_id + shift) for row in rows]
        return [record for row in rows for record in self._builder.add_row(self._reading(row))]

    def caught_up(self) -> list[Measurement | Notice]:
        """The newest cycle, if it has surely ended although no charge has followed it."""
        return [] if self.place.discharging else self._builder.lull(0.0)

    def close(self, ran_to_its_end: bool) -> list[Measurement | Notice]:
        """A discharge that was cut off by stopping the test is no cycle."""
        was_closed, self.place.closed = self.place.closed, True
        if was_closed or not (ran_to_its_end or self._builder.looks_finished()):
            return []
        return self._builder.finish()

    def save(self) -> bytes:
        return msgspec.json.encode(msgspec.structs.replace(self.place, builder=msgspec.Raw(self._builder.save())))

    @classmethod
    def restore(cls, data: bytes) -> "Progress":
        place = msgspec.json.decode(data, type=Place)
        return cls(place, CycleBuilder.restore(bytes(place.builder)))

    def _move_to(self, row: Row) -> None:
        """Time is the sum of the steps' own clocks, since the computer's clock has no zone and may be set back."""
        place = self.place
        if (row.step_id, row.cycle_id) != place.step_key or row.step_time_s < place.step_time_s:
            place.steps += 1
            place.step_start_s += place.step_time_s
        place.step_key, place.step_time_s = (row.step_id, row.cycle_id), row.step_time_s
        place.rows_read, place.closed, place.discharging = row.position, False, row.current_a < 0

    def _reading(self, row: Row) -> Reading:
        place, mode = self.place, _MODES.get(row.step_type)
        self._move_to(row)
        # In a pulse or drive-cycle step the counters mix both directions, so there the current is integrated.
        counter_ah, counter_wh = {None: (None, None), "rest": (0.0, 0.0)}.get(mode, (row.capacity_ah, row.energy_wh))
        return Reading(
            place.cell,
            row.current_a,
            place.rig,
            voltage_v=row.voltage_v,
            time_s=place.step_start_s + row.step_time_s,
            timestamp=row.timestamp,
            temperature_c=row.temperature_c,
            cycle=_cycle_of(row),
            counter_ah=counter_ah,
            mode=mode,
            step=place.steps,
            counter_wh=counter_wh,
        )

    def _step(self, first: Row, last: Row) -> Step:
        self._move_to(first)
        self._move_to(last)
        return Step(
            _MODES[last.step_type],
            last.capacity_ah,
            duration_s=last.step_time_s,
            start_s=self.place.step_start_s,
            timestamp=first.timestamp,
            cycle=_cycle_of(last),
            energy_wh=last.energy_wh,
            start_v=first.voltage_v,
            end_v=last.voltage_v,
            start_a=first.current_a,
            end_a=last.current_a,
        )


def _cycle_of(row: Row) -> int | None:
    return row.cycle_id if 0 <= row.cycle_id <= MAX_CYCLE else None
