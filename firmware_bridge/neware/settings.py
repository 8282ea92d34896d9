"""A `[[neware]]` table of the configuration."""

import re
from typing import Literal

from msgspec import Struct

from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import check_encoding

DEFAULT_PORT = 502


class NewareSettings(Struct, frozen=True, forbid_unknown_fields=True):
    host: str
    port: int = DEFAULT_PORT
    rig: str | None = None
    channels: tuple[str, ...] = ()
    """As device-unit-channel, where any part may be `*`. Empty means all."""
    name_by: Literal["barcode", "channel"] = "barcode"
    poll_s: float = 10.0
    timeout_s: float = 60.0
    history_rows: int = 100_000
    """So much of a test's past is read row by row, which gives curves. The rest comes quickly, step by step."""
    encoding: str | None = None
    """The code page of the BTS's computer, for replies that are not UTF-8."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w:%-]{1,63}(\.[\w%-]{1,63})*\.?", self.host):
            raise InputError(f"the Neware host must be a name or an IP address, not {self.host!r}")
        if not 0 < self.port < 65536:
            raise InputError(f"the Neware port must be from 1 to 65535, not {self.port}")
        if not (0 < self.poll_s <= 86400 and 0 < self.timeout_s <= 86400):
            raise InputError("poll_s and timeout_s must be above 0 and at most a day")
        if self.history_rows < 0:
            raise InputError("history_rows cannot be negative")
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.rig is not None:
            check_name("rig", self.rig)
        for channel in self.channels:
            if not re.fullmatch(r"(\d+|\*)(-(\d+|\*)){2}", channel):
                raise InputError(f"a Neware channel must look like 21-1-4 or 21-1-*, not {channel!r}")


def parse_address(address: str) -> NewareSettings:
    """Settings for HOST, HOST:PORT or [IPV6]:PORT."""
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::(\d{1,9}))?", address)
    if match is None:
        raise InputError(f"the Neware address must look like HOST or HOST:PORT, not {address!r}")
    return NewareSettings(match[1] or match[2], int(match[3] or DEFAULT_PORT))
