"""The other gateways on the broker, as their retained messages show them, and whether they claim our rigs."""

import msgspec

from firmware_bridge.contract.receipts import Claim, read_claim
from firmware_bridge.contract.topics import ONLINE

_MAX_PEERS = 10_000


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

    def note(self, gateway: str, leaf: str, payload: bytes) -> bool:
        """Says whether another gateway has come online."""
        was_online = gateway in self._online
        if leaf == "status":
            self._online.discard(gateway)
            if payload == ONLINE and gateway != self._id and len(self._online) < _MAX_PEERS:
                self._online.add(gateway)
        elif leaf == "rigs":
            self._note_claim(gateway, read_claim(payload))
        return gateway in self._online and not was_online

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

    def _note_claim(self, gateway: str, claim: Claim | None) -> None:
        self._claims.pop(gateway, None)
        if claim and gateway == self._id:
            # Before our own claim has come back, another under our id is only that of a store since replaced.
            self._has_twin |= self._has_claimed and claim.store != self.claim.store
            self._has_claimed |= claim.store == self.claim.store
        elif claim and len(self._claims) < _MAX_PEERS:
            self._claims[gateway] = claim


def _shared(ours: Claim, theirs: Claim) -> str:
    if ours.all_rigs and theirs.all_rigs:
        return "every rig"
    rigs = theirs.rigs if ours.all_rigs else ours.rigs if theirs.all_rigs else ours.rigs & theirs.rigs
    return f"rig {', '.join(sorted(rigs)[:10])}" if rigs else ""
