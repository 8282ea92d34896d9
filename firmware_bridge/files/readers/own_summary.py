"""The cycler's own list of cycles, beside its samples, as a witness to the cycles that were built from them."""

from contextlib import suppress
from dataclasses import replace

from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.cycles import Witness
from firmware_bridge.files.readers.summaries import SummaryReader
from firmware_bridge.files.tables.layout import Layout
from firmware_bridge.files.tables.table import Warnings

_NAME = "cycles against the cycler's summary"
_AGREES = 0.02
"""Of the total. A summary is rounded, and counts pulses."""


class OwnSummary:
    def __init__(self, layout: Layout, is_growing: bool) -> None:
        layout.table = replace(layout.table, warnings=Warnings())  # Nothing is read from it, so its faults are moot.
        self._layout, self._is_growing = layout, is_growing
        self._cycles, self._total_ah = 0, 0.0
        self.witnesses: list[Witness] = []

    def note(self, measurement: Measurement) -> None:
        self._cycles += 1
        self._total_ah += measurement.capacity_ah

    def compare(self, has_numbers: bool) -> str | None:
        """What is amiss, if anything is. Samples with cycle numbers have had their boundaries checked by those."""
        cycles, total_ah, largest_ah = 0, 0.0, 0.0
        with suppress(InputError):
            for item in SummaryReader(self._layout, "summary", None).read(None):
                if not isinstance(item, Notice):
                    capacity_ah = (item if isinstance(item, Measurement) else item.measurement).capacity_ah
                    cycles, total_ah, largest_ah = cycles + 1, total_ah + capacity_ah, max(largest_ah, capacity_ah)
        if not cycles:
            return None
        # A summary may lack the cycle in progress. A growing file's is not built yet, and the next may be listed.
        leeway = 2 if self._is_growing else self._cycles == cycles + 1
        agrees = abs(total_ah - self._total_ah) <= _AGREES * total_ah + leeway * largest_ah
        agrees = agrees and (has_numbers or abs(cycles - self._cycles) <= leeway)
        detail = f"it has {total_ah:.4g} Ah in {cycles:,} cycles"
        detail += f", and the samples {self._total_ah:.4g} Ah in {self._cycles:,}"
        self.witnesses = [Witness(_NAME, agrees, detail)]
        if agrees:
            return None
        label = self._layout.table.label
        return f"the file's own summary disagrees: {detail}; the samples are used" + (
            f", and --sheet {label!r} reads the summary" if "sheet" in self._layout.table.container else ""
        )
