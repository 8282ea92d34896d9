"""What a running gateway shows of itself. Times are Unix seconds on the gateway's clock."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from bms_prog.history.corrections import Correction
from bms_prog.history.counters import Counters
from bms_prog.results import Curve, Estimate, Explanation, Summary
from bms_prog.store.cell_test import State
from bms_prog.store.rows import CyclePoint, DischargeCurve, ImportRow, TimedEvent
from bms_prog.store.standing import Activity
from bms_prog.store.traits import Traits
from firmware_bridge.contract.records import Measurement
from firmware_bridge.sources.interface import SourceStatus


class CellRow(Struct, frozen=True, kw_only=True, gc=False):
    """One test of a cell."""

    estimate: Estimate
    """Its rig and cell open the test. An earlier test under a name is called like `A (test 1)`."""
    test_id: int = 0
    number: int = 1
    state: State = "live"
    activity: Activity = "busy"
    """Of its channel. A test that is not live leaves it free."""
    stopped_at: float | None = None
    """When a stopped test last cycled."""
    hints: tuple[str, ...] = ()
    """Sentences on what the user could tell us for a better forecast."""
    teaches: bool = True
    import_id: int | None = None
    last_seen: float
    interval_s: float | None
    """The usual time between its measurements: by their timestamps, or without any by their arrival."""
    cycle_s: float | None = None
    """The same for one cycle, which is shorter if measurements skip cycles."""
    sparkline: Sequence[float]
    """Thinned, screened capacities in Ah, oldest first. Only a live test has them."""
    sparkline_cycles: Sequence[float]
    """The cycle of each, which are not evenly spaced."""
    rejected: int
    kept_aside: int
    """Measurements that conflict with its record."""
    last_rejected: float | None = None
    """When input was last rejected or kept aside."""
    restarted: bool
    """Its counter restarted, and the estimate stands still until `bms-prog cell` says how to go on."""


class CellDetail(Struct, frozen=True, kw_only=True):
    row: CellRow
    points: list[CyclePoint]
    events: list[TimedEvent]
    """Newest first."""
    curve: Curve | None
    fleet: list[Summary]
    curves: list[DischargeCurve] = []
    """A few along its life, oldest first, from the series that decides its life if that has any."""
    explanation: Explanation | None = None
    """Similar cells are named as their rows are, unless another gateway tested them."""
    corrections: Traits = {}
    """What the user set."""
    traits: Traits = {}
    """All that is stated for it, by whatever has precedence."""


class Progress(Struct, frozen=True):
    step: str
    done: int = 0
    total: int = 0
    """0 where the length of the step is not known."""


class SheetStatus(Struct, frozen=True, kw_only=True):
    name: str
    is_watched: bool
    """It is the file that `cells` names. Otherwise it was uploaded, and may be replaced."""
    rows: int
    read_at: float | None
    """When the one in force was read."""
    problem: str | None
    """Why the file as it now is cannot be used."""


class GatewayStatus(Struct, frozen=True, kw_only=True):
    id: str
    prefix: str
    rigs: tuple[str, ...]
    """Empty when every rig is served."""
    started: float
    broker: str
    """Its address as mqtt[s]://HOST:PORT, without credentials."""
    broker_embedded: bool
    broker_connected: bool
    sources: list[SourceStatus]
    counters: Counters
    queue_depth: int
    """Input that waits to be stored."""
    unpublished: int
    """Stored messages that the broker has not confirmed."""
    problems: list[str]
    """Why the gateway cannot do its job; empty when it is healthy."""
    starting: Progress | None = None
    """While it compiles or works forecasts out again. Input is stored meanwhile, and rows show stored estimates."""
    sheet: SheetStatus | None = None


class GatewayView(Protocol):
    """Safe to call from any thread. A change raises InputError if it is refused, and returns once the rows show it."""

    state: Path
    """The folder of the store."""

    def cells(self) -> list[CellRow]:
        """The live tests. A row is the same object until its test changes."""

    def tests(self) -> list[CellRow]:
        """Every test with a forecast: live, retired, imported and removed."""

    def revision(self) -> int:
        """Grows when a row changed or an event happened."""

    def detail(self, rig: str, cell: str) -> CellDetail | None:
        """Of any test, by the name in its row."""

    def detail_of(self, test_id: int) -> CellDetail | None:
        """A test's name changes when another takes its channel. Its id never does."""

    def export_csv(self, rig: str, cell: str) -> Iterator[str]:
        """Lines as `bms-prog export` writes them; only the header for an unknown cell."""

    def events(self, most: int) -> list[TimedEvent]:
        """Newest first, with those that concern no cell."""

    def status(self) -> GatewayStatus: ...

    def imports(self) -> list[ImportRow]:
        """Newest first."""

    def edit(self, *corrections: Correction) -> str:
        """Make all of them or none. Gives a line for each that says what was done."""

    def keep(self, measurements: Iterable[Measurement], *, running: bool, traits: Traits, source: str) -> ImportRow:
        """Import them, with `traits` for cells that state none. If all was stored already, the id is 0."""

    def sheet(self) -> list[dict[str, object]]:
        """The rows of the cell sheet in force, by the names of their columns."""

    def listed(self, rig: str, cell: str) -> Traits:
        """What that sheet says of a cell."""

    def replace_sheet(self, path: Path, name: str) -> str:
        """Put this cell sheet in force, also after a restart. Refused where `cells` names a file."""
