"""The other gateways on the broker, as their retained messages show them, and whether they claim our rigs."""

import msgspec
from msgspec import Struct

from bms_prog.broker.routes import PeerNews
from bms_prog.results import SCHEMA
from firmware_bridge.contract.topics import ONLINE

_MAX_PEERS = 10_000


class Claim(Struct, frozen=True, kw_only=True):
    schema: int = SCHEMA
    store: str
    """Tells apart two gateways that were given one id."""
    all_rigs: bool
    rigs: frozenset[str]


class Peers:
    def __init__(self, gateway_id: str, claim: Claim) -> None:
        self.claim = claim
        self._id = gateway_id
        self._claims: dict[str, Claim] = {}
        self._online: set[str] = set()
        self._has_claimed = False
        self._has_twin = False

    def payload(self) -> bytes:
        return msgspec.json.encode(self.claim, order="deterministic")

    def forget(self) -> None:
        """A new connection brings the retained messages again."""
        self._claims.clear()
        self._online.clear()
        self._has_twin = False

    def note(self, news: PeerNews) -> None:
        if news.leaf == "status":
            self._online.discard(news.gateway)
            if news.payload == ONLINE and len(self._online) < _MAX_PEERS:
                self._online.add(news.gateway)
            return
        self._claims.pop(news.gateway, None)
        try:
            claim = msgspec.json.decode(news.payload, type=Claim)
        except (ValueError, RecursionError):
            return
        if news.gateway == self._id:
            # Before our own claim has come back, another under our id is only that of a store since replaced.
            self._has_twin |= self._has_claimed and claim.store != self.claim.store
            self._has_claimed |= claim.store == self.claim.store
        elif len(self._claims) < _MAX_PEERS:
            self._claims[news.gateway] = claim

    def conflicts(self) -> list[str]:
        found = [
            f"Gateways {self._id} and {gateway} both claim {shared}: give each its own with --rig."
            for gateway, claim in self._claims.items()
            if gateway in self._online and (shared := _shared(self.claim, claim))
        ]
        if self._has_twin:
            found.append(
                f"Another gateway also has the id {self._id}, so each keeps cutting the other off: change --id."
            )
        return found


def _shared(ours: Claim, theirs: Claim) -> str:
    if ours.all_rigs and theirs.all_rigs:
        return "every rig"
    rigs = theirs.rigs if ours.all_rigs else ours.rigs if theirs.all_rigs else ours.rigs & theirs.rigs
    return f"rig {', '.join(sorted(rigs)[:10])}" if rigs else ""
