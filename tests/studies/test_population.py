import numpy as np
import pytest
import surpyval
from scipy import stats

from bms_prog.studies.groups.families import FAMILIES, Lognormal, Weibull
from bms_prog.studies.groups.population import Evidence, Forecast, infer
from tests.studies import group_coverage as coverage

ORACLES = [(Lognormal(), stats.lognorm(0.3, scale=800)), (Weibull(), stats.weibull_min(4, scale=900))]


@pytest.mark.parametrize(("family", "truth"), ORACLES)
def test_censored_lives_give_scipys_fit(family, truth):
    chance = np.random.default_rng(1)
    lives, stops = truth.rvs(300, random_state=chance), chance.uniform(400, 1200, 300)
    ended, outlived = lives[lives <= stops], stops[lives > stops]
    fitted = truth.dist(*truth.dist.fit(stats.CensoredData(ended, right=outlived), floc=0))
    population = infer(Evidence(ended, (), outlived), [family])
    assert np.median(population.life(0.5)) == pytest.approx(fitted.median(), rel=0.005)
    assert np.median(population.life(0.1)) == pytest.approx(fitted.ppf(0.1), rel=0.005)
    assert np.median(population.share_alive(700)) == pytest.approx(fitted.sf(700), abs=0.005)


@pytest.mark.parametrize(("family", "fitter"), [(Lognormal(), surpyval.LogNormal), (Weibull(), surpyval.Weibull)])
def test_censored_lives_give_surpyvals_intervals(family, fitter):
    chance, tails = np.random.default_rng(3), [0.05, 0.5, 0.95]
    lives, stops = 900 * chance.weibull(4, 300), chance.uniform(400, 1200, 300)
    fitted = fitter.fit(np.minimum(lives, stops), (lives > stops).astype(int))
    population = infer(Evidence(lives[lives <= stops], (), stops[lives > stops]), [family])
    for share in (0.5, 0.1):
        low, high = fitted.quantile_cb(share, alpha_ci=0.1)
        assert np.quantile(population.life(share), tails) == pytest.approx([low, fitted.qf(share), high], rel=0.01)
    ((low, high),) = fitted.cb(np.array([700]), on="sf", alpha_ci=0.1)
    assert np.quantile(population.share_alive(700), tails) == pytest.approx([low, fitted.sf(700), high], abs=0.01)


@pytest.mark.parametrize("count", [4, 10, 1000])
def test_finished_lognormal_lives_give_the_exact_intervals(count):
    logs = np.random.default_rng(count).normal(6, 0.2, count)
    population, tails = infer(Evidence(np.exp(logs)), [Lognormal()]), [0.05, 0.95]
    for share in (0.5, 0.1):
        exact = stats.nct.ppf(tails, count - 1, stats.norm.ppf(share) * np.sqrt(count))
        found = (np.log(np.quantile(population.life(share), tails)) - logs.mean()) / stats.sem(logs)
        assert found == pytest.approx(exact, abs=0.04 * np.ptp(exact))


@pytest.mark.parametrize(("family", "truth"), ORACLES)
def test_many_lives_choose_their_family(family, truth):
    population = infer(Evidence(truth.rvs(200, random_state=2)))
    assert np.mean([type(FAMILIES[at]) is type(family) for at in population.family]) > 0.95


@pytest.mark.parametrize(
    ("lives", "observe", "count", "trials"),
    [
        (coverage.lognormal, coverage.all_finished, 2, 300),
        (coverage.weibull, coverage.all_finished, 3, 300),
        (coverage.weibull, coverage.half_stopped, 12, 300),
        (coverage.lognormal, coverage.all_running, 8, 150),
    ],
)
def test_the_intervals_hold_about_nine_times_in_ten(lives, observe, count, trials):
    held = coverage.simulated_coverage(lives, observe, count, trials)
    assert held.min() > 0.84
    assert held.max() < 0.98


def test_many_forecasts_are_hardly_surer_than_one():
    population = infer(Evidence((), [Forecast(800, 800 / 1.4, 800 * 1.4, 100)] * 200))
    low, high = np.quantile(population.life(0.5), [0.05, 0.95])
    assert 1.3**2 < high / low < 1.4**2


def test_two_equal_lives_claim_no_certainty():
    low, high = np.quantile(infer(Evidence([500, 500])).life(0.5), [0.05, 0.95])
    assert high / low > 1.1
