"""What was understood of a table, for a person."""

from msgspec import Struct

from firmware_bridge.contract.fields import quote
from firmware_bridge.cycles import Witness


class ColumnUse(Struct, frozen=True):
    role: str
    header: str
    unit: str
    """As it was read, which the witnesses may have corrected. Empty for a column without one."""


class Account(Struct, frozen=True, kw_only=True):
    format: str
    kind: str
    container: str
    columns: list[ColumnUse]
    findings: dict[str, str]
    """How each open question, such as the `sign`, was settled."""
    witnesses: list[Witness]
    cells: list[str]
    cycles: int
    """Unfinished ones too."""
    rejected: int
    warnings: list[str]
    """The first few. Each was also given as a notice."""

    def lines(self) -> list[tuple[str, str]]:
        """A label and a text for each."""
        columns = (f"{use.role} = {quote(use.header)}" + f" in {use.unit}" * bool(use.unit) for use in self.columns)
        found = f"cells {len(self.cells):,}, cycles {self.cycles:,}"
        return [
            ("format", f"{self.format}, {self.kind} ({self.container})"),
            ("columns", ", ".join(columns)),
            *self.findings.items(),
            *(("agrees" if one.agrees else "disagrees", f"{one.name}: {one.detail}") for one in self.witnesses),
            ("found", found + f", rejected {self.rejected:,}" * bool(self.rejected)),
        ]
