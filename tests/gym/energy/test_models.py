import numpy as np
import pytest
import scipy.stats

from aoi_gym import InputError, Scenario, UnavailableError, evaluate, theory
from aoi_gym.energy import Arrivals, Bursty, EnergyModel, Poisson


def test_poisson_gaps_are_exponential():
    times = Poisson(rate=2.5).sample(np.random.default_rng(0), 20_000)
    assert scipy.stats.kstest(np.diff(times), scipy.stats.expon(scale=0.4).cdf).pvalue > 0.001
    assert 19_990 < times[-1] <= 20_000


@pytest.mark.parametrize("off_rate", [0, 0.5])
def test_bursty_counts_have_the_mean_and_variance_of_a_markov_modulated_process(off_rate):
    model, window, rng = Bursty(rate=1.5, mean_on=2, mean_off=6, off_rate=off_rate), 10, np.random.default_rng(0)
    counts = np.array([len(model.sample(rng, window)) for _ in range(20_000)])
    on, switching = 2 / 8, 1 / 2 + 1 / 6
    swing = (1.5 - off_rate) / on
    extra = 2 * swing**2 * on * (1 - on) / switching * (window - (1 - np.exp(-switching * window)) / switching)
    assert counts.mean() == pytest.approx(15, abs=4 * counts.std() / np.sqrt(len(counts)))
    assert counts.var() == pytest.approx(15 + extra, rel=0.05)


def test_burst_lengths():
    times = Bursty(rate=500, mean_on=1, mean_off=3).sample(np.random.default_rng(0), 16_000)
    gaps = np.diff(times)
    silences = gaps[gaps > 0.01]  # twenty mean gaps of a burst
    assert (gaps >= 0).all()
    assert silences.mean() == pytest.approx(3, rel=0.065)  # four standard errors of 4,000 spells
    assert (times[-1] - silences.sum()) / len(silences) == pytest.approx(1, rel=0.065)


class Own:
    mean_rate = 1.0

    def __init__(self, times):
        self.times = times

    def sample(self, rng, horizon):
        return self.times


def greedy_age(energy):
    return evaluate(lambda obs: np.ones(len(obs)), Scenario(energy=energy, horizon=10, dt=0.1), 2).mean_age


def test_an_own_model_equals_listed_arrivals_even_with_far_more_packets_than_its_rate():
    times = np.linspace(12, 0, 200)
    assert greedy_age(Own(times)) == greedy_age({"kind": "arrivals", "times": times})


@pytest.mark.parametrize(
    ("times", "message"), [([1, np.nan], "NaN"), ([-1], "negative"), ([[1]], "flat"), ("x", "array")]
)
def test_an_own_model_is_checked(times, message):
    with pytest.raises(InputError, match=rf"Own\.sample.*{message}"):
        greedy_age(Own(times))


def test_an_own_model_cannot_be_stored():
    with pytest.raises(InputError, match="Own"):
        Scenario(energy=Own([])).to_json()


class Backwards(Poisson):
    def sample(self, rng, horizon):
        return np.arange(horizon, 0, -1.0)


class ListedBackwards(Arrivals):
    sample = Backwards.sample


class Renamed(Poisson):
    def describe(self):
        return "nothing that the env uses"


@pytest.mark.parametrize("model", [Backwards(), ListedBackwards(times=[5])])
def test_a_subclass_with_its_own_sample_is_an_own_model(model):
    assert greedy_age(model) == greedy_age(Arrivals(times=range(1, 11)))
    scenario = Scenario(energy=model, horizon=10, capacity=2)
    for solver in (theory.online_optimum, theory.long_run_optimum, lambda env: theory.expected_age(len, env)):
        with pytest.raises(UnavailableError, match="Poisson"):
            solver(scenario)
    with pytest.raises(InputError, match="your own"):
        scenario.to_json()


def test_a_subclass_that_changes_nothing_keeps_its_optimum():
    one, other = (theory.online_optimum(Scenario(energy=model, horizon=5)) for model in (Renamed(), Poisson()))
    assert one.mean_age == other.mean_age


def test_listed_arrivals_are_an_energy_model():
    listed = Arrivals(times=[4, 1, 8])
    assert isinstance(listed, EnergyModel)
    assert (listed.sample(np.random.default_rng(0), 5).tolist(), listed.mean_rate) == ([1, 4], 3 / 8)
