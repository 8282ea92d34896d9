"""What a column holds and in which unit, from the meaning of its header.

A header is squashed to lower-case letters and digits, so that `DChg. Cap.(mAh)` and `dchg_cap_mah` are one name.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from firmware_bridge.contract.records import FURTHER

# How many of a unit make one Ah, A, V or second. `?` stands for a micro sign that an encoding has lost.
_CHARGE_UNITS = {
    **dict.fromkeys(("ah", "ahr", "amphr", "amphour", "amphours", "amperehour"), 1.0),
    **dict.fromkeys(("mah", "mahr", "mamphr"), 1e3),
    **dict.fromkeys(("uah", "?ah"), 1e6),
    **dict.fromkeys(("as", "coulomb", "coulombs"), 3600.0),
    "mas": 3.6e6,
}
_CURRENT_UNITS = {"a": 1.0, "amp": 1.0, "amps": 1.0, "ampere": 1.0, "ma": 1e3, "ua": 1e6, "?a": 1e6, "na": 1e9}
_TIME_UNITS = {
    **dict.fromkeys(
        ("s", "sec", "secs", "second", "seconds", "hminsms", "hmins", "hhmmss", "hhmmssms", "hms", "hmsms"), 1.0
    ),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 3600),
    **dict.fromkeys(("d", "day", "days"), 1 / 86400),
    "ms": 1e3,
}
_TEMPERATURE_UNITS = {
    **dict.fromkeys(("c", "?c", "?", "oc", "degc", "celsius", "k", "kelvin"), 1.0),
    **dict.fromkeys(("f", "?f", "degf", "fahrenheit"), 1.8),
}
_FREEZING_POINTS = {"k": 273.15, "kelvin": 273.15, "f": 32.0, "?f": 32.0, "degf": 32.0, "fahrenheit": 32.0}

UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("discharge_capacity", "charge_capacity", "capacity", "nominal", "eol"), _CHARGE_UNITS),
    **dict.fromkeys(("time", "rest"), _TIME_UNITS),
    "current": _CURRENT_UNITS,
    "voltage": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e3},
    "temperature": _TEMPERATURE_UNITS,
    "c_rate": {"c": 1.0},
}

_OUT = "(?:discharge|discharged|discharging|dischg|disch|dchg|dch|dis)"
_IN = "(?:charge|charged|charging|chg|cha|ch)"
_AMOUNT = "(?:capacity|capacitance|cap|q|ah)"
_NUMBER = "(?:index|idx|id|number|num|no|nr|count)"
_TEMPERATURE = "(?:temperature|temperatur|temp)"

# Of two columns with one role, the one that matches an earlier pattern is read.
_NAMES = {
    "cell": [
        "cell(?:id|name)?",
        f"(?:cell|battery|sample)(?:{_NUMBER}|name)|battery|barcode|serial(?:number|no)|条码|电池编号",
    ],
    "channel": ["channel(?:id|no|number)?|通道号?"],
    "rig": ["rig"],
    "cell_type": ["celltype"],
    "cycle": [
        "cycle",
        f"cyclec|(?:cycle|cyc){_NUMBER}?1?|循环(?:号|序号|次数)?|zyklus",
        "totalcycles?|cycles|n(?:umberof)?cycles?|cyclep",
    ],
    "discharge_capacity": [
        f"(?:cycle)?{_OUT}{_AMOUNT}|(?:cycle)?{_AMOUNT}(?:of|cyc)?{_OUT}|ahout|放电容量|entladekapazit.e?t",
        f"(?:step|schedule|total){_OUT}{_AMOUNT}|{_AMOUNT}d|d{_AMOUNT}(?<!dq)|{_OUT}(?=[mu]?ah)",
    ],
    "charge_capacity": [
        f"(?:cycle|step|schedule)?{_IN}{_AMOUNT}|(?:cycle)?{_AMOUNT}(?:of|cyc)?{_IN}|ahin|充电容量|qc|{_IN}(?=[mu]?ah)"
    ],
    "capacity": [
        "capacity",
        r"cap|(?:measured|cell|battery|actual|step)capacity|容量|kapazit.e?t|ahstep|q(?=[mu]?ah)|(?=m?a(?:h|mphr)$)",
        "qchargedischarge|qqo|(?:step)?netcapacity|ahaccu|ah",
    ],
    "current": ["current|cur|curr|电流|strom|i(?=.)", "(?:measured|cell|battery)current|currentmeasured"],
    "voltage": [
        "voltage|vol|potential|ecell|电压|spannung|[uve](?=.)",
        "ewe|(?:measured|cell|battery|terminal)voltage|voltagemeasured",
    ],
    "time": [
        "(?:test|total|cumulative|run|elapsed|prog|program)(?:time|duration)|(?:test|elapsed)(?=.)|总时间|测试时间",
        "time|时间|zeit",
        "(?:step|relative)(?:time|duration)|t(?=s|h)|相对时间|工步时间",
    ],
    "timestamp": [
        "timestamp(?:s|ms|utc)?",
        "date(?:and)?time(?:isostring|iso|utc)?|(?:unix|epoch)time(?:s|second)?|(?:dpt|real|absolute|sys|system)time"
        "|绝对时间|系统时间",
        "(?:start|oneset)(?:time|date)|date|日期|datum",
    ],
    "temperature": [
        f"{_TEMPERATURE}|温度",
        rf"(?:cell|surface|battery|aux){_TEMPERATURE}1?|{_TEMPERATURE}(?:cell|measured|t?1)|aux1{_TEMPERATURE}",
        f"(?:ambient|environment|chamber|avg|average|mean){_TEMPERATURE}|{_TEMPERATURE}chamber|t(?:env|amb|avg)",
        r"(?:t1|t|logtemp001)(?=.)",
    ],
    "mode": [
        "step(?:type|name|mode)|工步类型|工步名称",
        "md|mode|command|status|(?:work|step)?state|状态|工作模式",
        "type|phase|direction",
    ],
    "step": [f"step{_NUMBER}?1?|ns|line|工步号|工步序号|步次"],
    "rest": ["rest(?=.)"],
    "c_rate": [f"{_OUT}?crate"],
    "nominal": ["(?:nominal|rated)(?:capacity)?"],
    "eol": ["eol(?:capacity)?(?=.)"],
    "eol_fraction": ["eolfraction"],
    "finished": ["finished"],
    **{field: [field.replace("_", "")] for field in FURTHER if field != "charge_ah"},
}
ROLES = tuple(_NAMES)

_SPELLED_OUT = {"amps": "currenta", "mamps": "currentma", "volts": "voltagev", "millis": "timems"}
_FOREIGN = re.compile("[^\x00-\x7f\u4e00-\u9fff]+")
_PUNCTUATION = re.compile("[^a-z0-9?%|\u4e00-\u9fff]")
_TRAILING_UNIT = re.compile(r"(?:[(\[]([^()\[\]]+)[)\]]|[/#_, ]([^/#_, ]+))\s*$")


class Meaning(NamedTuple):
    role: str
    unit: str
    """Squashed, and empty where the header gives none."""
    rank: int = 0


def _compile(role: str, names: str) -> re.Pattern[str]:
    units = "|".join(re.escape(unit) for unit in UNITS.get(role, ()))
    return re.compile(f"(?:{names})({units})?")


_PATTERNS = [(role, rank, _compile(role, names)) for role in _NAMES for rank, names in enumerate(_NAMES[role])]


def squash(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("âμ", "u").replace("μ", "u")
    return _PUNCTUATION.sub("", _FOREIGN.sub("?", text.replace("·", "").replace("⋅", "")))


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning | None:
    name = squash(header[:100])
    name = _SPELLED_OUT.get(name, name)
    if not name or name.isdigit():
        return None
    for role, rank, pattern in _PATTERNS:
        if match := pattern.fullmatch(name):
            implied = "ah" if UNITS.get(role) is _CHARGE_UNITS and re.search("^ah|ah$", name) else ""
            return Meaning(role, match[1] or implied, rank)
    return None


def unit_in(header: str, role: str) -> str:
    """The unit at the end of any header, for a column that the user has named."""
    match = _TRAILING_UNIT.search(header)
    unit = squash(match[1] or match[2] if match else header)
    return unit if unit in UNITS.get(role, ()) else ""


def scale_of(role: str, unit: str) -> tuple[float, float]:
    """The zero and divisor that turn a value in this unit into Ah, A, V, seconds or °C."""
    zero = _FREEZING_POINTS.get(unit, 0.0) if role == "temperature" else 0.0
    return zero, UNITS.get(role, {}).get(unit, 1.0)
