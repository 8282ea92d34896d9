"""Bytes to whole lines, and the optional checksum and sequence number around a line.

    payload                    plain
    payload*CRC                checked: CRC is the CRC-32 of all before the star, as eight hexadecimal digits
    @SEQUENCE payload*CRC      checked, and answered by `ACK SEQUENCE CRC` once it is stored

The answer repeats the checksum, so that it cannot be taken for that of another line with the same number.
"""

import re
import zlib
from typing import NamedTuple

from firmware_bridge.contract.limits import MAX_LINE_BYTES
from firmware_bridge.contract.messages import encode
from firmware_bridge.contract.records import InputError, Measurement, Reading

_LINE_END = re.compile(rb"[\r\n]+")
_CHECKSUM = re.compile(rb"\*([0-9A-Fa-f]{8})")
_SEQUENCE = re.compile(rb"@(\d{1,10}) ")


class Frame(NamedTuple):
    payload: bytes
    checked: bool = False
    acknowledgement: bytes | None = None


class DamagedLineError(InputError):
    def __init__(self, will_be_resent: bool) -> None:
        super().__init__("its checksum is wrong or missing")
        self.will_be_resent = will_be_resent


class LineSplitter:
    """Gives a line only once its end has arrived. An overlong one is cut just past the limit."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        pieces = _LINE_END.split(data)
        pieces[0] = self.unfinished + pieces[0]
        *lines, self.unfinished = (piece[: MAX_LINE_BYTES + 1] for piece in pieces)
        return [line for line in lines if line]


def unframe(line: bytes) -> Frame:
    """Raises DamagedLineError if the line bears the marks of a checked one, and does not check."""
    body, checksum = line[:-9], _CHECKSUM.fullmatch(line[-9:])
    sequence = _SEQUENCE.match(line)
    if checksum is None and sequence is None:
        return Frame(line)
    if checksum is None or int(checksum[1], 16) != zlib.crc32(body):
        raise DamagedLineError(will_be_resent=sequence is not None)
    if sequence is None:
        return Frame(body, checked=True)
    return Frame(body[sequence.end() :], True, b"ACK %s %s\n" % (sequence[1], checksum[1]))


def frame(payload: bytes, sequence: int | None = None) -> bytes:
    """A checked line. With a sequence number it asks for an acknowledgement."""
    body = payload if sequence is None else b"@%d %s" % (sequence, payload)
    return b"%s*%08X\n" % (body, zlib.crc32(body))


def encode_line(record: Measurement | Reading) -> bytes:
    """The record as a checked line, ready to write to a port."""
    return frame(encode(record))
