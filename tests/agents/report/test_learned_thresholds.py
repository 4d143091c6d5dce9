"""The figure of a policy of the user's."""

import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from aoi_agents import Stochastic, Trial
from aoi_gym import Agent, Scenario

SCENARIO = Scenario(horizon=10, capacity=3, dt=0.05)


def rule(obs):
    return obs[:, 2] > 0.52 + 1 / obs[:, 0].clip(1)


def soft_rule(obs):
    return np.where(rule(obs)[:, None], [0.3, 0.7], [0.8, 0.2])


class Rule(Agent):
    def act(self, obs, step):
        return rule(obs)


class Tires(Agent):
    def start(self, scenario, episode_seeds):
        self.sent = np.zeros(len(episode_seeds))

    def act(self, obs, step):
        self.sent += rule(obs)
        return rule(obs) & (self.sent < 5)


def stored(folder, make_policy, wrap=None):
    with Trial(SCENARIO, total_steps=40, out=folder, validation={"episodes": 4}, test={"episodes": 8}) as trial:
        envs = (wrap or (lambda envs: envs))(trial.make_sb3(4))
        envs.reset()
        for _ in range(10):
            envs.step(np.ones(4, int))
        trial.report(make_policy(envs), envs)
    return trial.results["training"]["thresholds"]


@pytest.mark.parametrize(
    ("make_policy", "wrap"),
    [
        (lambda _: rule, None),
        (lambda _: Rule(), None),
        (lambda _: Stochastic(soft_rule), None),
        (lambda envs: lambda obs: rule(envs.unnormalize_obs(obs)), lambda envs: VecNormalize(envs, clip_obs=1e9)),
    ],
)
def test_they_are_those_of_the_rule(tmp_path, make_policy, wrap):
    assert stored(tmp_path, make_policy, wrap)["ages"] == pytest.approx([1.55, 1.05, 0.9])


@pytest.mark.parametrize(
    ("policy", "wrap", "reason"),
    [
        (lambda obs, state=None: (rule(obs), obs), None, "a memory"),
        (Tires(), None, "a memory"),
        (lambda obs: rule(obs[:, :4]), lambda envs: VecFrameStack(envs, 2), "a memory"),
        (lambda obs: np.random.random(len(obs)) < 0.5, None, "Stochastic"),
        (lambda obs: np.ones(210, int)[np.rint(obs[:, 2] / 0.05 * 1.6).astype(int)], None, "made up"),
    ],
)
def test_a_policy_that_has_none_says_why(tmp_path, policy, wrap, reason):
    assert reason in stored(tmp_path, lambda _: policy, wrap)["lacking"]


@pytest.mark.figures
def test_the_report_draws_them(tmp_path):
    stored(tmp_path, lambda _: rule)
    assert "Transmit threshold" in (tmp_path / "report.html").read_text()
