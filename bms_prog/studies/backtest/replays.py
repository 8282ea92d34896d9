"""Each cell through the engine twice: as the first of its type, and with all the other cells of its type known."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bms_prog.engine import Engine, Settings, review_history
from bms_prog.results import Estimate
from bms_prog.studies.history import Progress, deciding_readings, measurements_by_cell, no_progress
from firmware_bridge.contract.records import Measurement

FLEET, OWN_HISTORY = "fleet", "own_history"
LEAST_READINGS = 5


@dataclass(frozen=True)
class Replayed:
    history: Sequence[Measurement]
    estimates: dict[str, list[Estimate]]
    """One for each measurement, by `FLEET` and `OWN_HISTORY`."""
    life: float | None
    """None unless it has one that can be judged."""

    @property
    def had_fleet(self) -> bool:
        return any(estimate.rul.basis == "fleet" for estimate in self.estimates[FLEET])


def replay_cells(
    measurements: Iterable[Measurement], settings: Settings, progress: Progress = no_progress
) -> Iterator[Replayed]:
    histories = measurements_by_cell(measurements)
    alone, together = Engine(settings), Engine(settings)
    typed = [key for key, history in histories.items() if settings.cell_type or any(m.cell_type for m in history)]
    work = len(typed) + len(histories)
    for done, key in enumerate(typed):
        progress(done, work)
        together.rebuild(*key, histories[key])
    for done, (key, history) in enumerate(histories.items(), len(typed)):
        progress(done, work)
        own = with_fleet = [update.estimate for update in alone.rebuild(*key, history)]
        alone.rebuild(*key, [])
        life = _life(history, settings)
        if together.estimate(*key) and (life or own[-1].spec):
            with_fleet = [update.estimate for update in together.rebuild(*key, history)]
        yield Replayed(history, {FLEET: with_fleet, OWN_HISTORY: own}, life)


def _life(history: Sequence[Measurement], settings: Settings) -> float | None:
    """A test is often stopped at its first reading under the threshold, before the engine could confirm it."""
    review = review_history(history, settings)
    life = review.eol_cycle
    if life is None and review.eol_ah is not None and not review.doubts:
        for cycle, capacity_ah in reversed(deciding_readings(review)):
            if capacity_ah > review.eol_ah:
                break
            life = cycle
    return life if life and sum(m.cycle < life for m in history) >= LEAST_READINGS else None
