"""A whole step of a schedule, as a table of steps or a Neware's step layer sums it up."""

from msgspec import Struct, structs

from firmware_bridge.contract.records import Mode, Reading


class Step(Struct, frozen=True):
    """The signs of its capacity, energy and currents do not matter."""

    mode: Mode
    capacity_ah: float
    duration_s: float | None = None
    start_s: float | None = None
    """On the clock of the readings that may follow. Left out, the step starts where the last one ended."""
    timestamp: float | None = None
    """Of its start."""
    cycle: int | None = None
    energy_wh: float | None = None
    start_v: float | None = None
    end_v: float | None = None
    start_a: float | None = None
    end_a: float | None = None
    resistance_ohm: float | None = None
    temperature_c: float | None = None

    def ends(self, last_s: float, last_v: float | None, number: int) -> tuple[Reading, Reading]:
        """The readings that a cycler would have logged at the start and the end."""
        duration_s = None if self.duration_s is None else max(self.duration_s, 0.0)
        start_s = last_s if self.start_s is None else self.start_s
        mean_a = 3600 * abs(self.capacity_ah) / max(duration_s, 1e-3) if duration_s else 0.0
        # A tail at constant voltage lowers the mean below the current that was set.
        current_a = max(mean_a, abs(self.start_a or 0.0), abs(self.end_a or 0.0)) if mean_a else 0.0
        start = Reading(
            "",
            {"charge": current_a, "discharge": -current_a, "rest": 0.0}[self.mode],
            voltage_v=last_v if self.start_v is None and self.end_v is not None else self.start_v,
            time_s=None if duration_s is None else start_s,
            timestamp=self.timestamp if duration_s is not None or self.mode == "discharge" else None,
            temperature_c=self.temperature_c,
            cycle=self.cycle,
            counter_ah=0.0,
            mode=self.mode,
            step=-number,  # Unlike any step of the readings that may follow.
            counter_wh=0.0,
            resistance_ohm=self.resistance_ohm,
        )
        return start, structs.replace(
            start,
            voltage_v=self.end_v,
            time_s=None if duration_s is None else start_s + duration_s,
            timestamp=None,
            counter_ah=0.0 if self.mode == "rest" else abs(self.capacity_ah),
            counter_wh=abs(self.energy_wh or 0.0),
        )
