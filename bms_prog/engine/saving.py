"""The bytes of a checkpoint. They are a cache, valid only under the stamp of the engine that wrote them."""

import zlib

import msgspec
from msgspec import Struct

from bms_prog.results import Estimate
from bms_prog.schedule import point
from bms_prog.schedule.course import Course
from firmware_bridge.contract.records import InputError


class Part(Struct, array_like=True):
    """A live cell, or with no course one that only teaches."""

    stamp: str
    forecast: bytes
    course: Course | None = None
    estimate: Estimate | None = None
    warned: int = 0


def pack(part: Part) -> bytes:
    body = point.pack(part)
    return zlib.crc32(body).to_bytes(4) + body


def unpack(stamp: str, key: str, data: bytes) -> Part:
    if zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
        raise InputError(f"the saved state of {key} is damaged")
    try:
        part = msgspec.msgpack.decode(data[4:], type=Part, strict=False)
    except msgspec.DecodeError:
        part = None
    if part is None or part.stamp != stamp:
        raise InputError(f"the state of {key} was saved by another version or under other settings: replay instead")
    return part
