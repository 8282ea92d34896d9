"""Which topics a gateway uses, and what a message on each of them means."""

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple

from bms_prog.history.steps import CurveWanted, Lesson, Step
from bms_prog.store.outbox import Leaf
from firmware_bridge.contract.limits import MAX_MESSAGE_BYTES, MAX_NAME_CHARS
from firmware_bridge.contract.messages import check_name, decode_json, decode_measurement, decode_readings
from firmware_bridge.contract.records import InputError, Notice
from firmware_bridge.contract.topics import FLEET, GATEWAYS, cell_topic, escape, parse_cell_topic, parse_split_topic

INPUTS = ("cycle", "sample", "get_curve")
_MAX_DOTS = 8
"""In the names of a rig and a cell together, on a broker that splits topics at dots."""


class Address(NamedTuple):
    """The levels of a topic. In the gateways' own topics, a gateway's id stands for the cell."""

    rig: str = ""
    cell: str = ""
    leaf: str = ""


class Routes:
    def __init__(self, prefix: str, gateway_id: str, rigs: Sequence[str]) -> None:
        self.prefix, self.gateway_id, self.rigs = prefix, gateway_id, tuple(rigs)
        self.topic = functools.lru_cache(maxsize=4096)(self._topic)

    def own(self, leaf: str) -> str:
        return cell_topic(self.prefix, GATEWAYS, self.gateway_id, leaf)

    def filters(self, splits_dots: bool = False) -> list[str]:
        """RabbitMQ takes a dot for a slash, so that there one name can fill several levels."""
        levels = [escape(rig) for rig in self.rigs] or ["+"]
        ends = [(FLEET, "+"), (GATEWAYS, "rigs"), (GATEWAYS, "status")]
        ends += [(level, leaf) for level in levels for leaf in INPUTS]
        depths = range(1, 2 + _MAX_DOTS * splits_dots)
        return [f"{self.prefix}/{first}/{'+/' * depth}{last}" for depth in depths for first, last in ends]

    def address(self, topic: str, payload: bytes) -> Address:
        if whole := parse_cell_topic(self.prefix, topic):
            return Address(*whole)
        if (split := parse_split_topic(self.prefix, topic)) is None:
            return Address()
        (first, *rest), leaf = split
        if first == FLEET:
            return Address(FLEET, *_part(".".join([*rest, leaf]), [self.gateway_id]))
        names = ".".join([first, *rest])
        return Address(*_part(names, [*_stated_rig(payload, names), *self.rigs]), leaf)

    def serves(self, address: Address) -> bool:
        """Other input may be left in the session from a time when we served other topics."""
        is_ours = address.rig in self.rigs if self.rigs else address.rig not in (GATEWAYS, FLEET)
        return is_ours and address.leaf in INPUTS

    def read(self, address: Address, payload: bytes) -> Sequence[Step]:
        """For a summary, or for input that we serve."""
        rig, cell, leaf = address
        try:
            if rig == FLEET:
                return self._lesson(cell, leaf, payload)
            if leaf == "cycle":
                return [decode_measurement(payload, rig, cell)]
            if leaf == "sample":
                return decode_readings(payload, rig, cell)
            return [CurveWanted(check_name("rig", rig), check_name("cell", cell))]
        except InputError as error:
            if rig != FLEET and 0 < len(rig) <= MAX_NAME_CHARS and 0 < len(cell) <= MAX_NAME_CHARS:
                return [Notice("rejected", str(error), rig, cell)]
            return [Notice("rejected", f"{error} (topic {cell_topic(self.prefix, *address)[:MAX_NAME_CHARS]})", "")]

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


def _part(names: str, firsts: Sequence[str]) -> tuple[str, str]:
    """Two names with a dot between, of which either may hold dots. The first has none, unless it is among `firsts`."""
    first = next((name for name in firsts if names.startswith(f"{name}.")), names.partition(".")[0])
    return first, names[len(first) + 1 :]


def _stated_rig(payload: bytes, names: str) -> list[str]:
    """The bridge and `replay` name the cell in the message too, which shows where the rig's name ends."""
    with contextlib.suppress(InputError, LookupError, TypeError):
        if names.endswith(ending := f".{decode_json(payload)['cell']}"):
            return [names.removesuffix(ending)]
    return []
