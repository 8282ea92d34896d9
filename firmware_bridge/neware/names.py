"""A cell name for each test, never one that another test has had."""

from collections.abc import Iterator
from itertools import count

from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.topics import escape
from firmware_bridge.sources.interface import Delivery, Sink

_ROOM_FOR_SUFFIX = 80


class CellNames:
    """Each name's owner is kept as a bookmark, so a barcode that is used again months later is still recognised."""

    def __init__(self, sink: Sink, rig: str) -> None:
        self.rig = rig
        self._sink = sink
        self._key = f"neware-name:{escape(rig)}/"
        self._owners: dict[str, bytes] = {}

    def claim(self, barcode: str, channel: str, test_id: int, started: float | None) -> str:
        owner = f"{channel} {test_id} {started}".encode()
        name = next(name for name in _candidates(barcode, channel, test_id) if self._owner(name) in (None, owner))
        self._owners[name] = owner
        self._sink.deliver(Delivery([], (self._key + name, owner)))
        return name

    def _owner(self, name: str) -> bytes | None:
        return self._owners.get(name) or self._sink.bookmark(self._key + name)


def _candidates(barcode: str, channel: str, test_id: int) -> Iterator[str]:
    barcode = barcode[: MAX_NAME_CHARS - _ROOM_FOR_SUFFIX]
    if barcode:
        yield barcode
    with_test = f"{barcode or channel}-test{test_id}"
    yield with_test
    yield from (f"{with_test}-{number}" for number in count(2))
