"""What was understood of an uploaded file, gathered in bounded memory. Field names are JSON keys."""

from msgspec import Struct

from firmware_bridge.contract.records import RULES, STICKING, InputError, Measurement, Notice
from firmware_bridge.files import Account, ReadOptions, Unfinished, finished_only

MAX_CELLS = 2000
MAX_CYCLES = 500_000

_NOTICES = 20
_ACCOUNTS = 20
_FADE_POINTS = 64
_LARGER = "Split it, or load it with `bms-prog import`"


class CellPreview(Struct):
    rig: str
    cell: str
    first_cycle: int
    last_cycle: int = 0
    cycles: int = 0
    last_ah: float = 0.0
    last_timestamp: float | None = None
    traits: dict[str, object] = {}
    """What the file states of the cell."""
    listed: dict[str, object] = {}
    """What the cell sheet does."""
    fade: list[tuple[int, float]] = []
    """Cycle and capacity, at every `fade_step` measurements."""
    fade_step: int = 1

    def take(self, measurement: Measurement) -> None:
        if self.cycles % self.fade_step == 0:
            self.fade.append((measurement.cycle, measurement.capacity_ah))
            if len(self.fade) > _FADE_POINTS:
                self.fade, self.fade_step = self.fade[::2], 2 * self.fade_step
        self.cycles += 1
        self.first_cycle = min(self.first_cycle, measurement.cycle)
        if measurement.cycle >= self.last_cycle:
            self.last_cycle, self.last_ah = measurement.cycle, measurement.capacity_ah
            self.last_timestamp = measurement.timestamp
        self.traits |= {name: value for name in STICKING if (value := getattr(measurement, name)) is not None}


class Preview(Struct, kw_only=True, dict=True):
    id: str
    name: str
    bytes: int
    options: ReadOptions
    problem: str | None = None
    """Why nothing of it can be kept."""
    cycles: int = 0
    cells: list[CellPreview] = []
    fields: list[str] = []
    """Those of a measurement that any cycle has."""
    accounts: list[Account] = []
    notices: list[Notice] = []
    """The first few."""
    notice_count: int = 0

    def __post_init__(self) -> None:
        self._by_name: dict[tuple[str, str], CellPreview] = {}
        self._unseen = list(RULES)

    def take(self, item: Measurement | Unfinished | Notice | Account) -> None:
        if isinstance(item, Measurement):
            self._take_cycle(item)
        elif isinstance(item, Account):
            self.accounts = [*self.accounts, item][:_ACCOUNTS]
        elif isinstance(notice := finished_only(item), Notice):
            self.notices = [*self.notices, notice][:_NOTICES]
            self.notice_count += 1

    def finish(self) -> None:
        if not self.cycles:
            raise InputError(f"{self.name} holds no finished cycle")
        self.cells = list(self._by_name.values())
        self.fields = [name for name in RULES if name not in self._unseen]

    def refuse(self, problem: str) -> None:
        self.problem, self.cycles = problem, 0

    def _take_cycle(self, measurement: Measurement) -> None:
        name = (measurement.rig, measurement.cell)
        if name not in self._by_name:
            if len(self._by_name) == MAX_CELLS:
                raise InputError(f"an upload may hold {MAX_CELLS:,} cells at most. {_LARGER}")
            self._by_name[name] = CellPreview(*name, first_cycle=measurement.cycle)
        if self.cycles == MAX_CYCLES:
            raise InputError(f"an upload may hold {MAX_CYCLES:,} cycles at most. {_LARGER}")
        self.cycles += 1
        self._by_name[name].take(measurement)
        self._unseen = [field for field in self._unseen if getattr(measurement, field) is None]
