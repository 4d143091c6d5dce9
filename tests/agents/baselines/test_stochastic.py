import numpy as np
import pytest
import torch

from aoi_agents import Random, Stochastic
from aoi_gym import InputError, Scenario, evaluate, theory

SCENARIO = Scenario(horizon=10, capacity=2)


def soft_threshold(obs):
    transmit = 1 / (1 + np.exp(-4 * (obs[:, 2] - 1)))
    return np.column_stack([1 - transmit, transmit])


def constant(*probabilities):
    return lambda obs: np.tile(probabilities, (len(obs), 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "function"),
    [(SCENARIO, soft_threshold), (Scenario.from_id("AoI/TwoSource-v0", horizon=5), constant(0.5, 0.4, 0.1))],
)
def test_its_score_converges_to_its_exact_value_and_repeats(scenario, function):
    score = evaluate(Stochastic(function), scenario, 4000)
    assert abs(score.mean_age - theory.expected_age(Stochastic(function), scenario)) < 2 * (
        score.ci95[1] - score.mean_age
    )
    assert (score.mode, evaluate(Stochastic(function), scenario, 4000).mean_age) == ("sampled", score.mean_age)


def test_a_coin_has_the_action_values_of_random_also_as_a_torch_module():
    layer = torch.nn.Linear(4, 2, dtype=torch.float64)
    layer.load_state_dict({"weight": torch.zeros(2, 4), "bias": torch.tensor([0.7, 0.3]).log()})
    obs = [[1, 2, 1.0, 0], [2, 2, 0.5, 0]]
    expected = theory.action_values(SCENARIO, Random(SCENARIO, 0.3), 0.9)(obs)
    for function in (constant(0.7, 0.3), torch.nn.Sequential(layer, torch.nn.Softmax(1))):
        np.testing.assert_allclose(theory.action_values(SCENARIO, Stochastic(function), 0.9)(obs), expected, 1e-5)


@pytest.mark.parametrize("judge", [evaluate, theory.expected_age])
@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (soft_threshold, r"aoi_agents\.Stochastic"),
        (lambda obs: soft_threshold(obs)[:, 1], r"aoi_agents\.Stochastic"),
        (lambda obs: torch.as_tensor(soft_threshold(obs)), r"aoi_agents\.Stochastic"),
        (lambda obs: soft_threshold(obs).tolist(), r"aoi_agents\.Stochastic"),
        (Stochastic(lambda obs: soft_threshold(obs)[:, 1]), "column_stack"),
        (Stochastic(constant(0.2, 0.3, 0.5)), "for each action"),
        (Stochastic(constant(2.0, -1.0)), "logits=True"),
        (Stochastic(constant(0.5, 0.6)), "add up to 1"),
        (Stochastic(constant(np.nan, 1.0)), "nan"),
    ],
)
def test_mistakes_are_named(judge, policy, message):
    with pytest.raises(InputError, match=message):
        judge(policy, SCENARIO)
