import math

import pytest
from msgspec.structs import replace

from bms_prog import Engine, Settings
from bms_prog.results import Spec
from bms_prog.studies.backtest.replays import FLEET, Replayed
from bms_prog.studies.backtest.situations import score_situation, score_split
from bms_prog.studies.backtest.stopping import stop_of, total
from bms_prog.studies.backtest.truth import finished_cells
from tests.support.fading import measurements, steady, with_knee
from tests.support.studied import unforecast

SETTINGS = Settings(nominal_ah=1.0, cell_type="t")


def cells_of(*histories, **extra):
    return finished_cells([(m, extra) for history in histories for m in history], SETTINGS)[0]


@pytest.fixture(scope="module")
def cells():
    lives = enumerate((200, 230, 190, 210, 220, 240))
    return cells_of(*(measurements(with_knee(life, seed=life), f"c{at}", group="ab"[at % 2]) for at, life in lives))


def test_a_dip_is_no_true_life_and_a_stated_life_wins():
    capacities = steady(life=99.5, noise=0)
    capacities[50] = 0.7
    assert cells_of(measurements(capacities))[0].life == 100
    assert cells_of(measurements(capacities), life=123.0)[0].life == 123
    assert cells_of(measurements(capacities[:90])) == []


def test_the_first_of_a_type_is_scored_on_what_an_engine_says_at_four_points(cells):
    cell, engine = cells[0], Engine(SETTINGS)
    estimates = [engine.update(m).estimate for m in cell.history]
    asked = [estimates[int(share * cell.life)] for share in (0.2, 0.4, 0.6, 0.8)]
    errors = [min(abs(e.cycle + (e.rul.median or math.inf) - cell.life) / cell.life, 1) for e in asked]
    held = [(e.rul.p05 or math.inf) <= cell.life - e.cycle <= (e.rul.p95 or math.inf) for e in asked]
    score = score_situation("cold", [cell], SETTINGS)
    assert (score.error, score.covered, score.ended) == pytest.approx((sum(errors) / 4, sum(held) / 4, 0))


def test_each_situation_asks_its_own_questions(cells):
    questions = {"cold": 24, "fleet": 24, "few": 12, "together": 24, "early": 6, "first": 12}
    scores = {name: score_situation(name, cells, SETTINGS) for name in questions}
    assert {name: score.answers for name, score in scores.items()} == questions
    assert scores["fleet"].error < scores["cold"].error
    assert score_situation("few", cells[:3], SETTINGS) is None


def test_a_split_scores_the_other_groups(cells):
    assert {name: score.cells for name, score in score_split(cells, "a", 100, SETTINGS).items()} == {"b": 3}


def replayed(life, verdicts, last_cycle=500):
    """A cycle takes a day, and the spec is 400 cycles."""
    history = [replace(m, timestamp=86_400.0 * m.cycle) for m in measurements([1] * (last_cycle + 1))]
    specs = [Spec(400, 1.0, "pass") if m.cycle >= 400 else Spec(400, 0.5, verdicts.get(m.cycle)) for m in history]
    return Replayed(history, {FLEET: [unforecast(at, spec=spec).estimate for at, spec in enumerate(specs)]}, life)


def test_savings_and_mistakes_worked_by_hand():
    cells = [
        replayed(300, {100: "fail"}),
        replayed(300, {50: "pass", 200: "fail"}),
        replayed(None, {150: "pass"}),
        replayed(450, {}),
    ]
    stopping = total([stop_of(cell, FLEET) for cell in cells])
    assert (stopping.stopped_early, stopping.wrongly_passed, stopping.wrongly_failed) == (3, 1, 0)
    assert (stopping.cycles_saved, stopping.days_saved, stopping.saved) == (700, 700, 700 / 1400)


def test_a_test_that_was_stopped_at_its_verdict_cannot_check_it():
    assert stop_of(replayed(None, {150: "pass"}, last_cycle=150), FLEET) is None
