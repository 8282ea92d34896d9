"""Reading files for `replay` and `import`, and telling the user what was wrong with them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from bms_prog.cli.common.gateway_options import checked_name
from bms_prog.cli.common.progress import note, progress
from firmware_bridge.config.options import combined
from firmware_bridge.contract.records import InputError, Measurement, Notice
from firmware_bridge.files import ReadOptions, read_cycles

if TYPE_CHECKING:
    from bms_prog.results import Event

NO_CYCLES = "no finished cycle was found; `bms-prog cycles FILE` shows what is read from a file"

_SHOWN_OF_A_KIND = 5
_PART_OF_AGEING = frozenset({"regeneration", "step", "knee", "end_of_life", "verdict"})
"""No trouble. The first few verdicts would even mislead, since later ones may take them back."""

file_arguments = combined(
    click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path(path_type=Path)),
    click.option("--rig", metavar="NAME", callback=checked_name, help="For rows that name none.  [default: local]"),
)


def read_files(files: Sequence[Path], options: ReadOptions, rig: str | None) -> Iterator[Measurement | Notice]:
    """Raises InputError at the end if no file held a cycle."""
    first_file: dict[tuple[str, str], Path] = {}
    for path in files:
        with progress(f"Reading {path.name}") as advance:
            for item in read_cycles(path, replace(options, rig=rig) if rig else options, progress=advance):
                if isinstance(item, Measurement):
                    earlier = first_file.setdefault((item.rig, item.cell), path)
                    if earlier is not path and earlier.name == path.name:
                        first_file[item.rig, item.cell] = path
                        note(
                            f"{earlier} and {path} are both read as the cell {item.cell}. "
                            "If they are two cells, rename one, or give each alone with --cell-name."
                        )
                yield item
    if not first_file:
        raise InputError(NO_CYCLES)


class Remarks:
    """Trouble with the input, on standard error: the first few of each kind, then how many more there were."""

    def __init__(self, show_all: bool = False) -> None:
        self.counts: Counter[str] = Counter()
        self._show_all = show_all

    def add(self, event: "Event | Notice") -> None:
        from bms_prog.gateway.event_log import describe

        if self._show_all or event.kind not in _PART_OF_AGEING:
            self.counts[event.kind] += 1
            if self._show_all or self.counts[event.kind] <= _SHOWN_OF_A_KIND:
                note(describe(event))

    def measurements(self, items: Iterator[Measurement | Notice]) -> Iterator[Measurement]:
        for item in items:
            if isinstance(item, Notice):
                self.add(item)
            else:
                yield item

    def finish(self, advice: str = "") -> None:
        hidden = [f"{n - _SHOWN_OF_A_KIND:,} {kind}" for kind, n in self.counts.items() if n > _SHOWN_OF_A_KIND]
        if hidden and not self._show_all:
            note(f"Further events: {', '.join(hidden)}. {advice}".strip())
