import numpy as np
import pytest
from scipy import stats

from bms_prog import Engine, Measurement, Settings
from bms_prog.training import simulated
from tests.support.fading import events, feed, last, steady, with_knee
from tests.support.schedules import FULL, lay, partial


@pytest.mark.parametrize("shape", [steady, with_knee])
def test_the_forecast_closes_in_on_the_true_life(shape):
    updates = feed(shape(life=1000), nominal_ah=1.0)
    for cycle, tolerance in ((500, 800), (800, 80), (950, 15)):
        estimate = updates[cycle].estimate
        assert estimate.eol_cycle == pytest.approx(1000, abs=tolerance)
        assert estimate.rul.p05 < 1000 - cycle < estimate.rul.p95
        assert (estimate.rul.basis, estimate.rul.fleet_cells) == ("own_history", 0)


@pytest.mark.parametrize("noise", [0.0, 0.002])
@pytest.mark.parametrize("rise", [0.0, 0.02])
def test_a_cell_that_does_not_fade_gets_an_open_interval(rise, noise):
    rul = last(1 + np.linspace(0, rise, 200) + np.random.default_rng(0).normal(0, noise, 200)).rul
    assert rul.p95 is None
    assert rul.p05 > 20
    assert rul.median is None or rul.median < 15 * 200 + 1


@pytest.mark.parametrize("scale", [0.001, 300.0])
def test_capacity_scale_changes_no_life(scale):
    plain, scaled = last(with_knee(cycles=300)), last(scale * with_knee(cycles=300))
    assert scaled.rul.median == pytest.approx(plain.rul.median, abs=0.11)
    assert scaled.rul.p95 == pytest.approx(plain.rul.p95, abs=0.11)


def test_the_interval_allows_that_a_straight_fade_goes_on():
    updates = feed(steady(life=10_000, cycles=3000), nominal_ah=1.0)
    assert all(update.estimate.rul.p95 > 10_000 - update.estimate.cycle for update in updates[1000::100])


@pytest.mark.parametrize(("loss", "cycles"), [(0.05, 10_000), (0.2, 3000)])
def test_the_interval_allows_that_a_square_root_fade_goes_on(loss, cycles):
    age, life = np.arange(1500), cycles * (0.2 / loss) ** 2
    capacities = 1 - loss * np.sqrt(age / cycles) + np.random.default_rng(0).normal(0, 3e-4, len(age))
    for update in feed(capacities, nominal_ah=1.0)[100::100]:
        assert (update.estimate.rul.p95 or np.inf) > life - update.estimate.cycle


def test_the_hole_that_a_check_up_leaves_does_not_move_the_forecast():
    engine, ends = Engine(Settings(nominal_ah=1.0)), {}
    for cycle, capacity in enumerate(with_knee(300, cycles=110, noise=1e-4)):
        if cycle not in (51, 52, 101, 102):
            ends[cycle] = engine.update(Measurement("A", cycle, capacity)).estimate.eol_cycle
    assert [ends[53], ends[103]] == pytest.approx([ends[50], ends[100]], rel=0.1)


@pytest.mark.parametrize("every", [2, 3, 5, 10])
def test_a_record_of_every_few_cycles_gives_about_the_life_of_the_whole_one(every):
    capacities = with_knee(2000, cycles=901, noise=2e-4)
    whole, thinned = last(capacities, nominal_ah=1.0), last(capacities[::every], every=every, nominal_ah=1.0)
    assert thinned.eol_cycle == pytest.approx(whole.eol_cycle, rel=0.15)


def test_a_record_that_turns_from_check_ups_to_every_cycle_does_not_jolt_the_forecast():
    engine, capacities = Engine(Settings(nominal_ah=1.0)), steady(2000, noise=2e-4)
    cycles = [*range(0, 600, 20), *range(600, 640)]
    ends = [engine.update(Measurement("A", cycle, capacities[cycle])).estimate.eol_cycle for cycle in cycles]
    assert ends[30:] == pytest.approx([ends[29]] * 40, rel=0.15)


def test_one_check_up_and_no_fleet_give_the_life_of_cells_in_general():
    record, _ = lay(steady(3000, 400), [FULL] * 3, [partial(0.5)], nominal_ah=1.0)
    updates = Engine().rebuild("local", "A", record)
    young, old = updates[40].estimate, updates[-1].estimate
    assert (young.rul.median, old.status, old.life_basis) == (None, "warming_up", "checkup")
    lives = stats.lognorm(1.0, scale=700 / 0.5)
    expected = lives.isf(lives.sf(400) * np.array([0.5, 0.95, 0.05]))
    assert np.add([old.rul.median, old.rul.p05, old.rul.p95], 400) == pytest.approx(expected, rel=0.03)


def test_three_check_ups_are_enough_for_a_cell_that_is_half_worn():
    assert last([1.0, 0.93, 0.88], every=500, nominal_ah=1.0).status == "ok"
    assert last([1.0, 0.98, 0.96], every=500, nominal_ah=1.0).status == "warming_up"


def test_a_dozen_check_ups_are_enough():
    estimate = last(steady(life=12, cycles=8), every=100)
    assert estimate.status == "ok"
    assert estimate.eol_cycle == pytest.approx(1200, rel=0.15)


def test_intervals_cover_simulated_cells_that_were_not_fitted_on():
    covered = []
    for (cell,) in simulated.fleets(np.random.default_rng(2026), 120, [1]):
        if (life := cell.crossing(0.8)) and len(cell.cycles) < 1000:
            engine = Engine(Settings(nominal_ah=1.0))
            estimates = [
                engine.update(Measurement("A", int(at), q)).estimate
                for at, q in zip(cell.cycles, cell.capacities, strict=True)
            ]
            for share in (0.3, 0.6, 0.9):
                now = estimates[max(1, cell.cycles.searchsorted(share * life) - 1)]
                covered.append(now.rul.p05 is not None and now.rul.p05 <= life - now.cycle <= (now.rul.p95 or np.inf))
    assert len(covered) > 150
    assert 0.85 < np.mean(covered) < 0.99


def test_a_knee_is_announced_once_and_only_where_there_is_one():
    (knee,) = events(feed(with_knee(life=1000)), "knee")
    assert 550 < knee.cycle < 850
    assert not events(feed(steady(life=1000, noise=0.003)), "knee")
    assert not events(feed(1 - 0.2 * np.sqrt(np.arange(1100) / 1000)), "knee")
