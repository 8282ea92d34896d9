"""How far one test has been read, and its rows as cycles. There is no I/O here."""

from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Struct

from firmware_bridge.contract.limits import MAX_CYCLE
from firmware_bridge.contract.records import Measurement, Mode, Notice, Reading
from firmware_bridge.cycles import CycleBuilder
from firmware_bridge.neware.client import Row

_MODES: dict[str, Mode] = {
    **dict.fromkeys(("cc", "cv", "cccv", "pcccv", "cp", "cr"), "charge"),
    **dict.fromkeys(("dc", "dv", "cccd", "dp", "dr"), "discharge"),
    **dict.fromkeys(("rest", "pause", "control", "end"), "rest"),
}
_PACE_S = 50.0
"""Often enough that no interval looks like a gap in the log."""
_MOST_ROWS_A_STEP = 10_000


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
            output += self._add(_spread(first, last))
        return output

    def add_rows(self, rows: list[Row]) -> list[Measurement | Notice]:
        shift = self.place.cycle_shift
        return self._add(row._replace(cycle_id=row.cycle_id + shift) if shift else row for row in rows)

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

    def _add(self, rows: Iterable[Row]) -> list[Measurement | Notice]:
        return [record for row in rows for record in self._builder.add_row(self._reading(row))]

    def _reading(self, row: Row) -> Reading:
        """Time is the sum of the steps' own clocks, since the computer's clock has no zone and may be set back."""
        place, mode = self.place, _MODES.get(row.step_type)
        if (row.step_id, row.cycle_id) != place.step_key or row.step_time_s < place.step_time_s:
            place.steps += 1
            place.step_start_s += place.step_time_s
        place.step_key, place.step_time_s = (row.step_id, row.cycle_id), row.step_time_s
        place.rows_read, place.closed, place.discharging = row.position, False, row.current_a < 0
        return Reading(
            place.cell,
            row.current_a,
            place.rig,
            voltage_v=row.voltage_v,
            time_s=place.step_start_s + row.step_time_s,
            timestamp=row.timestamp,
            cycle=row.cycle_id if 0 <= row.cycle_id <= MAX_CYCLE else None,
            # In a pulse or drive-cycle step the counter mixes both directions, so there the current is integrated.
            counter_ah=None if mode is None else row.capacity_ah if mode == "discharge" else 0.0,
            mode=mode,
            step=place.steps,
        )


def _spread(first: Row, last: Row) -> Iterator[Row]:
    """Rows at the step's mean current, from its start to its end."""
    duration_s = last.step_time_s
    mean_a = 3600 * last.capacity_ah / duration_s if duration_s > 0 else abs(last.current_a)
    intervals = int(min(max(duration_s, 0) / _PACE_S, _MOST_ROWS_A_STEP)) + 1
    for index in range(intervals + 1):
        share = index / intervals
        yield last._replace(
            step_time_s=share * duration_s,
            timestamp=None if first.timestamp is None else first.timestamp + share * duration_s,
            current_a=-mean_a if _MODES[last.step_type] == "discharge" else mean_a,
            voltage_v=first.voltage_v + share * (last.voltage_v - first.voltage_v),
            capacity_ah=share * last.capacity_ah,
        )
