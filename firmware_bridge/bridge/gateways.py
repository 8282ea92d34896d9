"""What a sender knows of the gateways on its broker, and so what it may take as proof that a message is safe."""

import time
from enum import Enum, auto

from firmware_bridge.contract.receipts import Claim, Receipt, read_claim
from firmware_bridge.contract.topics import GATEWAYS, ONLINE, parse_cell_topic

_CLAIM_GRACE_S = 1.0
"""A gateway's claim comes with its status. One that is so much later is being withheld from us."""
_MAX_GATEWAYS = 10_000


class Service(Enum):
    """How a rig is served."""

    RECEIPTS = auto()
    NO_RECEIPTS = auto()
    """By a gateway that is online, but gives none, or none that the access list lets us read."""
    AWAY = auto()
    UNKNOWN = auto()
    """No gateway has been heard of. Some brokers tell of one only when it next connects or answers."""


class Gateways:
    """Serves one connection."""

    def __init__(self, prefix: str) -> None:
        self.filters = [f"{prefix}/{GATEWAYS}/+/rigs", f"{prefix}/{GATEWAYS}/+/status"]
        self._prefix = prefix
        self._claims: dict[str, Claim] = {}
        self._online_since: dict[str, float | None] = {}
        self._receipts_by: dict[str, str] = {}

    @property
    def is_in_doubt(self) -> bool:
        recently = time.monotonic() - _CLAIM_GRACE_S
        return any(since and since > recently for name, since in self._online_since.items() if name not in self._claims)

    def hear(self, topic: str, payload: bytes) -> bool:
        """Says whether a gateway has said that it is online."""
        _, gateway, leaf = parse_cell_topic(self._prefix, topic) or ("", "", "")
        if len(self._claims) + len(self._online_since) > _MAX_GATEWAYS:
            return False
        if leaf == "rigs":
            self._claims.pop(gateway, None)
            if claim := read_claim(payload):
                self._claims[gateway] = claim
        elif leaf == "status":
            self._online_since[gateway] = time.monotonic() if payload == ONLINE else None
            self._receipts_by = {rig: name for rig, name in self._receipts_by.items() if name != gateway}
        return leaf == "status" and payload == ONLINE

    def note_receipt(self, receipt: Receipt) -> None:
        self._receipts_by[receipt.rig] = receipt.gateway

    def service_of(self, rig: str) -> Service:
        serving = [name for name in self._online_since if self._may_serve(name, rig)]
        online = [name for name in serving if self._online_since[name]]
        if rig in self._receipts_by or any(self._claims[name].receipts for name in online if name in self._claims):
            return Service.RECEIPTS
        return Service.NO_RECEIPTS if online else Service.AWAY if serving else Service.UNKNOWN

    def _may_serve(self, gateway: str, rig: str) -> bool:
        claim = self._claims.get(gateway)
        return claim is None or claim.all_rigs or rig in claim.rigs
