"""Topics of cells, in which any name is one harmless level.

Characters that MQTT reserves or forbids are percent-encoded. A `%` is encoded only where it would be misread, so
`escape` and `unescape` undo each other in both orders: a reply always goes to the level that its sender used.
"""

import re
from urllib.parse import quote, unquote

from firmware_bridge.contract.records import InputError

DEFAULT_PREFIX = "bms"
# Levels that stand where a rig's name would.
GATEWAYS, FLEET, BRIDGES = "_gateway", "_fleet", "_bridge"
RESERVED_RIGS = (GATEWAYS, FLEET, BRIDGES)
ONLINE, OFFLINE = b"online", b"offline"

_NON_CHARACTERS = [*range(0xFDD0, 0xFDF0), *(plane << 16 | last for plane in range(17) for last in (0xFFFE, 0xFFFF))]
_FORBIDDEN = "+#" + "".join(map(chr, [*range(0x20), *range(0x7F, 0xA0), *_NON_CHARACTERS]))
_CODES = "|".join(quote(character, safe="")[1:] for character in "/" + _FORBIDDEN)
_TO_ESCAPE = re.compile(f"[/{re.escape(_FORBIDDEN)}]|%(?=(?:25)*+(?:{_CODES}))")
_TO_UNESCAPE = re.compile(f"%25(?=(?:25)*+(?:{_CODES}))|%(?:{_CODES})")


def escape(name: str) -> str:
    return _TO_ESCAPE.sub(lambda match: quote(match[0], safe=""), name)


def unescape(level: str) -> str:
    return _TO_UNESCAPE.sub(lambda match: unquote(match[0]), level) if "%" in level else level


def cell_topic(prefix: str, rig: str, cell: str, leaf: str) -> str:
    return f"{prefix}/{escape(rig)}/{escape(cell)}/{leaf}"


def bridge_topic(prefix: str, bridge_id: str, leaf: str) -> str:
    return cell_topic(prefix, BRIDGES, bridge_id, leaf)


def receipt_topic(prefix: str, sender: str) -> str:
    """It has five levels, so that no filter for a cell's topics matches it."""
    return f"{prefix}/{GATEWAYS}/receipt/for/{escape(sender)}"


def parse_cell_topic(prefix: str, topic: str) -> tuple[str, str, str] | None:
    """The rig, cell and leaf of a topic, or None if it is not a cell's topic under this prefix."""
    head, *levels = topic.rsplit("/", 3)
    if head != prefix or len(levels) != 3:
        return None
    return unescape(levels[0]), unescape(levels[1]), levels[2]


def parse_split_topic(prefix: str, topic: str) -> tuple[list[str], str] | None:
    """For a broker that turns each `.` into `/`: the pieces of rig and cell together, and the leaf."""
    start = prefix.replace(".", "/") + "/"
    *pieces, leaf = topic.removeprefix(start).split("/")
    return ([unescape(piece) for piece in pieces], leaf) if topic.startswith(start) and len(pieces) > 1 else None


def check_prefix(prefix: str) -> None:
    """A prefix may have several levels, such as `lab2/bms`."""
    if prefix.startswith("$") or "" in prefix.split("/") or any(character in _FORBIDDEN for character in prefix):
        raise InputError(
            f"the topic prefix {prefix!r} cannot be used: it may not start with $, "
            "or hold an empty level, +, # or a control character"
        )
