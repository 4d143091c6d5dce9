"""An interval holds the exact score or is not given, and is printed with the digits that it supports."""

import warnings

import numpy as np
import pytest

from aoi_agents import Greedy, Optimal
from aoi_gym import DataWarning, Scenario, evaluate, theory
from aoi_gym.core.digits import with_margin
from aoi_gym.core.statistics import FEW_EPISODES


@pytest.mark.parametrize(
    "cost", [{"kind": "power", "exponent": 6}, {"kind": "violation", "limit": 6}, {"kind": "violation", "limit": 9.5}]
)
def test_an_interval_holds_the_exact_score_or_is_not_given(cost):
    scenario = Scenario(capacity=2, horizon=10, dt=0.25, cost=cost)
    exact, policy = theory.online_optimum(scenario).mean_cost, Optimal(scenario)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        scores = [evaluate(policy, scenario, 300, seed) for seed in range(30)]
    assert sum(each.ci95[0] <= exact <= each.ci95[1] for each in scores) >= 27
    assert all(np.isinf(each.ci95).all() == (FEW_EPISODES in each.notes) for each in scores)


@pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning")
def test_a_difference_has_no_interval_if_it_rests_on_few_episodes():
    scenario = Scenario(capacity=2, horizon=10, dt=0.25, cost={"kind": "violation", "limit": 9.5})
    best, greedy = (evaluate(agent(scenario), scenario, 300) for agent in (Optimal, Greedy))
    silent = evaluate(lambda obs: np.zeros(len(obs)), scenario, 300)
    assert (greedy - best).margin == np.inf  # neither has met the cost
    assert (silent - best).margin < 0.01
    assert "interval " not in str(best).partition("Warning")[0]


@pytest.mark.parametrize("env", ["AoI/TwoHopViolation-v0", "AoI/TwoHopDeadline-v0", "AoI/TwoHopHidden-v0"])
@pytest.mark.parametrize("episodes", [2, 20, 300])
def test_an_ordinary_score_has_none(env, episodes):
    assert evaluate(Greedy(env), env, episodes).notes == ()


def test_what_is_printed_is_within_a_part_of_the_margin_in_any_unit():
    rng = np.random.default_rng(0)
    for _ in range(500):
        mean = rng.normal() * 10 ** rng.uniform(-14, 14)
        margin = abs(mean) * 10 ** rng.uniform(-5, 2)
        shown_mean, shown_margin = map(float, with_margin(mean, margin).split(" ± "))
        assert abs(shown_mean - mean) <= margin / 2
        assert shown_margin == pytest.approx(margin, rel=1 / 3, abs=0)
