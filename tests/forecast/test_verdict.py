import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from bms_prog import Engine, Measurement, Settings
from bms_prog.forecast.verdict import assess
from bms_prog.results import Estimate, Rul, Spec

Z95 = stats.norm.ppf(0.95)
AT_100 = Estimate(
    **dict.fromkeys(("cell_type", "timestamp", "eol_cycle", "eol_date", "knee_cycle")),
    **{"rig": "r", "cell": "A", "cycle": 100, "capacity_ah": 0.95, "flag": "accepted", "soh": 0.95},
    **{"nominal_ah": 1.0, "eol_ah": 0.8, "status": "ok", "thresholds": (), "models": {}},
    rul=Rul(None, None, None, "fleet", 9),
)


def forecast(median, deviation, **changes):
    spread = math.exp(Z95 * deviation)
    return replace(AT_100, rul=Rul(median, median / spread, median * spread, "fleet", 9), **changes)


@pytest.mark.parametrize("spec_cycles", [400, 550, 600, 700, 900])
def test_the_probability_is_that_of_a_lognormal_life(spec_cycles):
    expected = stats.lognorm(0.25, scale=500).sf(spec_cycles - 100)
    assert assess(None, spec_cycles, forecast(500, 0.25), 0.95).probability == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("spec_cycles", "confidence", "verdict"),
    [(300, 0.95, "pass"), (420, 0.95, None), (420, 0.8, "pass"), (300, 0.9999, None), (1100, 0.95, "fail")],
)
def test_a_verdict_needs_more_than_one_look_would(spec_cycles, confidence, verdict):
    assert assess(None, spec_cycles, forecast(500, 0.25), confidence).verdict == verdict


def test_a_cell_on_its_own_needs_a_wider_margin():
    taught = forecast(500, 0.25)
    alone = replace(taught, rul=replace(taught.rul, basis="own_history", fleet_cells=0))
    assert [assess(None, 380, each, 0.95).verdict for each in (taught, alone)] == ["pass", None]


def test_a_verdict_does_not_flap_but_gives_way_to_evidence():
    spec, verdicts = None, []
    for median in (500, 420, 300, 420):
        spec = assess(spec, 380, forecast(median, 0.25), 0.95)
        verdicts.append(spec.verdict)
    assert verdicts == ["pass", "pass", None, None]


@pytest.mark.parametrize(
    "changes", [{"status": "warming_up"}, {"doubts": ("schedule_unclear",)}, {"doubts": ("dead",)}]
)
def test_there_is_no_number_without_grounds(changes):
    assert assess(None, 150, forecast(500, 0.1, **changes), 0.95) == Spec(150, None, None)


def test_a_life_with_no_upper_bound_never_fails():
    assert assess(None, 5000, replace(AT_100, rul=Rul(100, 50, None, "own_history", 0)), 0.95).verdict is None


@pytest.mark.parametrize(("eol_cycle", "verdict"), [(90.0, "fail"), (91.0, "pass")])
def test_a_life_must_end_after_its_spec(eol_cycle, verdict):
    ended = replace(AT_100, status="end_of_life", eol_cycle=eol_cycle)
    assert assess(None, 90, ended, 0.95) == Spec(90, float(verdict == "pass"), verdict)


def test_a_cell_at_its_spec_has_passed_unless_it_reads_low():
    assert assess(None, 100, AT_100, 0.95) == Spec(100, 1.0, "pass")
    assert assess(None, 100, replace(AT_100, soh=0.79), 0.95).verdict is None


def test_looking_after_every_cycle_keeps_the_promise_with_a_somewhat_bold_forecast():
    """Simulated: each look adds a noisy view of the log life, and the forecast claims a fifth too little doubt."""
    random, wrong, tests = np.random.default_rng(1), 0, 400
    for _ in range(tests):
        truth = random.normal(0, 0.3)
        precisions = 1 / 0.3**2 + np.arange(1, 101)
        means = np.cumsum(random.normal(truth, 1, 100)) / precisions
        looks = (forecast(500 * math.exp(m), 0.8 / math.sqrt(p)) for m, p in zip(means, precisions, strict=True))
        verdict = next(filter(None, (assess(None, 600, look, 0.95).verdict for look in looks)), None)
        wrong += verdict == ("fail" if truth > 0 else "pass")
    assert 0 < wrong <= 0.05 * tests


def test_the_engine_gives_early_verdicts_on_both_sides():
    engine, first = Engine(Settings(nominal_ah=1.0, cell_type="t")), {}
    for name, life, spec_cycles in [
        *((f"old{n}", 280 + 8 * n, None) for n in range(6)),
        ("A", 300, 200),
        ("B", 300, 450),
    ]:
        for cycle in range(1, life + 10):
            update = engine.update(Measurement(name, cycle, 1 - 0.2 * cycle / life, spec_cycles=spec_cycles))
            if any(event.kind == "verdict" for event in update.events):
                assert name not in first
                first[name] = update.estimate.spec.verdict, cycle < 150
    assert first == {"A": ("pass", True), "B": ("fail", True)}
