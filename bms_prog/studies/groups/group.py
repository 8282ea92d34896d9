"""One group: what each of its cells tells, and what follows for cells like them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bms_prog.forecast.verdict import BARRING_DOUBTS
from bms_prog.kernels import Floats
from bms_prog.studies.cells import StudiedCell
from bms_prog.studies.groups.population import DRAWS, Evidence, Forecast, Population, infer
from bms_prog.studies.groups.results import LEVEL, Group, Member, Range, SpecShare, Survival
from firmware_bridge.contract.text import some_names

B10 = 0.1

_TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_FEW_CELLS = 4
_SURVIVAL_POINTS = 40
_SURVIVAL_THINNING = 4
"""A plotted band needs fewer draws than a stated figure, and with all of them takes two thirds of the time."""


@dataclass(frozen=True)
class Median:
    """Draws of a group's median life."""

    draws: Floats
    is_lower_bound: bool


def study_group(name: str, cells: Sequence[StudiedCell], spec_cycles: int | None) -> tuple[Group, Median]:
    specs = Counter(cell.estimate.spec.cycles for cell in cells if cell.estimate.spec)
    spec = spec_cycles or max(specs, key=lambda cycles: (specs[cycles], cycles), default=None)
    members = [_member(cell, spec) for cell in cells]
    population = infer(_evidence(members))
    median, b10 = (population.life(share) if population else _least_life(members, share) for share in (0.5, B10))
    notes = _notes(cells, members, population)
    if len(specs) > 1 and not spec_cycles:
        notes.append(f"Its cells have different specs. The commonest, {spec} cycles, is used.")
    states = Counter(member.state for member in members)
    group = Group(
        name=name,
        finished=states["finished"],
        running=states["running"],
        stopped=states["stopped"],
        median_life=range_of(median, 1, is_lower_bound=not population),
        b10_life=range_of(b10, 1, is_lower_bound=not population),
        spec=_spec_share(members, spec, population) if spec else None,
        survival=_survival(population.thinned(_SURVIVAL_THINNING)) if population else None,
        cells=members,
        notes=notes,
    )
    return group, Median(median, is_lower_bound=not population)


def range_of(draws: Floats, decimals: int, is_lower_bound: bool = False) -> Range:
    value, low, high = np.quantile(draws, [0.5, *_TAILS], method="inverted_cdf").round(decimals).tolist()
    return Range(low=low or None) if is_lower_bound else Range(value, low, high)


def life_of(cell: StudiedCell) -> Range:
    """A stopped cell keeps its last forecast: a test stopped at a verdict was not stopped at random."""
    estimate = cell.estimate
    if cell.state == "finished":
        return Range(estimate.eol_cycle, estimate.eol_cycle, estimate.eol_cycle)
    if BARRING_DOUBTS.intersection(estimate.doubts):
        return Range(low=cell.cycles[-1] if cell.cycles else None)
    rul = estimate.rul
    if estimate.status == "ok" and rul.median is not None and rul.p05 is not None and rul.p95 is not None:
        return Range(*(round(estimate.cycle + left, 1) for left in (rul.median, rul.p05, rul.p95)))
    return Range(low=round(estimate.cycle + (rul.p05 or 0), 1))


def _member(cell: StudiedCell, spec: int | None) -> Member:
    nominal_ah = cell.estimate.nominal_ah
    return Member(
        rig=cell.estimate.rig,
        cell=cell.name,
        test_id=cell.test_id,
        state=cell.state,
        cycle=cell.estimate.cycle,
        life=life_of(cell),
        verdict=verdict_of(cell, spec) if spec else None,
        cycles=list(cell.cycles) if nominal_ah else [],
        soh=[round(capacity / nominal_ah, 4) for capacity in cell.capacity_ah] if nominal_ah else [],
        eol_soh=cell.eol_share and round(cell.eol_share, 4),
    )


def verdict_of(cell: StudiedCell, spec: int) -> Literal["pass", "fail"] | None:
    """Against a spec that is not the cell's own, only what has happened counts."""
    estimate = cell.estimate
    if estimate.spec and estimate.spec.cycles == spec:
        return estimate.spec.verdict
    if cell.state == "finished":
        return "pass" if (estimate.eol_cycle or 0) > spec else "fail"
    seen_alive = zip(cell.cycles, cell.capacity_ah, strict=True)
    return "pass" if any(cycle >= spec and ah > (estimate.eol_ah or math.inf) for cycle, ah in seen_alive) else None


def _evidence(members: Sequence[Member]) -> Evidence:
    ended, forecasts, outlived = [], [], []
    for member in members:
        value, low, high = member.life.value, member.life.low, member.life.high
        if value is None or low is None or high is None:
            outlived.append(low or 0.0)
        elif member.state == "finished":
            ended.append(value)
        else:
            forecasts.append(Forecast(value, low, high, member.cycle))
    return Evidence(ended, forecasts, outlived)


def _least_life(members: Sequence[Member], share_ended: float) -> Floats:
    """Draws of a bound that assumes no family: if k cells end before a quantile, it lies past the k-th shortest life.

    Only cycles that were run count, since forecasts could all be wrong together.
    """
    reached = [0.0, *sorted(min(member.cycle, member.life.low or 0.0) for member in members)]
    return np.array(reached)[np.random.default_rng(0).binomial(len(members), share_ended, DRAWS)]


def _spec_share(members: Sequence[Member], spec: int, population: Population | None) -> SpecShare:
    verdicts = Counter(member.verdict for member in members)
    passed, failed, count = verdicts["pass"], verdicts["fail"], len(members)
    if population:
        share = range_of(population.share_alive(spec), 3)
    else:
        share = Range(low=_least_share(passed, count), high=round(1 - _least_share(failed, count), 3))
    return SpecShare(cycles=spec, share=share, passed=passed, failed=failed, undecided=verdicts[None])


def _least_share(hits: int, count: int) -> float:
    """Clopper and Pearson's bound."""
    draws = np.random.default_rng(0).beta(hits, count - hits + 1, 10 * DRAWS) if hits else 0.0
    return round(float(np.quantile(draws, _TAILS[0])), 3)


def _survival(population: Population) -> Survival:
    first, last = np.quantile(population.life(0.01), _TAILS[0]), np.quantile(population.life(0.99), 0.75)
    cycles = np.linspace(max(first, 1.0), max(last, 2.0), _SURVIVAL_POINTS).round(1).tolist()
    shares = np.quantile([population.share_alive(cycle) for cycle in cycles], [0.5, *_TAILS], axis=1)
    return Survival(cycles, *shares.round(3).tolist())


def _notes(cells: Sequence[StudiedCell], members: Sequence[Member], population: Population | None) -> list[str]:
    notes = []
    unknown = [member.cell for member in members if member.life.value is None]
    if not population:
        notes.append("Fewer than two cells have a measured or forecast life, so there are only bounds.")
    else:
        if (known := len(members) - len(unknown)) <= _FEW_CELLS:
            notes.append(f"{known} lives say little about the spread, and so about B10.")
        if not any(member.state == "finished" for member in members):
            notes.append("No cell has finished, so this rests on forecasts.")
        if unknown:
            notes.append(f"Counted only as having lasted so far, for want of a forecast: {some_names(unknown)}.")
    if dead := [cell.name for cell in cells if "dead" in cell.estimate.doubts]:
        notes.append(f"Dead or disconnected, and not counted as failures: {some_names(dead)}.")
    return notes
