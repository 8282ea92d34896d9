"""A Neware BTS as a source: finds its channels and follows each."""

import contextlib
import threading
import time
from fnmatch import fnmatchcase

from firmware_bridge.contract.records import DEFAULT_RIG, Notice
from firmware_bridge.contract.topics import escape
from firmware_bridge.neware.client import Channel, CurrentTest, NewareClient
from firmware_bridge.neware.follower import Follower
from firmware_bridge.neware.names import CellNames
from firmware_bridge.neware.settings import NewareSettings
from firmware_bridge.neware.transport import NewareError, Transport
from firmware_bridge.sources.interface import Sink, SourceStatus
from firmware_bridge.sources.outage import Connection

_PATIENCE = 20
"""A failed channel is left for this many times as long as its failure took, so that time-outs do not slow the rest."""


class NewareSource:
    def __init__(self, settings: NewareSettings, default_rig: str = DEFAULT_RIG) -> None:
        self._settings = settings
        self._rig = settings.rig or default_rig
        self._connection = Connection(f"Neware {settings.host}:{settings.port}")

    def status(self) -> SourceStatus:
        return self._connection.status()

    def run(self, sink: Sink, stop: threading.Event) -> None:
        settings = self._settings
        transport = Transport(settings.host, settings.port, settings.timeout_s, stop, settings.encoding)
        with contextlib.closing(transport):
            rack = _Rack(NewareClient(transport), settings, self._rig, self._connection, sink)
            while not stop.is_set():
                try:
                    if rack.poll():
                        continue
                except NewareError as error:
                    rack.doubt()
                    if not stop.is_set():
                        self._connection.lost(sink, self._rig, str(error))
                stop.wait(settings.poll_s)


class _Rack:
    def __init__(
        self, client: NewareClient, settings: NewareSettings, rig: str, connection: Connection, sink: Sink
    ) -> None:
        self._client = client
        self._settings = settings
        self._rig = rig
        self._connection = connection
        self._sink = sink
        self._names = CellNames(sink, rig)
        self._followers: dict[Channel, Follower] = {}
        self._retry_at: dict[Channel, float] = {}
        self._reported_absent: set[str] = set()

    def poll(self) -> bool:
        """Give each channel a turn. True if some are still catching up."""
        channels = self._wanted(self._client.channels())
        tests = self._client.current_tests(channels)
        self._connection.established(self._sink, self._rig)
        self._describe(channels, tests)
        catching_up = [self._advance(channel, test) for channel, test in tests.items()]
        self._describe(channels, tests)
        return any(catching_up)

    def doubt(self) -> None:
        for follower in self._followers.values():
            follower.doubt()

    def _wanted(self, listed: list[Channel]) -> list[Channel]:
        wanted: dict[Channel, None] = {}
        for pattern in self._settings.channels or ("*",):
            matches = [channel for channel in listed if fnmatchcase(channel.label, pattern)]
            wanted |= dict.fromkeys(matches)
            if not matches and pattern not in self._reported_absent:
                self._reported_absent.add(pattern)
                self._announce("source_lost", f"{self._connection.name} lists no channel like {pattern}")
        return list(wanted)

    def _advance(self, channel: Channel, test: CurrentTest) -> bool:
        began = time.monotonic()
        if began < self._retry_at.get(channel, began):
            return False
        if self._settings.name_by == "channel":
            test = test._replace(barcode="")
        try:
            catching_up = self._follower(channel).advance(test)
        except NewareError as error:
            took_s = time.monotonic() - began
            # This raises too if the whole BTS has gone, which is then not blamed on one channel.
            self._client.channels()
            if channel not in self._retry_at:
                self._announce("source_lost", f"channel {channel.label} cannot be read, and will be retried: {error}")
            self._retry_at[channel] = time.monotonic() + _PATIENCE * took_s
            return False
        if self._retry_at.pop(channel, None) is not None:
            self._announce("source_back", f"channel {channel.label} is read again")
        return catching_up

    def _follower(self, channel: Channel) -> Follower:
        if channel not in self._followers:
            key = f"neware:{escape(self._rig)}/{channel.devtype}-{channel.label}"
            self._followers[channel] = Follower(
                self._client,
                channel,
                self._names,
                self._settings.history_rows,
                self._sink.bookmark(key),
                lambda records, saved: self._connection.deliver(self._sink, records, (key, saved)),
            )
        return self._followers[channel]

    def _describe(self, channels: list[Channel], tests: dict[Channel, CurrentTest]) -> None:
        failing = ", ".join(channel.label for channel in tests if channel in self._retry_at)
        detail = f"{len(tests)} of {len(channels)} channels hold a test"
        self._connection.detail = f"{detail}; cannot read {failing}" if failing else detail

    def _announce(self, kind: str, message: str) -> None:
        self._connection.deliver(self._sink, [Notice(kind, message, self._rig)])
