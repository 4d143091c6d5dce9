import numpy as np
import pytest

from aoi_agents import Optimal, Random
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from aoi_gym.energy import Bursty, Poisson


def rule(scenario, limit):
    return lambda obs: scenario.view(obs).age > limit


@pytest.mark.parametrize(
    ("limit", "exact", "early", "narrower"), [(1.05, 0.038001, 0.85, 4), (1.55, 0.070861, 0.01, 2)]
)
def test_reference_values_and_splits_that_add_up(limit, exact, early, narrower):
    scenario = Scenario(capacity=2, horizon=100)
    loss = theory.regret(rule(scenario, limit), scenario)
    assert (loss.mean, loss.too_early / loss.mean) == (
        pytest.approx(exact, abs=2 * loss.margin),
        pytest.approx(early, abs=0.015),
    )
    assert [loss.too_early + loss.too_late, loss.by_time.sum(), loss.by_battery.sum()] == pytest.approx([loss.mean] * 3)
    paired = evaluate(rule(scenario, limit), scenario) - evaluate(Optimal(scenario), scenario)
    assert loss.margin < paired.margin / narrower
    assert ("too early" in str(loss)) == (early > 0.5)


@pytest.mark.parametrize(
    "fields",
    [
        {"service_times": (0,), "capacity": 3},
        {"service_times": (0.5, 1.0), "capacity": (2, 4), "deadline": True},
        {"service_times": (0.1, 0, 0.1), "capacity": 2, "energy": [Bursty(mean_on=2), Poisson(), Poisson(rate=2)]},
        {"capacity": 12, "energy": Bursty(mean_on=2, mean_off=2)},
    ],
)
def test_it_agrees_with_the_exact_score_less_the_optimum(fields):
    scenario = Scenario(horizon=15.03, reveal=True, **fields)
    for policy in (rule(scenario, 1.25), Random(scenario, 0.1)):
        loss = theory.regret(policy, scenario, 1500)
        exact = theory.expected_age(policy, scenario) - theory.online_optimum(scenario).mean_age
        assert loss.mean == pytest.approx(exact, abs=2 * loss.margin)
    assert theory.regret(Optimal(scenario), scenario, 50).mean < 1e-9


def test_a_hoarder_with_unlimited_batteries_and_hidden_switches_is_priced_rightly():
    scenario = Scenario(horizon=40, energy=Bursty(mean_on=1, mean_off=1))
    loss = theory.regret(lambda obs: np.zeros(len(obs)), scenario, 400)
    never = scenario.horizon / 2 - theory.online_optimum(scenario.revealed()).mean_age
    assert (loss.mean, loss.too_early) == (pytest.approx(never, abs=2 * loss.margin), 0)
    assert loss.by_time[-1] > loss.by_time[0]


def test_it_is_refused_before_the_policy_is_played():
    with pytest.raises(UnavailableError, match="too large"):
        theory.regret(lambda obs: 1 / 0, "AoI/MultiHop-v0")
