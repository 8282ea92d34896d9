"""Everything that `bms-bridge` can be told. docs/bridge.md describes each key."""

import socket
from pathlib import Path
from typing import Annotated

from msgspec import Meta, field

from firmware_bridge.config.shared import SharedConfig, state_home
from firmware_bridge.contract.messages import check_name


class BridgeConfig(SharedConfig, frozen=True, kw_only=True, forbid_unknown_fields=True):
    rig: str | None = None
    spool: Path = field(default_factory=lambda: state_home() / "bms-bridge")
    spool_limit_mb: Annotated[int, Meta(ge=1, le=10**6)] = 1000
    trust_broker: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rig is not None:
            check_name("rig", self.rig)

    @property
    def name(self) -> str:
        return self.id or socket.gethostname()
