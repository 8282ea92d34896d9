"""Which topics a gateway uses, and what a message on each of them means."""

import functools
from collections.abc import Sequence

from msgspec import Struct

from bms_prog.history.recorder import CurveWanted, Lesson, Step
from bms_prog.store.outbox import Leaf
from firmware_bridge.contract.limits import MAX_MESSAGE_BYTES, MAX_NAME_CHARS
from firmware_bridge.contract.messages import check_name, decode_measurement, decode_readings
from firmware_bridge.contract.records import InputError, Notice
from firmware_bridge.contract.topics import FLEET, GATEWAYS, cell_topic, escape, parse_cell_topic

_INPUTS = ("cycle", "sample", "get_curve")


class PeerNews(Struct, frozen=True):
    gateway: str
    leaf: str
    payload: bytes


class Routes:
    def __init__(self, prefix: str, gateway_id: str, rigs: Sequence[str]) -> None:
        self.prefix, self.gateway_id, self.rigs = prefix, gateway_id, tuple(rigs)
        self.topic = functools.lru_cache(maxsize=4096)(self._topic)

    def own(self, leaf: str) -> str:
        return cell_topic(self.prefix, GATEWAYS, self.gateway_id, leaf)

    def filters(self) -> list[str]:
        levels = [escape(rig) for rig in self.rigs] or ["+"]
        inputs = [f"{level}/+/{leaf}" for level in levels for leaf in _INPUTS]
        peers = [f"{FLEET}/+/+", f"{GATEWAYS}/+/rigs", f"{GATEWAYS}/+/status"]
        return [f"{self.prefix}/{levels}" for levels in (*peers, *inputs)]

    def read(self, topic: str, payload: bytes) -> Sequence[Step] | PeerNews:
        rig, cell, leaf = parse_cell_topic(self.prefix, topic) or ("", "", "")
        if rig == GATEWAYS and leaf not in _INPUTS:
            return PeerNews(cell, leaf, payload)
        try:
            if rig == FLEET:
                return self._lesson(cell, leaf, payload)
            if leaf not in _INPUTS or (self.rigs and rig not in self.rigs):
                # Left in the session from a time when we served other topics.
                return []
            if leaf == "cycle":
                return [decode_measurement(payload, rig, cell)]
            if leaf == "sample":
                return decode_readings(payload, rig, cell)
            return [CurveWanted(check_name("rig", rig), check_name("cell", cell))]
        except InputError as error:
            if rig != FLEET and 0 < len(rig) <= MAX_NAME_CHARS and 0 < len(cell) <= MAX_NAME_CHARS:
                return [Notice("rejected", str(error), rig, cell)]
            return [Notice("rejected", f"{error} (topic {topic[:MAX_NAME_CHARS]})", "")]

    def _topic(self, leaf: Leaf, rig: str, cell: str | None) -> str:
        if cell is None:
            return self.own(leaf)
        if leaf == "summary":
            return cell_topic(self.prefix, FLEET, self.gateway_id, cell)
        return cell_topic(self.prefix, rig, cell, leaf)

    def _lesson(self, gateway: str, label: str, payload: bytes) -> list[Step]:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"the summary has {len(payload):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
        if gateway == self.gateway_id:
            return []
        return [Lesson(check_name("gateway", gateway), check_name("label", label), payload)]
