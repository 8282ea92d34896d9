"""A `[[serial]]` table of the configuration."""

import re
from typing import Literal

from msgspec import Struct

from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.serial.pattern import compile_pattern

DEFAULT_BAUD = 115200


class SerialSettings(Struct, frozen=True, forbid_unknown_fields=True):
    port: str
    """A device, such as /dev/ttyUSB0 or COM3, or any pyserial URL."""
    baud: int = DEFAULT_BAUD
    rig: str | None = None
    cell: str = "cell"
    """For lines that name none."""
    pattern: str | None = None
    lines: Literal["auto", "cycles", "readings"] = "auto"
    require_checksum: bool = False
    data_format: str = "8N1"
    dtr: bool | None = None
    """The level of DTR and RTS. None chooses the one that spares the board a reset on this system."""
    exclusive: bool = True
    """False lets another program hold the port open. It must not read."""

    def __post_init__(self) -> None:
        if not self.port:
            raise InputError("the serial port's name is empty")
        if not 0 < self.baud < 2**31:
            raise InputError(f"baud must be a rate such as 9600 or 115200, not {self.baud}")
        if not re.fullmatch("[78][NEO][12]", self.data_format):
            raise InputError(f"data_format must look like 8N1 or 7E2, not {self.data_format!r}")
        check_name("cell", self.cell)
        if self.rig is not None:
            check_name("rig", self.rig)
        if self.pattern is not None:
            compile_pattern(self.pattern)
