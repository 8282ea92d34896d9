"""Gives receipts to senders that ask, and keeps the order of those that ask for that too."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from msgspec.json import encode
from msgspec.structs import replace

from bms_prog.broker.routes import Routes
from bms_prog.history.steps import Bookmark
from firmware_bridge.contract.receipts import Receipt, ReceiptRequest
from firmware_bridge.contract.topics import escape, receipt_topic

_NUMBERS_A_RECEIPT = 25
"""Few enough for a broker that takes only small packets."""

_Stream = tuple[str, str]
"""A sender and a rig."""


class Receipts:
    """Those of one batch of input. They go out once the batch is committed, with its bookmarks."""

    def __init__(self, routes: Routes, read_bookmark: Callable[[str], bytes | None]) -> None:
        self._routes, self._read_bookmark = routes, read_bookmark
        self._committed: defaultdict[_Stream, list[int]] = defaultdict(list)
        self._early: defaultdict[_Stream, list[int]] = defaultdict(list)
        self._latest: dict[_Stream, int] = {}
        self._moved: set[_Stream] = set()

    def admit(self, request: ReceiptRequest, rig: str) -> bool:
        """Whether the message is to be used. None may overtake: raw readings out of order spoil their cycle."""
        stream = (request.to, rig)
        if request.after is None:
            self._committed[stream].append(request.number)
            return True
        if stream not in self._latest:
            self._latest[stream] = int(self._read_bookmark(_key(stream)) or -1)
        is_new = request.number > self._latest[stream]
        if is_new and request.after > max(0, self._latest[stream]):
            self._early[stream].append(request.number)
            return False
        self._committed[stream].append(request.number)
        if is_new:
            self._latest[stream] = request.number
            self._moved.add(stream)
        return is_new

    def bookmarks(self) -> list[Bookmark]:
        return [Bookmark(_key(stream), b"%d" % self._latest[stream]) for stream in self._moved]

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. Of the messages that came too early, the first few stand for all."""
        for sender, rig in self._committed | self._early:
            topic, committed = receipt_topic(self._routes.prefix, sender), self._committed[sender, rig]
            receipt = Receipt(gateway=self._routes.gateway_id, rig=rig, committed=[], resend=[])
            for start in range(0, len(committed), _NUMBERS_A_RECEIPT):
                yield topic, encode(replace(receipt, committed=committed[start : start + _NUMBERS_A_RECEIPT]))
            if early := self._early[sender, rig]:
                yield topic, encode(replace(receipt, resend=early[:_NUMBERS_A_RECEIPT]))


def _key(stream: _Stream) -> str:
    return "/".join(["receipts", *map(escape, stream)])
