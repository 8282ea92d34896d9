"""Receipts: how a sender learns that a gateway has committed its message. docs/brokers.md describes them.

The request travels in the message itself, so that it passes any broker and MQTT version, and a gateway that gives no
receipts ignores it as it does any unknown key.
"""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from firmware_bridge.contract.limits import MAX_NAME_CHARS
from firmware_bridge.contract.messages import decode_json
from firmware_bridge.contract.records import InputError

_SCHEMA = 1
_Number = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class ReceiptRequest(Struct, frozen=True, omit_defaults=True, gc=False):
    to: Annotated[str, Meta(min_length=1, max_length=MAX_NAME_CHARS)]
    number: _Number
    after: _Number | None = None
    """Asks for order: the sender's previous message for this rig if that has no receipt yet, and otherwise 0."""


class Receipt(Struct, frozen=True, kw_only=True):
    schema: int = _SCHEMA
    gateway: str
    rig: str
    committed: list[int]
    resend: list[int]
    """These came without the message before them, and were not used."""


class Claim(Struct, frozen=True, kw_only=True):
    """What a gateway says of itself."""

    schema: int = _SCHEMA
    store: str
    """Tells apart two gateways that were given one id."""
    all_rigs: bool
    rigs: frozenset[str]
    receipts: bool = False


def with_request(payload: bytes, request: ReceiptRequest) -> bytes:
    """`payload` is a JSON object as `encode` writes it."""
    return b'%b,"receipt":%b}' % (payload[:-1], msgspec.json.encode(request))


def request_in(payload: bytes) -> ReceiptRequest | None:
    """An array of readings has it in its last one. A key of that name with another meaning is no request."""
    if b'"receipt"' not in payload:
        return None
    try:
        message = decode_json(payload)
        return msgspec.convert((message[-1] if isinstance(message, list) else message)["receipt"], ReceiptRequest)
    except (InputError, LookupError, TypeError, UnicodeError, msgspec.ValidationError):
        return None


def read_claim(payload: bytes) -> Claim | None:
    try:
        return msgspec.json.decode(payload, type=Claim)
    except (ValueError, RecursionError):
        return None


def read_receipt(payload: bytes) -> Receipt | None:
    try:
        return msgspec.json.decode(payload, type=Receipt)
    except (ValueError, RecursionError):
        return None
