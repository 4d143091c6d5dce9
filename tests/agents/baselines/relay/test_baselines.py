import numpy as np
import pytest

from aoi_agents import BestEffort, Greedy, Optimal, Oracle, Random, SB3VecEnv, Threshold
from aoi_gym import AoIEnv, InputError, Scenario, evaluate
from tests.reference import within


@pytest.mark.parametrize(
    ("make", "scenario", "expected", "error"),
    [
        (BestEffort, Scenario(), 0.8050, 0.0008),
        (BestEffort, Scenario(horizon=100), 0.912, 0.002),
        (Greedy, Scenario(), 1.215, 0.0008),
        (lambda scenario: Threshold(scenario, 0.87, 0.8), Scenario(), 0.774, 0.0005),
    ],
)
def test_reference_values(make, scenario, expected, error):
    assert within(evaluate(make(scenario), scenario), expected, error)


def test_best_effort_off_the_grid_tries_at_the_first_step_of_each_slot():
    agent = BestEffort(Scenario(dt=0.3))
    assert [step for step in range(21) if agent.act(np.zeros((1, 4)), step)] == [0, 4, 7, 10, 14, 17, 20]


def test_the_tuned_threshold_finds_the_unit_battery_optimum():
    rule = Threshold("AoI/SingleHopUnitBattery-v0")
    assert 0.8 < rule.base + rule.boost <= 1.0


def test_random_is_repeatable():
    scenario = Scenario(horizon=20)
    agent = Random(scenario)
    np.testing.assert_array_equal(evaluate(agent, scenario, 9).ages, evaluate(agent, scenario, 9).ages)


def test_misuse_is_named():
    with pytest.raises(InputError, match="differ in service_times, dt"):
        evaluate(BestEffort("AoI/TwoHop-v0"), "AoI/TwoHopSlow-v0")
    with pytest.raises(InputError, match="both base and boost"):
        Threshold(Scenario(), base=1)
    with pytest.raises(InputError, match="probability"):
        Random(Scenario(), float("nan"))


@pytest.mark.parametrize("kind", [BestEffort, Greedy, Optimal, lambda scenario: Threshold(scenario, 0.8, 1)])
@pytest.mark.parametrize("deadline", [False, True])
def test_predict_plays_as_evaluate_does_in_a_plain_loop_and_in_the_librarys(kind, deadline):
    from stable_baselines3.common.evaluation import evaluate_policy

    scenario = Scenario(horizon=8, capacity=3, deadline=deadline)
    agent, env = kind(scenario), AoIEnv(scenario)
    expected = evaluate(agent, scenario, [5, 6]).ages
    for seed, age in zip([5, 6], expected, strict=True):
        obs, info = env.reset(seed=seed)
        while not info:
            obs, *_, info = env.step(agent.predict(obs)[0])
        assert info["mean_age"] == age
    (envs := SB3VecEnv(scenario, 2)).seed(5)
    returns, _ = evaluate_policy(agent, envs, 2, return_episode_rewards=True, warn=False)
    assert returns == pytest.approx(-8 * expected, rel=1e-5)


def test_predict_never_guesses_the_clock_or_the_future():
    with pytest.raises(InputError, match="reads the clock"):
        BestEffort(Scenario()).predict([1, 1, 0.5, 0])
    with pytest.raises(InputError, match="each episode's seed"):
        Oracle(Scenario()).predict([1, 1, 0, 0])
