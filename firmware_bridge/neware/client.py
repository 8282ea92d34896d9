"""What a BTS can be asked, as typed answers in our units."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

from firmware_bridge.contract.fields import quote
from firmware_bridge.files.names import tidy_name
from firmware_bridge.neware.transport import NewareError, Transport, element

PAGE_ROWS = 1000
_LARGEST_VALUE = 1e13
_TEMPERATURES = ("auxtemp", "T1")


class Channel(NamedTuple):
    ip: str
    devtype: str
    devid: str
    subdevid: str
    chlid: str

    @property
    def label(self) -> str:
        return f"{self.devid}-{self.subdevid}-{self.chlid}"

    @property
    def address(self) -> dict[str, str]:
        return {"devtype": self.devtype, "devid": self.devid, "subdevid": self.subdevid, "chlid": self.chlid}


class CurrentTest(NamedTuple):
    test_id: int
    barcode: str
    rows: int
    finished: bool
    """The schedule has run to its end and every row is stored. A stopped test may yet be resumed."""


class Row(NamedTuple):
    """One stored sample. Capacity and energy are positive, and like `step_time_s` they start again at each step."""

    position: int
    step_id: str
    cycle_id: int
    step_type: str
    step_time_s: float
    timestamp: float | None
    current_a: float
    voltage_v: float
    capacity_ah: float
    energy_wh: float | None
    temperature_c: float | None


class NewareClient:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def channels(self) -> list[Channel]:
        listed = self._transport.request("getdevinfo").iterfind("middle/channel")
        names = ("devtype", "devid", "subdevid", "Channelid")
        with _reading("getdevinfo"):
            return [Channel(item.get("ip", ""), *(str(int(item.attrib[name])) for name in names)) for item in listed]

    def current_tests(self, channels: Sequence[Channel]) -> dict[Channel, CurrentTest]:
        """A test may start between two requests. Asking for the ids before and after ties each barcode to its test."""
        if not channels:
            return {}
        before, states, after = self._stored(channels), self._states(channels), self._stored(channels)
        tests = {
            channel: _current_test(stored, states[channel])
            for channel, stored in after.items()
            if channel in states and channel in before and before[channel].get("testid") == stored.get("testid")
        }
        return {channel: test for channel, test in tests.items() if test is not None}

    def rows(self, channel: Channel, test_id: int, first: int, most: int = PAGE_ROWS) -> list[Row]:
        """Up to a page of samples, from position `first`, which counts from 1."""
        asked = element("download", **channel.address, auxid=0, testid=test_id, startpos=first, count=most)
        with _reading("download"):
            rows = [
                _row(data, int(data["seqid"]), _number(data["testtime"]) / 1000, "atime", "curr", "volt")
                for data in self._data("download", asked, test_id)
            ]
        return [row for row in rows if row.position >= first]

    def steps(self, channel: Channel, test_id: int) -> list[tuple[Row, Row]]:
        """The first and last sample of each step, rebuilt from the step layer."""
        asked = element("downloadStepLayer", **channel.address, testid=test_id)
        with _reading("downloadStepLayer"):
            return [_ends_of_step(data) for data in self._data("downloadStepLayer", asked, test_id)]

    def _data(self, command: str, asked: Element, test_id: int) -> list[dict[str, str]]:
        reply = self._transport.request(command, [asked])
        echo, listed = reply.find(command), reply.find("list")
        if echo is not None and int(echo.get("testid", test_id)) != test_id:
            raise NewareError(f"the BTS answered about another test than {test_id}")
        if listed is None:
            raise NewareError(f"the BTS gave no data for test {test_id}")
        return [item.attrib for item in listed.iterfind("data")]

    def _stored(self, channels: Sequence[Channel]) -> dict[Channel, Element]:
        items = [element("chl", **channel.address, testid=0) for channel in channels]
        return self._ask_each("inquiredf", channels, items, lambda row: [row.get(name) for name in Channel._fields[2:]])

    def _states(self, channels: Sequence[Channel]) -> dict[Channel, Element]:
        items = [element("inquire", "true", ip=c.ip, **c.address, aux=0, barcode=1) for c in channels]
        return self._ask_each("inquire", channels, items, lambda row: row.get("dev", "").split("-")[1:4])

    def _ask_each(
        self,
        command: str,
        channels: Sequence[Channel],
        items: list[Element],
        address_of: Callable[[Element], Sequence[str | None]],
    ) -> dict[Channel, Element]:
        """Rows are matched by address where those make sense, else by position: a BTS may echo the wrong unit."""
        asked = element("list", count=len(items))
        asked.extend(items)
        rows = self._transport.request(command, [asked]).findall("list/*")
        by_label = {channel.label: channel for channel in channels}
        labels = ["-".join(map(str, address_of(row))) for row in rows]
        if len(set(labels) & set(by_label)) == len(rows):
            return {by_label[label]: row for label, row in zip(labels, rows, strict=True)}
        if len(rows) != len(channels):
            raise NewareError(f"the answer to {command} cannot be matched to the channels")
        return dict(zip(channels, rows, strict=True))


@contextlib.contextmanager
def _reading(command: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise NewareError(f"the answer to {command} lacks {error}") from None
    except ValueError as error:
        raise NewareError(f"the answer to {command} holds a bad value: {quote(str(error))}") from None


def _current_test(stored: Element, state: Element) -> CurrentTest | None:
    """None for a channel that has never run a test."""
    try:
        test_id, rows = int(stored.attrib["testid"]), int(stored.attrib["count"])
    except (KeyError, ValueError):
        return None
    barcode = tidy_name(state.get("barcode", ""))
    finished = state.get("workstatus") == "finish" and (stored.text or "").strip() == "true"
    return CurrentTest(test_id, barcode if barcode.strip("-") else "", rows, finished) if test_id and rows > 0 else None


def _row(data: dict[str, str], position: int, step_time_s: float, time: str, current: str, voltage: str) -> Row:
    """Samples and steps give the same quantities, the last three under different names."""
    return Row(
        position,
        data["stepid"],
        int(data["cycleid"]),
        data["steptype"].lower(),
        step_time_s,
        _timestamp(data.get(time, "")),
        _number(data[current]),
        _number(data[voltage]),
        abs(_number(data["cap"])),
        None if (energy_wh := _if_number(data.get("eng", ""))) is None else abs(energy_wh),
        # Without a sensor it reads "--" or 0.
        next(filter(None, (_if_number(data[name]) for name in _TEMPERATURES if name in data)), None),
    )


def _ends_of_step(data: dict[str, str]) -> tuple[Row, Row]:
    last = _row(data, int(data["endseqid"]), _number(data["steptime"]) / 1000, "endatime", "endcurr", "endvolt")
    first = last._replace(
        position=int(data["startseqid"]),
        step_time_s=0.0,
        timestamp=None if last.timestamp is None else last.timestamp - last.step_time_s,
        current_a=_number(data["startcurr"]),
        voltage_v=_number(data["startvolt"]),
        capacity_ah=0.0,
        energy_wh=0.0,
    )
    return first, last


def _number(text: str) -> float:
    number = float(text.replace(",", "."))
    if not abs(number) < _LARGEST_VALUE:
        raise ValueError(text)
    return number


def _if_number(text: str) -> float | None:
    try:
        return _number(text)
    except ValueError:
        return None


def _timestamp(text: str) -> float | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
