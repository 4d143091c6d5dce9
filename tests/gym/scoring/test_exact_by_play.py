"""The exact methods call and check a policy as `evaluate` does, and hold it to a simulation."""

import numpy as np
import pytest
import torch

from aoi_agents import Argmax, Random, Stochastic
from aoi_gym import Agent, InputError, Scenario, UnavailableError, theory

pytestmark = pytest.mark.filterwarnings("error::aoi_gym.DataWarning")
SCENARIO = Scenario(capacity=2, horizon=4, deadline=True)
every_method = pytest.mark.parametrize(
    "method",
    [
        lambda policy: theory.expected_age(policy, SCENARIO),
        lambda policy: theory.expected_cost(
            policy, SCENARIO.model_copy(update={"cost": {"kind": "power", "exponent": 2}})
        ),
        lambda policy: theory.action_values(SCENARIO, policy, 0.9)([2, 2, 1.0, 0, 3.0]).tolist(),
    ],
    ids=["age", "cost", "values"],
)


def patient(obs):
    return obs[:, 2] > 0.85


def soft(obs):
    transmit = 1 / (1 + np.exp(-4 * (obs[:, 2] - 1)))
    return np.column_stack([1 - transmit, transmit])


class Centred(torch.nn.Module):
    def forward(self, obs):
        each = torch.stack([torch.full_like(obs[:, 2], 0.9), obs[:, 2]], 1)
        return each - 0.5 * each.mean(0)


class AboveTheMean(Agent):
    def act(self, obs, step):
        return obs[:, 2] > 0.5 + obs[:, 2].mean() / 2


class Exploring(Stochastic):
    def act(self, obs, step=0):
        return np.where(np.random.random(len(obs)) < 0.1, 1, super().act(obs, step))


class WaitsLonger(Random):
    def start(self, scenario, episode_seeds):
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs, step):
        return super().act(obs, step) * patient(obs)


@every_method
@pytest.mark.parametrize(
    "policy",
    [
        Argmax(Centred()),
        Stochastic(lambda obs: soft(obs / obs.max())),
        AboveTheMean(),
        Exploring(soft),
        WaitsLonger(SCENARIO),
    ],
    ids=lambda policy: type(policy).__name__,
)
def test_a_policy_that_does_not_act_as_it_answers_is_refused(method, policy):
    with pytest.raises(InputError, match=r"no exact result|other rows"):
        method(policy)


def test_a_score_that_the_simulation_contradicts_is_refused():
    with pytest.raises(UnavailableError, match="in play"):
        theory.expected_age(lambda obs: patient(obs) & (len(obs) <= 200), Scenario(capacity=9, horizon=4))


@every_method
def test_sound_policies_pass_in_silence(method):
    class Subclass(Stochastic):
        pass

    assert method(Subclass(soft)) == method(Stochastic(soft))
    assert method(lambda obs, action_mask: patient(obs) & action_mask[:, 1]) == method(patient)


@every_method
def test_a_policy_with_a_state_or_with_noise_of_its_own_is_refused(method):
    with pytest.raises(UnavailableError, match="recurrent"):
        method(lambda obs, state=0: (patient(obs), state + 1))
    with pytest.raises(UnavailableError, match="Stochastic"):
        method(lambda obs: np.random.random(len(obs)) < 0.1)
