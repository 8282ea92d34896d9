"""Whose export a header is. It is shown, and settles only what that vendor is known to leave unsaid."""

import re
from collections.abc import Callable

from firmware_bridge.contract.modes import mode_of
from firmware_bridge.contract.records import Mode
from firmware_bridge.files.headers import squash

PLAIN = "plain table"

# Squashed headers that give a vendor away: each pattern must start some header. The first vendor to match wins.
_SIGNATURES = (
    ("Battery Data Format", "testtimesecond|currentampere|cyclecount1|stepcount1"),
    ("Battery Archive", "cycleindex", "environmenttemperaturec|mincurrenta"),
    ("Maccor", "m?amphr|m?ahout|dpttime"),
    ("BioLogic", "ewev|ecellv|qdischargemah|nschanges", "times|cyclenumber"),
    ("Landt", "specap|capd[mu]?ah|测试时间"),
    ("Neware", "dchgcap|cap(acitance)?dchg|capacityofdischarge|record(id|index)|oneset|循环(号|序号)|(数据|记录)序号"),
    ("Neware", "datapoint", "steptype"),
    ("Arbin", "cycleindex", "testtime", "dvdt|vmaxoncycle|internalresistance|datapoint|dischargeenergy|steptime"),
    ("Basytec", "ahah$|cyccount"),
    ("Digatron", "aha(cc|kk)u|progtime"),
    ("Novonix", "circuittemperature|runtimeh"),
    ("Chroma", "工步种类"),
    ("PEC", "reasoncode"),
    ("Bitrode", "amphours", "loopcounter|dataacquisitionflag"),
    ("Gamry", "pt$", "vf$|vstart"),
    ("Toyo", "condition", "passtime|totlcycle"),
)
# By squashed header and vendor, the step types that are written as numbers. For others such a column holds none.
_STEP_CODES: dict[str, dict[str, dict[str, Mode]]] = {
    "oxred": {"BioLogic": {"1": "charge", "0": "discharge"}},
    "condition": {"Toyo": {"1": "charge", "2": "discharge"}},
}


def vendor_of(header: list[str]) -> str:
    if {"Test Time / s", "Current / A"} <= set(header):
        return "Battery Data Format"
    names = [squash(name) for name in header]
    for vendor, *signatures in _SIGNATURES:
        if all(any(re.match(signature, name) for name in names) for signature in signatures):
            return vendor
    return PLAIN


def step_type_reader(vendor: str, header: str) -> Callable[[str], Mode | None]:
    if (by_vendor := _STEP_CODES.get(squash(header))) is None:
        return mode_of
    codes = by_vendor.get(vendor, {})
    return lambda text: codes.get(text.strip())
