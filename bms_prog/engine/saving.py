"""The bytes of a checkpoint. They are a cache, valid only under the stamp of the engine that wrote them."""

import zlib

import msgspec
import numpy as np
from msgspec import Struct

from bms_prog.engine.cell import Cell
from bms_prog.engine.fleet import Seat
from bms_prog.forecast import trail as trails
from bms_prog.results import Estimate
from firmware_bridge.contract.records import InputError


class Part(Struct, array_like=True):
    """A live cell, or with no state one that only teaches."""

    stamp: str
    serial: int
    cell_type: str | None
    head: bytes
    trail: bytes
    state: bytes | None = None
    estimate: Estimate | None = None
    warned: int = 0


def pack(stamp: str, seat: Seat, cell: Cell | None) -> bytes:
    trail = seat.trail[: int(seat.head[trails.LENGTH])]
    part = Part(stamp, seat.serial, seat.fleet.cell_type, seat.head.tobytes(), trail.tobytes())
    if cell:
        part.state, part.estimate, part.warned = cell.state.tobytes(), cell.estimate, cell.warned
    body = msgspec.msgpack.encode(part)
    return zlib.crc32(body).to_bytes(4) + body


def unpack(stamp: str, key: str, data: bytes) -> Part:
    if zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
        raise InputError(f"the saved state of {key} is damaged")
    try:
        part = msgspec.msgpack.decode(data[4:], type=Part)
    except msgspec.DecodeError:
        part = None
    if part is None or part.stamp != stamp:
        raise InputError(f"the state of {key} was saved by another version or under other settings: replay instead")
    return part


def fill(seat: Seat, part: Part) -> None:
    trail = np.frombuffer(part.trail, dtype=np.float32).reshape(-1, trails.WIDTH)
    seat.head[:], seat.trail[: len(trail)] = np.frombuffer(part.head), trail
