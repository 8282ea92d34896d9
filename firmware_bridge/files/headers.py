"""What a column holds and in which unit, from the meaning of its header.

A header is squashed to lower-case letters and digits, so that `DChg. Cap.(mAh)` and `dchg_cap_mah` are one name.
"""

import re
import unicodedata
from collections.abc import Container, Sequence
from functools import lru_cache
from typing import NamedTuple

from firmware_bridge.contract.records import FURTHER
from firmware_bridge.files.tables.units import CHARGE, ENERGY, UNITS

_OUT = "(?:discharge|discharged|discharging|dischar|dischg|disch|disc|dchg|dch|dis)"
_IN = "(?:charge|charged|charging|char|chg|cha|ch)"
_AMOUNT = "(?:capacity|capacitance|capa|cap|q|ah|amphours)"
_ENERGY = "(?:energy|engy|ener|eng|wh)"
_NUMBER = "(?:index|idx|id|number|num|no|nr|count)"
_VOLTAGE = "(?:voltage|volt|vol)"
_CURRENT = "(?:current|curr|cur)"
_TEMPERATURE = "(?:temperature|temperatur|temp)"
_START = "(?:start|starting|oneset|onset|initial)"
_END = "(?:end|final|termination)"

# Of two columns with one role, the one that matches an earlier pattern is read.
_NAMES = {
    "cell": [
        "cell(?:id|name)?",
        f"(?:cell|battery|sample)(?:{_NUMBER}|name)|battery(?:code)?|barcode|serial(?:number|no)|(?:电池)?条码|电池编号",
    ],
    "channel": ["channel(?:id|no|number)?|通道号?"],
    "rig": ["rig"],
    "cell_type": ["celltype"],
    "cycle": [
        "cycle",
        f"cyclec|(?:cycle|cyc){_NUMBER}?1?|循环(?:号|序号|次数|数)?|zyklus|사이클",
        "tot(?:al)?(?:of)?cycles?|cycles|n(?:umberof)?cycles?|cyclep",
    ],
    "discharge_capacity": [
        f"(?:cycle)?{_OUT}{_AMOUNT}|(?:cycle)?{_AMOUNT}(?:of)?{_OUT}|(?:m?ah|{_AMOUNT})out|放电[容电]量|방전용량|entladekapazit.e?t",
        f"(?:step|schedule|total){_OUT}{_AMOUNT}|{_AMOUNT}d|d{_AMOUNT}(?<!dq)|{_OUT}(?=[mu]?ah)|ahcyc{_OUT}0|ahela",
    ],
    "charge_capacity": [
        f"(?:cycle|step|schedule)?{_IN}{_AMOUNT}|(?:cycle)?{_AMOUNT}(?:of)?{_IN}|(?:m?ah|{_AMOUNT})in|充电[容电]量|{_IN}(?=[mu]?ah)",
        f"qc|capc|ladekapazit.e?t|total{_IN}{_AMOUNT}|ahcyc{_IN}0|ahlad|충전용량",
    ],
    "capacity": [
        "capacity",
        "cap|(?:measured|cell|battery|actual|step)capacity|(?:充放电)?容量|(?:截止)?电量|용량|kapazit.e?t|ahstep|amphours"
        "|q(?=[mu]?ah|as)|(?=m?a(?:h|mphr)$)",
        "qchargedischarge|qqo|(?:step)?netcapacity|aha(?:cc|kk)u|ah",
    ],
    "discharge_wh": [
        f"(?:cycle|step)?{_OUT}(?:{_ENERGY}|(?:capacity)?(?=[mu]?wh))|{_ENERGY}(?:of|cyc)?(?:{_OUT}|d)|whout|放电能量"
    ],
    "charge_wh": [
        f"(?:cycle|step)?{_IN}(?:{_ENERGY}|(?:capacity)?(?=[mu]?wh))|{_ENERGY}(?:of|cyc)?(?:{_IN}|c)|whin|充电能量"
    ],
    "energy": ["energy|engy|ener|能量|whstep|(?=m?watthr$)"],
    "current": [
        f"{_CURRENT}|电流|전류|strom|i(?=.)",
        f"(?:measured|cell|battery|channel|actual|we1){_CURRENT}|currentmeasured|实际电流|ibat+",
    ],
    "start_current": [f"{_START}{_CURRENT}|(?:起始|开始)电流"],
    "end_current": [f"{_END}{_CURRENT}|(?:截止|终止|结束)电流"],
    "min_current": [f"min{_CURRENT}"],
    "max_current": [f"max{_CURRENT}"],
    "voltage": [
        f"{_VOLTAGE}|potential|ecell|电压|전압|spannung|(?:[uve]|vf)(?=.)",
        "ewe|(?:measured|cell|battery|terminal|channel|actual|bus)voltage|voltagemeasured|we1potential|实际电压"
        "|workingelectrode(?=.)|vbat+",
    ],
    "start_voltage": [f"(?:{_START}|step){_VOLTAGE}|vstart|(?:起始|开始)电压"],
    "end_voltage": [f"{_END}{_VOLTAGE}|vend|(?:截止|终止|结束)电压"],
    "min_voltage_v": [f"min(?:imum)?{_VOLTAGE}|(?:{_VOLTAGE}|v)min(?:oncycle)?|最[低小]电压"],
    "max_voltage_v": [f"max(?:imum)?{_VOLTAGE}|(?:{_VOLTAGE}|v)max(?:oncycle)?|最[高大]电压"],
    "resistance_ohm": ["resistance", "(?:dc)?(?:internal)?resistance1?|dci?r|(?:直流)?内阻", f"{_OUT}?ir|rd(?=m)"],
    "time": [
        "(?:test|total|tot|cumulative|run|elapsed|prog|program)(?:time|duration)|(?:test|elapsed)(?=.)"
        "|(?:总|测试|执行|运行|累计)时间|programmdauer",
        "time|时间|시간|zeit",
        "t(?=s|h)",
    ],
    "step_time": [
        "enduretime|period|passtime|持续时间|schrittdauer",
        "(?:step|relative)(?:time|duration)|duration|t?step(?=s|h|min)|(?:相对|工步|工步执行)时间",
    ],
    "discharge_time": [f"{_OUT}(?:time|duration)|durationd|放电时间"],
    "cv_s": [f"cv(?=s$)|{_IN}?cv{_IN}?time|恒压(?:充电)?时间"],
    "timestamp": [
        "timestamp(?:s|ms|utc)?",
        "date(?:and)?time(?:isostring|iso|utc|s)?|(?:unix|epoch)time(?:s|second)?|(?:dpt|real|absolute|sys|system)time"
        "|(?:绝对|系统|日期|实际)时间",
        f"{_START}(?:time|date)|date|日期|datum|(?:实际)?(?:开始|起始)时间",
    ],
    "temperature": [
        f"{_TEMPERATURE}|温度",
        f"(?:cell|surface|cellsurface|battery|aux){_TEMPERATURE}1?|{_TEMPERATURE}(?:cell|measured|t?1)"
        f"|aux1{_TEMPERATURE}|auxt1",
        f"(?:ambient|environment|chamber|avg|average|mean){_TEMPERATURE}|{_TEMPERATURE}chamber|t(?:env|amb|avg)|温箱温度",
        r"(?:t1|t|logtemp001)(?=.)",
    ],
    "max_temperature_c": ["maxtemperature", f"max(?:imum)?(?:cell)?{_TEMPERATURE}|(?:{_TEMPERATURE}|t)max|最高温度"],
    "mode": [
        "step(?:type|name|mode)|工步(?:类型|名称|种类|状态)|workmode|instructionname",
        "md|mode|command|status|(?:work|step)?state|状态|工作模式|zustand",
        "type|phase|direction|teststep|condition|oxred",
    ],
    "step": [f"step{_NUMBER}?1?|ns|line|工步(?:号|序号|编号)?|步次|schritt", "halfcycle"],
    "record": [f"datapoint|record{_NUMBER}?|rec|dataset|(?:数据|记录)序号"],
    "rest": ["rest(?=.)"],
    "c_rate": [f"{_OUT}?crate"],
    "nominal": ["(?:nominal|rated)(?:capacity)?"],
    "eol": ["eol(?:capacity)?(?=.)"],
    "eol_fraction": ["eolfraction"],
    "finished": ["finished"],
}
_NAMES |= {field: [field.replace("_", "")] for field in FURTHER if field not in (*_NAMES, "charge_ah")}
ROLES = tuple(_NAMES)

_SPELLED_OUT = {"amps": "currenta", "mamps": "currentma", "volts": "voltagev", "mvolts": "voltagemv"}
_SPELLED_OUT |= {"millis": "timems", "steps": "step"}
_SPELLED_OUT |= {unit: "time" + unit for unit in ("sec", "secs", "seconds", "minutes", "hours")}
_TRADITIONAL = "電壓時間環態類種執實際開號編溫總數條碼絕對測試結終內運計稱記錄據續統鐘"
_SIMPLIFIED = str.maketrans(_TRADITIONAL, "电压时间环态类种执实际开号编温总数条码绝对测试结终内运计称记录据续统钟")
_CLOCK_SPELLING = re.compile(r"[(\[][^()\[\]]*(?:h:m|m:s)[^()\[\]]*[)\]]", re.IGNORECASE)
"""Such as `(h:min:s.ms)`, which the values show by themselves."""
_CHINESE_AND_KOREAN = "\u4e00-\u9fff\uac00-\ud7a3"
_FOREIGN = re.compile(f"[^\x00-\x7f{_CHINESE_AND_KOREAN}]+")
_PUNCTUATION = re.compile(f"[^a-z0-9?%|{_CHINESE_AND_KOREAN}]")
_IN_UNIT = re.compile(r"[ _]in[ _](?=\w{1,3}$)")
"""As in `Strom in mA`."""
_SET_OFF_UNIT = re.compile(r"[(\[/]([^()\[\]/]+)[)\]]?\s*$")
_TRAILING_UNIT = re.compile(r"(?:[(\[]([^()\[\]]+)[)\]]|[/#_, ]([^/#_, ]+))\s*$")


class Meaning(NamedTuple):
    role: str
    unit: str
    """Squashed, and empty where the header gives none."""
    rank: int = 0


# Names that say nothing alone, by the names that must stand beside them: `i` may be an index, and `T` a temperature.
_SYMBOLS = {"I": Meaning("current", ""), "t": Meaning("time", "")}
_IN_COMPANY = {
    **{frozenset(("I", volts)): _SYMBOLS | {volts: Meaning("voltage", "", rank)} for rank, volts in enumerate("VUE")},
    frozenset(("Vf", "Im")): {"T": Meaning("time", "s"), "Vf": Meaning("voltage", "v"), "Im": Meaning("current", "a")},
    frozenset(("Pt", "Charge", "Over")): {"Pt": Meaning("step", ""), "Charge": Meaning("capacity", "as")},
}
_COPY_MARK = re.compile(r"[._ ]*\(?\d+\)?$")


def _compile(role: str, names: str) -> re.Pattern[str]:
    units = "|".join(re.escape(unit) for unit in UNITS.get(role, ()))
    return re.compile(f"(?:{names})({units})?")


_PATTERNS = [(role, rank, _compile(role, names)) for role in _NAMES for rank, names in enumerate(_NAMES[role])]


def squash(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("âμ", "u").replace("μ", "u").translate(_SIMPLIFIED)
    return _PUNCTUATION.sub("", _FOREIGN.sub("?", text.replace("·", "").replace("⋅", "")))


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning | None:
    name = squash(_IN_UNIT.sub("", _CLOCK_SPELLING.sub("", header[:100])))
    name = _SPELLED_OUT.get(name, name)
    if not name or name[0].isdigit():
        return None
    for role, rank, pattern in _PATTERNS:
        if match := pattern.fullmatch(name):
            return Meaning(role, _set_off_unit(header, role) or match[1] or _implied_unit(role, name), rank)
    return None


def meanings_of(header: Sequence[str]) -> list[Meaning | None]:
    """Of a whole header, whose names explain each other."""
    names = [name.strip() for name in header]
    present = set(names)
    known = {name: its for company, group in _IN_COMPANY.items() if company <= present for name, its in group.items()}
    return [meaning_of(name) or known.get(name) or _meaning_of_copy(name, present) for name in names]


def _meaning_of_copy(name: str, header: Container[str]) -> Meaning | None:
    meaning = meaning_of(original_of(name, header))
    return meaning and meaning._replace(rank=meaning.rank + 1)


def original_of(name: str, header: Container[str]) -> str:
    """Programs tell a repeated name apart by a number, as in `Capacity.1`."""
    return original if (original := _COPY_MARK.sub("", name[:100])) in header else name


def _set_off_unit(header: str, role: str) -> str:
    """Squashed, `Im (A)` would be in mA."""
    match = _SET_OFF_UNIT.search(header[-100:])
    return unit if match and (unit := squash(match[1])) in UNITS.get(role, ()) else ""


def _implied_unit(role: str, name: str) -> str:
    """As in `AH-OUT`."""
    unit = "ah" if UNITS.get(role) is CHARGE else "wh" if UNITS.get(role) is ENERGY else ""
    if unit and name.startswith("m" + unit):
        return "m" + unit
    return unit if name.replace("amphours", "ah").startswith(unit) or name.endswith(unit) else ""


def may_be_discharged(header: str) -> bool:
    """A header that is not understood, but speaks of discharge and is in Ah."""
    return meaning_of(header) is None and bool(
        re.search("dis|dch|放电", squash(header)) and unit_in(header, "capacity")
    )


def unit_in(header: str, role: str) -> str:
    """The unit at the end of any header, for a column that the user has named."""
    match = _TRAILING_UNIT.search(header)
    unit = squash(match[1] or match[2] if match else header)
    return unit if unit in UNITS.get(role, ()) else ""
