"""A watched folder: the finished cycles of exports that appear, grow, are rewritten or are still half written.

A changed file is read again from the top, since that is right whatever happened to it. What has been handed over is
known by its content, so a test is one cell and gives each cycle once, under whatever names it is exported.
"""

from firmware_bridge.files.watch.settings import WatchSettings
from firmware_bridge.files.watch.source import FolderSource

__all__ = ["FolderSource", "WatchSettings"]
