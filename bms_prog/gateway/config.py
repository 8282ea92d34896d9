"""Everything that a gateway can be told. docs/configuration.md describes each key."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, field

from bms_prog.history.arrivals import OnRestart
from bms_prog.results import DEFAULT_CONFIDENCE
from firmware_bridge.config.shared import SharedConfig, state_home
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.messages import check_name
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.topics import RESERVED_RIGS

if TYPE_CHECKING:
    from bms_prog.engine import Settings

STATE_VARIABLE = "BMS_PROG_STATE"
TOKEN_VARIABLE = "BMS_PROG_TOKEN"


def default_state() -> Path:
    if chosen := os.environ.get(STATE_VARIABLE):
        return Path(chosen)
    return state_home() / "bms-prog"


class Config(SharedConfig, frozen=True, kw_only=True, forbid_unknown_fields=True):
    state: Path = field(default_factory=default_state)
    rig: str | tuple[str, ...] = ()
    embedded_port: Annotated[int, Meta(ge=0, le=65535)] | None = None
    http: str | None = None
    token_file: str | None = None
    edit_token_file: str | None = None
    notify: tuple[str, ...] = ()
    cells: str | None = None
    home_assistant: bool = False
    sync: Literal["full", "normal", "off"] = "full"
    max_cells: Annotated[int, Meta(ge=1, le=MAX_CELLS)] = MAX_CELLS
    on_restart: OnRestart = "hold"
    nominal_ah: float | None = None
    eol_ah: float | None = None
    eol_fraction: float | None = None
    cell_type: str | None = None
    thresholds: tuple[float, ...] = ()
    warn_cycles: float | None = None
    model: str | None = None
    confidence: float = DEFAULT_CONFIDENCE
    prior_files: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for rig in self.rigs:
            if check_name("rig", rig) in RESERVED_RIGS:
                raise InputError(f"a rig cannot be called {rig}, which the gateway's own topics use")
        if self.eol_ah is not None and self.eol_fraction is not None:
            raise InputError("give eol_ah or eol_fraction, not both")
        if self.broker is not None and self.embedded_port is not None:
            raise InputError("give a broker or a port for the embedded one, not both")
        if self.http not in (None, "off"):
            self.page_address()

    @property
    def rigs(self) -> tuple[str, ...]:
        return (self.rig,) if isinstance(self.rig, str) else tuple(dict.fromkeys(self.rig))

    def page_address(self) -> tuple[str, int]:
        """Host and port, when `http` names them."""
        match = re.fullmatch(r"(?:(?:\[(.+)\]|([^:/]*)):)?(\d{1,5})", self.http or "")
        if match is None or int(match[3]) > 65535:
            raise InputError(f"http must be HOST:PORT or off, not {self.http!r}")
        return match[1] or match[2] or "127.0.0.1", int(match[3])

    def page_token(self) -> str | None:
        if self.token_file is None:
            return os.environ.get(TOKEN_VARIABLE) or None
        try:
            token = Path(self.token_file).read_text(encoding="utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise InputError(f"cannot read the token file {self.token_file}: {error.strerror}") from None
        if not token:
            raise InputError(f"the token file {self.token_file} is empty")
        return token

    def engine_settings(self) -> "Settings":
        # Imported here, so that commands which only read the store start without Numba.
        from bms_prog.engine import Settings
        from bms_prog.estimators.prior import read_prior

        return Settings(
            nominal_ah=self.nominal_ah,
            eol_ah=self.eol_ah,
            eol_fraction=self.eol_fraction,
            cell_type=self.cell_type,
            thresholds=self.thresholds,
            warn_cycles=self.warn_cycles,
            model=self.model,
            confidence=self.confidence,
            priors={cell_type: read_prior(Path(path)) for cell_type, path in self.prior_files.items()},
        )
