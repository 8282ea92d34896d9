"""Test planning: how well n cells at each stress, run for m gaps, would estimate the end of performance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from bms_prog.kernels import Floats
from bms_prog.studies.accelerated.process import (
    PAPER_CYCLES_PER_GAP,
    PAPER_DESIGN,
    PAPER_MODEL,
    PAPER_THRESHOLD_AH,
    PAPER_USE_STRESS,
    Atrp,
    Design,
)
from bms_prog.studies.accelerated.study import AcceleratedTest, AtrpStudy, refit_simulated
from bms_prog.studies.history import Progress, no_progress
from bms_prog.studies.significance import Interval, bootstrap_interval
from bms_prog.studies.trend_renewal.gaps import Grid
from firmware_bridge.contract.records import InputError


@dataclass(frozen=True, eq=False)
class Truth:
    """What the simulated tests are drawn from, and what they try to find."""

    model: Atrp
    stresses: Floats
    use_stress: float
    threshold_ah: float
    grid: Grid


PAPER_TRUTH = Truth(
    PAPER_MODEL,
    np.unique(PAPER_DESIGN.stress),
    PAPER_USE_STRESS,
    PAPER_THRESHOLD_AH,
    Grid(0, PAPER_CYCLES_PER_GAP),
)


class Plan(Struct, frozen=True, kw_only=True):
    """Bias, error and spread are shares of the true end of performance, over the tests that found one."""

    cells_per_stress: int
    gaps: int
    cycles: float
    eop_cycle: Interval
    """The true value, with the spread of its estimates."""
    relative_bias: float
    mean_relative_error: float
    relative_spread: float
    share_without_answer: float


def truth_of(study: AtrpStudy, test: AcceleratedTest) -> Truth:
    """Plan under the model fitted to a test, at the same stresses."""
    return Truth(study.chosen.model, np.unique(test.design.stress), study.use_stress, test.threshold_ah, test.grid)


def plan_tests(
    truth: Truth, sizes: Sequence[tuple[int, int]], draws: int, seed: int, progress: Progress = no_progress
) -> list[Plan]:
    true_cycle = float(truth.grid.cycle(truth.model.end_of_performance(truth.use_stress, truth.threshold_ah)))
    if not 0 < true_cycle < math.inf:
        raise InputError("planning needs a model whose capacity falls to the threshold at the use stress")
    plans = []
    for done, (cells, gaps) in enumerate(sizes, 1):
        stress = np.repeat(truth.stresses, cells)
        refits = refit_simulated(truth.model, Design(stress, np.full(len(stress), gaps)), draws, seed)
        cycles = truth.grid.cycle(refits.end_of_performance(truth.use_stress, truth.threshold_ah))
        answered = np.isfinite(cycles)
        errors = cycles[answered] / true_cycle - 1 if answered.any() else np.array([math.nan])
        plans.append(
            Plan(
                cells_per_stress=cells,
                gaps=gaps,
                cycles=gaps * truth.grid.cycles_per_gap,
                eop_cycle=bootstrap_interval(true_cycle, cycles),
                relative_bias=float(errors.mean()),
                mean_relative_error=float(np.abs(errors).mean()),
                relative_spread=float(errors.std()),
                share_without_answer=float(1 - answered.mean()),
            )
        )
        progress(done, len(sizes))
    return plans


def simulate_paper_test(rates: Sequence[float], cells: int, gaps: int, seed: int) -> Iterator[dict[str, object]]:
    """Rows of simulated readings from the paper's model, each the mean capacity of one group of cycles."""
    random, per_gap = np.random.default_rng(seed), PAPER_CYCLES_PER_GAP
    for rate in rates:
        for number, charges in enumerate(PAPER_TRUTH.model.at(rate).simulate(gaps, cells, random).tolist(), 1):
            for index, charge_ah in enumerate(charges, 1):
                yield {
                    "cell": f"sim-{rate:g}C-{number}",
                    "cycle": index * per_gap,
                    "capacity_ah": round(charge_ah / per_gap, 6),
                    "c_rate": rate,
                    "eol_ah": PAPER_TRUTH.threshold_ah / per_gap,
                }
