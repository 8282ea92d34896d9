"""Wang, Tseng, Lindqvist and Tsui: the ATRP from its published estimates, and the comparison on NASA's cells."""

from collections.abc import Iterator, Mapping

import numpy as np

from bms_prog.estimators import trp as live_trp
from bms_prog.kernels import Floats
from bms_prog.studies.accelerated.planning import PAPER_TRUTH, plan_tests
from bms_prog.studies.accelerated.process import PAPER_DESIGN, Atrp, best_fit
from bms_prog.studies.accelerated.study import refit_simulated
from bms_prog.studies.history import History
from bms_prog.studies.papers.figure import PaperFigure
from bms_prog.studies.significance import bootstrap_interval
from bms_prog.studies.trend_renewal.process import fit_process
from bms_prog.studies.trend_renewal.study import TrpSettings, study_trp

# The paper's 138 observations are discharges 31 to 168.
_BURN_IN = 30
_RMSE_AH = {
    ("B0005", 90): (0.023, 0.044, 0.038, 0.280, 0.077),
    ("B0005", 110): (0.026, 0.027, 0.021, 0.190, 0.068),
    ("B0006", 90): (0.029, 0.090, 0.142, 0.291, 0.092),
    ("B0006", 110): (0.020, 0.075, 0.102, 0.158, 0.047),
}
_MODELS = {"M1": "TRP", "M2": "M2", "M3": "M3", "M4": "M4", "M5": "M5"}
_BIAS_PERCENT = {(1, 10): 4.83, (2, 20): 0.82, (3, 30): 0.57, (5, 50): 0.53}
_PLANNING_TRUTH = 153.48
_DRAWS, _SECOND_FORM_TESTS, _SEED = 1000, 101, 0


def figures(nasa: Mapping[str, History]) -> list[PaperFigure]:
    return [*_accelerated(), *_planning(), *_comparison(nasa), *_live_refit(nasa)]


def _accelerated() -> Iterator[PaperFigure]:
    def end(model: Atrp) -> Floats:
        return model.end_of_performance(PAPER_TRUTH.use_stress, PAPER_TRUTH.threshold_ah)

    model = PAPER_TRUTH.model
    draws = bootstrap_interval(0, np.ceil(end(refit_simulated(model, PAPER_DESIGN, _DRAWS, _SEED))))
    # The paper's cells are not public, so form 2 is fitted to tests simulated from form 1.
    tests = model.simulate(PAPER_DESIGN, _SECOND_FORM_TESTS, np.random.default_rng(_SEED))
    second_form = Atrp(
        2, np.array([found[0].coefficients for gaps in tests if (found := best_fit(2, PAPER_DESIGN, gaps))])
    )
    yield PaperFigure("ATRP 1: EOP at 0.5C, groups", 154, float(np.ceil(end(model))))
    yield PaperFigure("ATRP 1: standard error", 1.54, draws.standard_error)
    yield PaperFigure("ATRP 1: 95% interval, low", 152, draws.low)
    yield PaperFigure("ATRP 1: 95% interval, high", 157, draws.high)
    yield PaperFigure("ATRP 2: EOP, median of simulated tests", 154, float(np.median(np.ceil(end(second_form)))))


def _planning() -> Iterator[PaperFigure]:
    plans = plan_tests(PAPER_TRUTH, list(_BIAS_PERCENT), 10 * _DRAWS, _SEED)
    yield PaperFigure("Planning: true EOP", _PLANNING_TRUTH, plans[0].eop_cycle.value / PAPER_TRUTH.grid.cycles_per_gap)
    for plan, ((cells, gaps), published) in zip(plans, _BIAS_PERCENT.items(), strict=True):
        yield PaperFigure(f"Planning: bias at {cells}x{gaps}, %", published, 100 * plan.relative_bias)


def _comparison(nasa: Mapping[str, History]) -> Iterator[PaperFigure]:
    for (cell, train), published in _RMSE_AH.items():
        if cell in nasa:
            settings = TrpSettings(_BURN_IN, train=train, trends=("log-linear",), laws=("normal",), draws=0)
            contest = study_trp(nasa[cell], settings).comparison
            for (name, ours), value in zip(_MODELS.items(), published, strict=True):
                yield PaperFigure(
                    f"{cell}, {train} cycles: {name} RMSE", value, contest.rmse_ah[ours] if contest else None
                )


def _live_refit(nasa: Mapping[str, History]) -> Iterator[PaperFigure]:
    """The paper's full fit against the live estimator's, which takes constant time."""
    if "B0005" in nasa:
        gaps, state = nasa["B0005"].capacity_ah[_BURN_IN:][:90], np.zeros(1, live_trp.STATE)
        for cycle, gap in enumerate(gaps):
            live_trp.update(state, float(cycle), gap, np.nan)
        full_fit, _ = fit_process(gaps, "log-linear", "normal")
        yield PaperFigure(
            "B0005, 90 cycles: live b over the full fit's", 1, live_trp.parameters(state)[1] / float(full_fit.b)
        )
