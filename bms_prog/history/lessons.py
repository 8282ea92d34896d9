"""What finished cells teach, ours and other gateways': the same in the store, in the engine and on the broker."""

from collections.abc import Callable

import msgspec

from bms_prog.engine import Engine
from bms_prog.results import Summary
from bms_prog.store.outbox import Message
from bms_prog.store.standing import fleet_spellings
from bms_prog.store.tables import OWN, Store
from firmware_bridge.contract.limits import MAX_CELLS
from firmware_bridge.contract.records import InputError


class Lessons:
    def __init__(self, store: Store, publish: Callable[[Message], None]) -> None:
        self._store, self._publish = store, publish
        self._types = store.summary_types()
        self._spellings: dict[str, str] | None = None

    @property
    def spellings(self) -> dict[str, str]:
        if self._spellings is None:
            self._spellings = fleet_spellings(self._types.values())
        return self._spellings

    def share(self, label: str, summary: Summary | None) -> None:
        """One of our own. None withdraws it."""
        message = Message("summary", "", label, summary)
        self._note_type(label, summary)
        if self._store.summaries_of(label).get(OWN, b"") != (payload := message.payload()):
            self._store.set_summary(OWN, label, payload)
            self._publish(message)

    def learn(self, engine: Engine, gateway: str, label: str, payload: bytes) -> bool:
        """Another gateway's; an empty payload withdraws it. Our own goes first. Gives whether anything changed."""
        known = self._store.summaries_of(label)
        if known.get(gateway, b"") == payload or OWN in known:
            return False
        if payload and not known and len(self._types) >= MAX_CELLS:
            raise InputError(f"the fleet already holds its limit of {MAX_CELLS:,} finished cells")
        others = [summary for source, summary in known.items() if source != gateway]
        summary = _decode(payload or others[0]) if payload or others else None
        if summary:
            engine.learn(label, summary)
        else:
            engine.unlearn(label)
        self._note_type(label, summary)
        self._store.set_summary(gateway, label, payload)
        return True

    def relearn(self, engine: Engine) -> None:
        """Teach a new engine those of other gateways."""
        for gateway, label, summary in self._store.foreign_summaries():
            try:
                engine.learn(label, _decode(summary))
            except InputError:
                self._store.set_summary(gateway, label, b"")

    def forget(self, engine: Engine, label: str) -> None:
        """A test's own record replaces whatever the fleet had under its label."""
        engine.unlearn(label)
        for gateway in self._store.summaries_of(label).keys() - {OWN}:
            self._store.set_summary(gateway, label, b"")

    def _note_type(self, label: str, summary: Summary | None) -> None:
        self._spellings = None
        self._types.pop(label, None)
        if summary:
            self._types[label] = summary.cell_type


def _decode(payload: bytes) -> Summary:
    try:
        return msgspec.json.decode(payload, type=Summary)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a summary of a cell: {error}") from None
