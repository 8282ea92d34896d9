"""The units that a header may give, squashed as `headers.squash` does. `?` stands for a sign that it cannot spell."""

from math import isclose

# How many of a unit make one Ah, Wh, A, V, ohm or second. Each size's first spelling is the one shown.
CHARGE = {
    **dict.fromkeys(("ah", "ahr", "amphr", "amphour", "amphours", "amperehour"), 1.0),
    **dict.fromkeys(("mah", "mahr", "mamphr"), 1e3),
    **dict.fromkeys(("uah", "?ah"), 1e6),
    **dict.fromkeys(("as", "coulomb", "coulombs"), 3600.0),
    "mas": 3.6e6,
}
ENERGY = {"wh": 1.0, "watthr": 1.0, "mwh": 1e3, "mwatthr": 1e3, "uwh": 1e6, "?wh": 1e6, "kwh": 1e-3, "mws": 3.6e6}
CURRENT = {"a": 1.0, "amp": 1.0, "amps": 1.0, "ampere": 1.0, "ma": 1e3, "ua": 1e6, "?a": 1e6, "na": 1e9}
VOLTAGE = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e3}
RESISTANCE = {
    **dict.fromkeys(("ohm", "ohms", "o", "?"), 1.0),
    **dict.fromkeys(("mohm", "mohms", "mo", "m?"), 1e3),
    **dict.fromkeys(("kohm", "ko", "k?"), 1e-3),
}
TIME = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "秒"), 1.0),
    **dict.fromkeys(("hminsms", "hmins", "hhmmss", "hhmmssms", "hms", "hmsms"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "分", "分钟"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "小时"), 1 / 3600),
    **dict.fromkeys(("d", "day", "days"), 1 / 86400),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds", "毫秒"), 1e3),
    "us": 1e6,
}
TEMPERATURE = {
    **dict.fromkeys(("c", "?c", "?", "oc", "degc", "celsius", "k", "kelvin"), 1.0),
    **dict.fromkeys(("f", "?f", "degf", "fahrenheit"), 1.8),
}
_FREEZING_POINTS = {"k": 273.15, "kelvin": 273.15, "f": 32.0, "?f": 32.0, "degf": 32.0, "fahrenheit": 32.0}

UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("discharge_capacity", "charge_capacity", "capacity", "nominal", "eol"), CHARGE),
    **dict.fromkeys(("discharge_wh", "charge_wh", "energy"), ENERGY),
    **dict.fromkeys(("time", "step_time", "rest", "cv_s", "discharge_time"), TIME),
    **dict.fromkeys(("current", "start_current", "end_current", "min_current", "max_current"), CURRENT),
    **dict.fromkeys(("voltage", "start_voltage", "end_voltage", "min_voltage_v", "max_voltage_v"), VOLTAGE),
    **dict.fromkeys(("temperature", "max_temperature_c"), TEMPERATURE),
    "resistance_ohm": RESISTANCE,
    "c_rate": {"c": 1.0},
}
_SHOWN = {
    **{"ah": "Ah", "mah": "mAh", "uah": "µAh", "as": "As", "mas": "mAs", "a": "A", "ma": "mA", "ua": "µA", "na": "nA"},
    **{"wh": "Wh", "mwh": "mWh", "uwh": "µWh", "kwh": "kWh", "mws": "mWs", "v": "V", "mv": "mV", "us": "µs"},
    **{"ohm": "Ω", "mohm": "mΩ", "kohm": "kΩ", "c": "", "f": "°F"},
}
LEAST_CELL_AH, MOST_CELL_AH = 1e-5, 1000.0
"""From a coin cell's thin film to a large module. A size outside these points to a wrong unit."""


def scale_of(role: str, unit: str) -> tuple[float, float]:
    """The zero and divisor that turn a value in this unit into Ah, Wh, A, V, ohm, seconds or °C."""
    units = UNITS.get(role, {})
    return _FREEZING_POINTS.get(unit, 0.0) if units is TEMPERATURE else 0.0, units.get(unit, 1.0)


def scaled_unit(role: str, unit: str, factor: float) -> str | None:
    """The unit in which the same numbers mean `factor` times as much, if there is one."""
    divisor = scale_of(role, unit)[1] / factor
    return next((name for name, size in UNITS.get(role, {}).items() if isclose(size, divisor)), None)


def shown_unit(role: str, unit: str) -> str:
    name = (scaled_unit(role, unit, 1.0) or "") if unit else ""
    return "K" if unit in ("k", "kelvin") else _SHOWN.get(name, name)
