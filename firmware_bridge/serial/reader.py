"""One connection's bytes to records and acknowledgements, with no I/O."""

from dataclasses import dataclass, field

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.records import InputError, Notice, Reading, Record
from firmware_bridge.serial.framing import DamagedLineError, Frame, LineSplitter, unframe
from firmware_bridge.serial.parser import BadValueError, LineParser, PortState, UncheckedLineError
from firmware_bridge.serial.settings import SerialSettings

_NOTICES_IN_A_BURST = 100
_SECONDS_PER_NOTICE = 10


@dataclass(slots=True)
class Batch:
    lines: int = 0
    records: list[Record] = field(default_factory=list)
    acknowledgements: list[bytes] = field(default_factory=list)
    """To be written once the records are stored."""
    skipped: list[bytes] = field(default_factory=list)


class SerialReader:
    def __init__(self, settings: SerialSettings, state: PortState) -> None:
        self._port = settings.port
        self._state = state
        self._splitter = LineSplitter()
        self._parser = LineParser(settings, state)
        self._may_start_mid_line: bool | None = None
        self._device_resends = False
        self._notice_allowance = float(_NOTICES_IN_A_BURST)
        self._allowance_time = 0.0
        self._unreported = 0
        self._reported_fields: set[str] = set()
        self._last_time = 0.0

    def feed(self, data: bytes, now: float, other_reader: str | None = None) -> Batch:
        """Pass every read, the empty ones too: silence after opening shows that the first line will be whole."""
        if self._may_start_mid_line is None:
            self._may_start_mid_line = data[:1] not in b"\r\n"
        # A line that began while the port was shared stays in doubt until its end.
        if other_reader or not self._splitter.unfinished:
            self._parser.other_reader = other_reader
        lines = self._splitter.feed(data)
        batch = Batch(len(lines))
        for line in lines:
            # Lines that arrive within one tick of the clock still need rising times.
            self._last_time = max(now, self._last_time + 1e-6)
            self._read_line(line, self._last_time, batch)
            self._may_start_mid_line, self._parser.other_reader = False, other_reader
        return batch

    def close(self, now: float) -> Batch:
        """Half a line is never used, and never joined to what arrives after the port is opened again."""
        batch = Batch()
        if (line := self._splitter.unfinished) and not self._device_resends:
            batch.lines = 1
            self._refuse(line, InputError("the port was lost before its end"), now, batch)
        return batch

    def _read_line(self, line: bytes, now: float, batch: Batch) -> None:
        try:
            frame = unframe(line)
        except DamagedLineError as error:
            if error.will_be_resent or self._device_resends:
                batch.skipped.append(line)
            else:
                self._refuse(line, error, now, batch)
            return
        if frame.checked:
            self._device_resends = frame.acknowledgement is not None
        if frame.acknowledgement is not None:
            # A line that checks but cannot be used is acknowledged too, or the device would repeat it for ever.
            batch.acknowledgements.append(frame.acknowledgement)
            if frame.acknowledgement == self._state.last_acknowledgement:
                return
            self._state.last_acknowledgement = frame.acknowledgement
        self._read_frame(frame, now, batch)

    def _read_frame(self, frame: Frame, now: float, batch: Batch) -> None:
        try:
            records = self._parser.parse(frame, now)
        except InputError as error:
            if frame.checked or not self._device_resends or isinstance(error, UncheckedLineError):
                self._refuse(frame.payload, error, now, batch)
                return
            records = None  # A piece of a damaged line, which will come again.
        if records is None or (records and isinstance(records[0], Reading) and self._may_be_cut_short(frame)):
            batch.skipped.append(frame.payload)
        else:
            batch.records += records
            self._report_garbled_names(batch)

    def _report_garbled_names(self, batch: Batch) -> None:
        for name in self._parser.garbled_names.keys() - self._reported_fields:
            self._reported_fields.add(name)
            value = quote(self._parser.garbled_names[name])
            message = f"{self._port}: the {name} {value} is not UTF-8 text and is left out; the measurements are kept"
            batch.records.append(Notice("rejected", message, self._state.rig))

    def _may_be_cut_short(self, frame: Frame) -> bool:
        """The tail of a CSV line can parse. One reading is cheaper to lose than a false time is to keep."""
        return bool(self._may_start_mid_line) and not frame.checked and frame.payload[:1] not in b"{["

    def _refuse(self, line: bytes, cause: InputError, now: float, batch: Batch) -> None:
        """Refusals are rationed, since a misconfigured rig can print many lines a second for months."""
        batch.skipped.append(line)
        earned = max(0.0, now - self._allowance_time) / _SECONDS_PER_NOTICE
        self._notice_allowance, self._allowance_time = min(self._notice_allowance + earned, _NOTICES_IN_A_BURST), now
        if self._notice_allowance < 1:
            self._unreported += 1
            return
        self._notice_allowance -= 1
        message = f"{self._port}: the line {show(line)} was refused: {cause}"
        if self._unreported:
            message += f" ({self._unreported:,} more were refused since the last report)"
        self._unreported = 0
        rig, cell = (cause.rig, cause.cell) if isinstance(cause, BadValueError) else (self._state.rig, None)
        batch.records.append(Notice("rejected", message, rig, cell))


def show(line: bytes) -> str:
    return quote(line.decode("utf-8", "replace"))
