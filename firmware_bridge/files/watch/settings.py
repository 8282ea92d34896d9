"""A `[[watch]]` table of the configuration."""

import sys
import zlib
from pathlib import Path

from firmware_bridge.contract.records import InputError
from firmware_bridge.files.settings import ReadOptions


class WatchSettings(ReadOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    folder: str
    pattern: str = "*"
    """Which files to read. `**/*.csv` includes subfolders."""
    poll_s: float = 2.0
    read_copy: bool = sys.platform == "win32"
    """Windows lets nobody move a file over one that is open, and copying it is far quicker than reading it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.poll_s <= 86400:
            raise InputError("poll_s must be above 0 and at most 86400")
        pattern = Path(self.pattern)
        if not pattern.parts or pattern.anchor or any("**" in part and part != "**" for part in pattern.parts):
            raise InputError(f"pattern must look like *.csv or **/*.csv, not {self.pattern!r}")

    @property
    def path(self) -> Path:
        return Path(self.folder).expanduser().absolute()

    @property
    def selection(self) -> str:
        """A digest of what tells this table from another on the same folder and rig."""
        chosen = (self.pattern, self.sheet, self.cell, self.cell_pattern, sorted(self.columns.items()))
        return f"{zlib.crc32(ascii(chosen).encode()):08x}"
