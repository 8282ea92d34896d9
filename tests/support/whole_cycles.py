"""Simulated cycles with every field of a measurement, rounded as a cycler would."""

from msgspec.structs import replace

from tests.support.gateway import START, fading

_VOLTS = tuple(round(4.2 - 0.06 * step, 2) for step in range(21))


def whole_cycles(cycles, cell="A", **fields):
    return [with_signals(measurement) for measurement in fading(cycles, cell, start_time=START, **_STATED | fields)]


def with_signals(measurement):
    capacity_ah = measurement.capacity_ah
    return replace(
        measurement,
        charge_ah=round(1.002 * capacity_ah, 5),
        discharge_wh=round(3.61 * capacity_ah, 5),
        charge_wh=round(3.83 * capacity_ah, 5),
        resistance_ohm=round(0.04 / capacity_ah, 6),
        cv_s=round(1900 / capacity_ah, 1),
        min_voltage_v=3.0,
        max_voltage_v=4.2,
        max_temperature_c=round(27 + 5 / capacity_ah, 2),
        charge_c_rate=0.5,
        depth_of_discharge=1.0,
        curve_v=_VOLTS,
        curve_ah=tuple(round(capacity_ah * step / 20, 5) for step in range(21)),
    )


_STATED = {
    **{"rest_s": 1800.0, "temperature_c": 25.5, "c_rate": 1.0, "nominal_ah": 2.0, "eol_fraction": 0.8},
    **{"cell_type": "nmc", "group": "design A", "spec_cycles": 80, "life_basis": "ageing", "cycle_kind": "ageing"},
}
