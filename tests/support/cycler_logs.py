"""A simulated cycler's log, as readings and in the layouts of several vendors' exports."""

import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.sax.saxutils import escape, quoteattr

from firmware_bridge.contract.records import Measurement, Notice, Reading
from firmware_bridge.cycles import CycleBuilder

START = datetime(2026, 3, 14, 9, tzinfo=UTC).timestamp()
FADING_AH = [1.0, 0.97, 0.94]


@dataclass(frozen=True)
class Sample:
    time_s: float
    step_s: float
    current_a: float
    voltage_v: float
    cycle: int
    step: int
    mode: str
    step_ah: float
    cycle_out_ah: float
    cycle_in_ah: float
    total_out_ah: float
    net_ah: float

    def date(self, spelling="%Y-%m-%d %H:%M:%S"):
        return datetime.fromtimestamp(START + self.time_s, UTC).strftime(spelling)

    def named(self, charge, discharge, rest):
        return {"charge": charge, "discharge": discharge, "rest": rest}[self.mode]


class Log:
    """A cell whose voltage is linear in its charge, logged at both ends of each step and every `interval_s`."""

    def __init__(self, capacity_ah=1.0, interval_s=60.0, full=False):
        self.capacity_ah, self.interval_s = capacity_ah, interval_s
        self.held_ah = capacity_ah if full else 0.0
        self.samples = []
        self.time_s = self.out_ah = self.in_ah = self.total_out_ah = self.net_ah = 0.0
        self.cycle, self.step = 1, 0

    def run(self, current_a, seconds, interval_s=None):
        self.step += 1
        mode = "rest" if not current_a else "charge" if current_a > 0 else "discharge"
        step_s = 0.0
        while True:
            voltage = 3.0 + 1.2 * self.held_ah / self.capacity_ah + 0.03 * current_a / self.capacity_ah
            step_ah = abs(current_a) * step_s / 3600
            counters = (step_ah, self.out_ah, self.in_ah, self.total_out_ah, self.net_ah)
            self.samples.append(Sample(self.time_s, step_s, current_a, voltage, self.cycle, self.step, mode, *counters))
            if step_s >= seconds - 1e-6:
                return self
            advance_s = min(interval_s or self.interval_s, seconds - step_s)
            step_s += advance_s
            self._pass(current_a, advance_s)

    def taper(self, seconds, to_share=0.05):
        """Go on charging at the last voltage, with a current that falls evenly."""
        start, intervals = self.samples[-1], max(round(seconds / self.interval_s), 4)
        step_ah = start.step_ah
        for number in range(1, intervals + 1):
            current_a = start.current_a * (1 - (1 - to_share) * number / intervals)
            mean_a = (self.samples[-1].current_a + current_a) / 2
            self._pass(mean_a, seconds / intervals)
            step_ah += mean_a * seconds / intervals / 3600
            counters = (step_ah, self.out_ah, self.in_ah, self.total_out_ah, self.net_ah)
            step_s = start.step_s + seconds * number / intervals
            self.samples.append(
                Sample(self.time_s, step_s, current_a, start.voltage_v, self.cycle, self.step, "charge", *counters)
            )
        return self

    def _pass(self, current_a, seconds):
        moved_ah = current_a * seconds / 3600
        self.time_s += seconds
        self.held_ah += moved_ah
        self.net_ah += moved_ah
        self.in_ah += max(moved_ah, 0)
        self.out_ah += max(-moved_ah, 0)
        self.total_out_ah += max(-moved_ah, 0)

    def charge(self, ah, current_a=1.0):
        return self.run(current_a, ah / current_a * 3600)

    def discharge(self, ah, current_a=1.0):
        return self.run(-current_a, ah / current_a * 3600)

    def rest(self, seconds=600):
        return self.run(0.0, seconds)

    def skip(self, seconds):
        self.time_s += seconds
        return self

    def next_cycle(self):
        self.cycle += 1
        self.out_ah = self.in_ah = 0.0
        return self

    def cycles(self, capacities_ah, current_a=1.0):
        for capacity_ah in capacities_ah:
            self.capacity_ah = capacity_ah
            self.charge(capacity_ah, current_a).rest().discharge(capacity_ah, current_a).rest().next_cycle()
        return self

    def readings(self, sign=1, counter=None, fields=("voltage_v", "time_s"), cell="A"):
        """`counter` and `fields` name attributes of Sample."""
        return [
            Reading(
                cell,
                sign * sample.current_a,
                counter_ah=getattr(sample, counter) if counter else None,
                **{name: getattr(sample, name) for name in fields},
            )
            for sample in self.samples
        ]


def build(readings, builder=None, **settings):
    builder = builder or CycleBuilder("rig", "A", **settings)
    return [item for reading in readings for item in builder.add(reading)] + builder.finish()


def capacities(items):
    return [item.capacity_ah for item in items if isinstance(item, Measurement)]


def numbers(items):
    return [item.cycle for item in items if isinstance(item, Measurement)]


def notices(items):
    return [item for item in items if isinstance(item, Notice)]


def clock(seconds):
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}:{seconds % 60:06.3f}"


def _only(mode, value):
    return lambda s: value(s) if s.mode == mode else 0


def _field(name, factor=1):
    return lambda s: getattr(s, name) * factor


_VOLTS, _AMPS, _MILLIAMPS = _field("voltage_v"), _field("current_a"), _field("current_a", 1000)
_CYCLE, _STEP, _SECONDS = _field("cycle"), _field("step"), _field("time_s")
_STEP_AH, _STEP_MAH = _field("step_ah"), _field("step_ah", 1000)

# Name -> title lines, separator, header -> value. Headers are as the vendors spell them; the values are simulated.
SAMPLE_EXPORTS = {
    "plain": ("", ",", {"time_s": _SECONDS, "current_a": _AMPS, "voltage_v": _VOLTS}),
    "dated": ("", ",", {"timestamp": Sample.date, "Current (mA)": _MILLIAMPS, "Voltage (V)": _VOLTS}),
    "neware": ("", ",", {
        "Cycle Index": _CYCLE, "Step Index": _STEP, "Step Type": lambda s: s.named("CC Chg", "CC DChg", "Rest"),
        "Time": lambda s: clock(s.step_s), "Total Time": lambda s: clock(s.time_s),
        "Current(µA)": _field("current_a", 1e6), "Voltage(mV)": _field("voltage_v", 1000),
        "Spec. Cap.(mAh/g)": _field("step_ah", 150), "DChg. Cap.(mAs)": _only("discharge", _field("step_ah", 3.6e6)),
        "Date": Sample.date,
    }),
    "neware_chinese": ("", ",", {
        "记录序号": _STEP, "状态": lambda s: s.named("恒流恒压充电", "恒流放电", "搁置"), "循环": _CYCLE, "步次": _STEP,
        "电流(mA)": _MILLIAMPS, "电压(V)": _VOLTS, "容量(mAh)": _STEP_MAH,
        "相对时间(h:min:s.ms)": lambda s: clock(s.step_s), "绝对时间": Sample.date,
    }),
    "arbin": ("", ",", {
        "Date Time": lambda s: s.date('"\t%m/%d/%Y %H:%M:%S.000"'), "Test Time (s)": _SECONDS, "Cycle Index": _CYCLE,
        "Step Index": _STEP, "Current (A)": _AMPS, "Voltage (V)": _VOLTS, "Charge Capacity (Ah)": _field("cycle_in_ah"),
        "Discharge Capacity (Ah)": _field("total_out_ah"), "dV/dt (V/s)": lambda s: 0,
    }),
    "maccor": ("Name:\tcell.053\nChannel:\t53\n\n", "\t", {
        "Cycle P": lambda s: 0, "Cycle C": _CYCLE, "Step": _STEP, "TestTime": _field("time_s", 1 / 60),
        "Cap. [Ah]": _STEP_AH, "Current [A]": lambda s: abs(s.current_a), "Voltage [V]": _VOLTS,
        "Md": lambda s: s.named("C", "D", "R"), "DPT Time": lambda s: s.date("%m/%d/%Y %I:%M:%S %p"),
    }),
    "biologic": ("EC-Lab ASCII FILE\nNb header lines : 5\nNs    0    1\nI/mA    1.0    2.0\n", "\t", {
        "mode": lambda s: 1, "Ns": _STEP, "time/s": _SECONDS, "Ewe/V": _VOLTS, "|I|/A": lambda s: 0,
        "<I>/mA": _MILLIAMPS, "(Q-Qo)/mA.h": _field("net_ah", 1000), "cycle number": lambda s: f"{s.cycle:.15E}",
    }),
    "biologic_without_current": ("", "\t", {
        "time/s": _SECONDS, "Ecell/V": _VOLTS, "Q discharge/mA.h": _only("discharge", _STEP_MAH),
        "Q charge/mA.h": _only("charge", _STEP_MAH),
    }),
    "bdf": ("", ",", {
        "Test Time / s": _SECONDS, "Voltage / V": _VOLTS, "Current / A": _AMPS, "Cycle Count / 1": _CYCLE,
        "Unix Time / s": lambda s: START + s.time_s, "Cycle Discharging Capacity / Ah": _field("cycle_out_ah"),
    }),
    "battery_archive": ("", ",", {
        "Date_Time": Sample.date, "Test_Time (s)": _SECONDS, "Cycle_Index": lambda s: f"{s.cycle}.0",
        "Current (A)": _AMPS, "Voltage (V)": _VOLTS, "Charge_Capacity (Ah)": _field("cycle_in_ah"),
        "Discharge_Capacity (Ah)": _field("cycle_out_ah"), "Environment_Temperature (C)": lambda s: "",
        "Cell_Temperature (C)": lambda s: 25,
    }),
    "basytec": ("~Resultfile from Basytec Battery Test System\n~\n", " ", {
        "~Time[h]": _field("time_s", 1 / 3600), "Line": _STEP,
        "Command": lambda s: s.named("Charge", "Discharge", "Pause"), "U[V]": _VOLTS, "I[A]": _AMPS,
        "Ah[Ah]": _field("net_ah"), "T1[°C]": lambda s: 25, "Cyc-Count": _CYCLE,
    }),
    "digatron": ("", ",", {
        "Step": _STEP, "Status": lambda s: s.named("CHA", "DCH", "PAU"), "Timestamp": Sample.date,
        "Program Duration#s": _SECONDS, "Voltage#V": _VOLTS, "Current#A": _AMPS, "AhAccu#Ah": _field("net_ah"),
        "AhDch#Ah": _field("total_out_ah"),
    }),
    "novonix": ("[Summary]\nCapacity (Ah): 1\n[Data]\n", ",", {
        "Date and Time": Sample.date, "Cycle Number": _CYCLE, "Step Type": lambda s: s.named(7, 9, 0),
        "Run Time (h)": _field("time_s", 1 / 3600), "Current (A)": _AMPS, "Potential (V)": _VOLTS,
        "Capacity (Ah)": _field("net_ah"), "Temperature (°C)": lambda s: -9999, "Circuit Temperature (°C)": _STEP,
    }),
    "landt": ("", "\t", {
        "Cycle-Index": _CYCLE, "Step-Index": _STEP, "TestTime/Sec": _SECONDS, "Voltage/V": _VOLTS,
        "Current/mA": _MILLIAMPS, "Capacity/mAh": _STEP_MAH, "State": lambda s: s.named("C_CC", "D_CC", "R"),
    }),
    "chroma": ("", ",", {
        "循環": _CYCLE, "工步": _STEP, "工步種類": lambda s: s.named("CC-CV充電", "CC放電", "靜置"),
        "實際開始時間": lambda s: s.date("%m/%d/%Y %H:%M:%S"), "執行時間(毫秒)": _field("time_s", 1000),
        "電壓(V)": _VOLTS, "電流(A)": _AMPS, "電量(Ah)": lambda s: s.step_ah * s.named(1, -1, 0),
        "狀態": lambda s: "Run",
    }),
    "pec": ("Test:,7\nStart Time:,03/14/2026 09:00:00\n", ",", {
        "Step": _STEP, "Cycle": _CYCLE, "Total Time (Hours in hh:mm:ss.xxx)": lambda s: clock(s.time_s),
        "Real Time": lambda s: s.date("%m/%d/%Y %H:%M:%S"), "Voltage (mV)": _field("voltage_v", 1000),
        "Current (mA)": _MILLIAMPS, "Charge Capacity (mAh)": _field("cycle_in_ah", 1000),
        "Discharge Capacity (mAh)": _field("cycle_out_ah", 1000), "ReasonCode": lambda s: 30,
    }),
    "biologic_net_counter": ("", "\t", {
        "Ns": _STEP, "time/s": _SECONDS, "Ewe/V": _VOLTS, "(Q-Qo)/mA.h": _field("net_ah", 1000),
    }),
    "unsigned": ("", ",", {
        "time_s": _SECONDS, "current_a": lambda s: abs(s.current_a), "voltage_v": _VOLTS, "step": _STEP,
    }),
    "unsigned_with_two_counters": ("", ",", {
        "time_s": _SECONDS, "current_a": lambda s: abs(s.current_a), "voltage_v": _VOLTS,
        "charge_capacity_ah": _field("cycle_in_ah"), "discharge_capacity_ah": _field("cycle_out_ah"),
    }),
}  # fmt: skip


# The same for tables with a row for each step, which is written from the step's last sample.
STEP_EXPORTS = {
    "arbin_steps": ("", ",", {
        "Date_Time": Sample.date, "Test_Time(s)": _SECONDS, "Step_Time(s)": _field("step_s"), "Cycle_Index": _CYCLE,
        "Step_Index": _STEP, "Current(A)": _AMPS, "Voltage(V)": _VOLTS, "Charge_Capacity(Ah)": _field("cycle_in_ah"),
        "Discharge_Capacity(Ah)": _field("cycle_out_ah"),
    }),
    "neware_steps": ("", ",", {
        "Cycle Index": _CYCLE, "Step Number": _STEP, "Step Type": lambda s: s.named("CCCV Chg", "CC DChg", "Rest"),
        "Step Time": lambda s: clock(s.step_s), "Capacity(mAh)": _STEP_MAH, "Energy(mWh)": _field("step_ah", 3600),
        "End Voltage(V)": _VOLTS,
    }),
    "landt_steps": ("", ",", {
        "Step": _STEP, "Mode": lambda s: s.named("CC-Rate", "DC-Rate", "Rest"), "Period": lambda s: clock(s.step_s),
        "Capacity/mAh": _STEP_MAH, "SpeCap/mAh/g": _field("step_ah", 150), "EndVolt/V": _VOLTS,
    }),
    "chroma_steps": ("", ",", {
        "循環": _CYCLE, "工步": _STEP, "工步種類": lambda s: s.named("CC-CV充電", "CC放電", "靜置"),
        "工步執行時間(秒)": _field("step_s"), "截止電壓(V)": _VOLTS, "截止電流(A)": _AMPS,
        "截止電量(Ah)": lambda s: s.step_ah * s.named(1, -1, 0),
    }),
}  # fmt: skip
EXPORTS = SAMPLE_EXPORTS | STEP_EXPORTS


def export_rows(name, samples):
    columns = EXPORTS[name][2]
    samples = {sample.step: sample for sample in samples}.values() if name in STEP_EXPORTS else samples
    return [list(columns), *([value(sample) for value in columns.values()] for sample in samples)]


def export_text(name, samples):
    title, separator, _ = EXPORTS[name]
    return title + "".join(separator.join(map(_text, row)) + "\n" for row in export_rows(name, samples))


def _text(value):
    return str(round(value, 7)) if isinstance(value, float) else str(value)


def layered_text(samples, with_records=True):
    """Neware's three layers, with the first step row joined on to the first cycle row."""
    lines = ["Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)", ",Step Index,Step Type,Step Time,Capacity(Ah)"]
    lines += [",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date"] * with_records
    cycle_ends, step_ends = ({getattr(sample, key): sample for sample in samples} for key in ("cycle", "step"))
    for point, s in enumerate(samples):
        if end := cycle_ends.pop(s.cycle, None):
            lines.append(f"{s.cycle},{end.cycle_in_ah:.6f},{end.cycle_out_ah:.6f}")
        if end := step_ends.pop(s.step, None):
            step = f",{s.step},{s.named('CC Chg', 'CC DChg', 'Rest')},{clock(end.step_s)},{end.step_ah:.6f}"
            lines += [step] if point else [lines.pop() + step]
        times = f"{clock(s.step_s)},{clock(s.time_s)}"
        lines += [f",,{point},{times},{s.current_a},{s.voltage_v:.4f},{s.step_ah:.6f},{s.date()}"] * with_records
    return "\n".join(lines) + "\n"


def write_workbook(path, sheets):
    """The least that makes an xlsx. `sheets` maps names to rows, or to the XML of a sheet's rows."""
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def relationships(*targets):
        links = (
            f'<Relationship Id="r{n}" Type="{kinds}/{kind}" Target="{to}"/>' for n, (kind, to) in enumerate(targets)
        )
        namespace = "http://schemas.openxmlformats.org/package/2006/relationships"
        return f'<Relationships xmlns="{namespace}">{"".join(links)}</Relationships>'

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        entries = "".join(
            f'<sheet name={quoteattr(name)} sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets)
        )
        archive.writestr("_rels/.rels", relationships(("officeDocument", "xl/workbook.xml")))
        archive.writestr("xl/workbook.xml", f'<workbook {main} xmlns:r="{kinds}"><sheets>{entries}</sheets></workbook>')
        targets = [("worksheet", f"worksheets/sheet{n}.xml") for n in range(len(sheets))]
        archive.writestr("xl/_rels/workbook.xml.rels", relationships(*targets))
        for n, rows in enumerate(sheets.values()):
            data = rows if isinstance(rows, str) else "".join(_xml_row(*row) for row in enumerate(rows, 1))
            archive.writestr(
                f"xl/worksheets/sheet{n}.xml", f"<worksheet {main}><sheetData>{data}</sheetData></worksheet>"
            )
    return path


def _xml_row(number, values):
    cells = (
        f'<c r="{chr(65 + column)}{number}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        if isinstance(value, str)
        else f'<c r="{chr(65 + column)}{number}"><v>{value}</v></c>'
        for column, value in enumerate(values)
    )
    return f'<row r="{number}">{"".join(cells)}</row>'
