"""A policy that answers otherwise when it is asked again is refused, and one that answers alike never is."""

import collections
import copy
import itertools
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from torch import nn

from aoi_agents import Argmax, Stochastic, Trial
from aoi_gym import Agent, AoIEnv, InputError, OwnLoop, Scenario, episode_seeds, evaluate, theory

pytestmark = pytest.mark.filterwarnings("error::aoi_gym.DataWarning")
SCENARIO = Scenario(horizon=30, capacity=3)
SEEDS = episode_seeds(12)


def patient(obs):
    return obs[:, 2] > 1.05


def counter(period, phase=0):
    calls = itertools.count(1)
    return lambda obs: np.full(len(obs), next(calls) % period == phase)


def frames():
    last = collections.deque(maxlen=4)
    return lambda obs: last.append(obs) or patient(last[0])


def tires_late():
    calls = itertools.count()
    return lambda obs: obs[:, 2] > (1.05 if next(calls) < 250 else 2.5)


def learning_normaliser():
    moments = RunningMeanStd(shape=(4,))
    return lambda obs: moments.update(obs) or (obs - moments.mean)[:, 2] > 0.3


def own_generator():
    rng = np.random.default_rng(0)
    return lambda obs: rng.random(len(obs)) < 0.1


def fading_exploration():
    calls = itertools.count()
    return lambda obs: (np.random.random(len(obs)) < 0.5 - next(calls) / 500) | patient(obs)


class Smoothing(nn.Module):
    """It never sends, so that its actions show nothing."""

    def __init__(self):
        super().__init__()
        self.register_buffer("level", torch.zeros(()))

    def forward(self, obs):
        self.level.lerp_(obs[:, 0].mean(), 0.01)
        return torch.stack([4 + 0 * obs[:, 0], self.level.expand(len(obs))], 1)


class Stale(Agent):
    calls = 0

    def __init__(self, period):
        self.period = period

    def act(self, obs, step):
        self.calls += 1
        return np.full(len(obs), self.calls % self.period == 0)


REMEMBER = {
    **{f"a counter of {period}": lambda period=period: counter(period) for period in (2, 5, 10, 12, 100, 150)},
    "a counter that begins with a send": lambda: counter(60, 1),
    **{f"an agent's counter of {period}": lambda period=period: Stale(period) for period in (2, 10, 11)},
    "frames": frames,
    "a counter that tells late": tires_late,
    "a normaliser": learning_normaliser,
    "a generator": own_generator,
    "exploration that fades": fading_exploration,
    "a buffer": lambda: Argmax(Smoothing()),
}


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("name", REMEMBER)
def test_a_hidden_memory_is_refused(name, batched):
    with pytest.raises(InputError, match=r"asked again.*state=None"):
        evaluate(REMEMBER[name](), SCENARIO, SEEDS, batched=batched)


class BareGru(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.gru = nn.GRU(4, 2)

    def forward(self, obs):
        return self.gru(obs)[0]


class AboveTheMean(Agent):
    def act(self, obs, step):
        return obs[:, 2] > 1.05 + 0.3 * (obs[:, 0] - obs[:, 0].mean())


NORM = nn.BatchNorm1d(4)
MIX = {
    "a mean": lambda obs: obs[:, 2] > 1.05 + 0.3 * (obs[:, 0] - obs[:, 0].mean()),
    "any": lambda obs: obs[:, 2] > (0.55 if (obs[:, :2] == 3).all(axis=1).any() else 1.05),
    "the size of the batch": lambda obs: obs[:, 2] > 0.3 + 7 / len(obs),
    "the place in the batch": lambda obs: obs[:, 2] > 0.5 + np.arange(len(obs)) / 10,
    "a running sum": lambda obs: obs[:, 2].cumsum() / np.arange(1, len(obs) + 1) > 1.05,
    "batch norm": lambda obs: NORM(torch.as_tensor(obs))[:, 0] > -0.5,
    "a bare GRU": Argmax(BareGru()),
    "a sampled GRU": Stochastic(BareGru(), logits=True),
    "noise and a mean": lambda obs: np.random.randn(len(obs)) < obs[:, 2] - obs[:, 2].mean() - 1,
    "one state for all": lambda obs, state=0: (obs[:, 2] > state, obs[:, 0].mean()),
    "an agent": AboveTheMean(),
}


@pytest.mark.parametrize("name", MIX)
def test_rows_that_mix_are_refused(name):
    with pytest.raises(InputError, match="other rows"):
        evaluate(MIX[name], SCENARIO, 100)


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs: np.full(len(obs), np.random.random() < 0.1),
        lambda obs: np.random.randint(2, size=len(obs)) if random.random() < 0.05 else patient(obs),
    ],
)
def test_one_coin_for_all_episodes_is_refused(policy):
    with pytest.raises(InputError, match="one coin"):
        evaluate(policy, SCENARIO, SEEDS)


class Seeded(Agent):
    def start(self, scenario, episode_seeds):
        self.rng = np.random.default_rng(episode_seeds[0])
        self.steps = 0

    def act(self, obs, step):
        self.steps += 1
        return self.rng.random(len(obs)) < 0.1


class Logs:
    def __call__(self, obs):
        self.last_obs = obs
        return patient(obs)


def in_own_loop(policy):
    def play(envs):
        obs, _ = envs.reset()
        if isinstance(policy, Agent):
            policy.start(SCENARIO, SEEDS)
        for step in range(SCENARIO.steps):
            obs, *_ = envs.step(np.asarray(policy.act(obs, step) if isinstance(policy, Agent) else policy(obs)))

    return OwnLoop(play)


SOUND = {
    "NumPy's noise": lambda obs: np.random.random(len(obs)) < 0.1,
    "torch's noise": lambda obs: torch.distributions.Bernoulli(logits=torch.as_tensor(obs[:, 2] - 2)).sample(),
    "noise for some rows": lambda obs: [row[2] > 0.5 and random.random() < 0.2 for row in obs],
    "a generator seeded by a global one": lambda obs: (
        np.random.default_rng(random.getrandbits(32)).random(len(obs)) < 0.1
    ),
    "a coin that never counts": lambda obs: np.ones(len(obs)) if random.random() < 0 else patient(obs),
    "an agent's own generator": Seeded(),
    "a tie that rounding breaks": lambda obs: obs[:, 2] + np.float32(1e-7) * (len(obs) > 8) > 1,
    "a shift of all scores": Argmax(lambda obs: np.column_stack([0 * obs[:, 2] + 1.05, obs[:, 2]]) - obs.mean()),
    "a record that nothing reads": Logs(),
}


@pytest.mark.parametrize("name", SOUND)
def test_what_answers_alike_scores_as_in_the_users_own_loop(name):
    policy = SOUND[name]
    assert (
        evaluate(policy, SCENARIO, SEEDS).ages.tolist() == evaluate(in_own_loop(policy), SCENARIO, SEEDS).ages.tolist()
    )


def test_an_agent_is_left_as_the_scored_episodes_left_it():
    evaluate(agent := Seeded(), SCENARIO, 40)
    assert agent.steps == SCENARIO.steps


def test_the_global_generators_are_left_alone():
    def draws():
        return random.random(), np.random.random(), torch.rand(1).item()

    def seed():
        random.seed(1), np.random.seed(1), torch.manual_seed(1)

    seed()
    expected = draws()
    seed()
    evaluate(lambda obs: np.random.random(len(obs)) < 0.1 + 0 * sum(draws()), SCENARIO, 2)
    assert draws() == expected


def test_a_generator_of_its_own_is_declared_by_asking_for_sampling():
    score = evaluate(own_generator(), SCENARIO, SEEDS, deterministic=False)
    assert score.ages.tolist() == evaluate(in_own_loop(own_generator()), SCENARIO, SEEDS).ages.tolist()
    assert "unchecked" in score.reading


def test_an_exact_method_checks_even_then():
    with pytest.raises(InputError, match="asked again"):
        theory.expected_age(own_generator(), SCENARIO, deterministic=False)


@pytest.mark.parametrize("policy", [Argmax(Smoothing()), Argmax(BareGru()), learning_normaliser()])
def test_a_trial_refuses_at_its_first_report(policy):
    with pytest.raises(InputError, match=r"asked again|other rows"), Trial(SCENARIO, test=False) as trial:
        trial.report(policy)


@pytest.mark.parametrize(
    "use",
    [lambda env: env.action_masks(), lambda env: env.step(0), lambda env: copy.deepcopy(env).step(0)],
)
@pytest.mark.parametrize("is_handed_in", [False, True])
def test_an_env_that_stands_still_cannot_be_used(use, is_handed_in):
    (env := AoIEnv(SCENARIO)).reset(seed=0)
    with pytest.raises(InputError, match="stands still"):
        evaluate(lambda obs: (use(env), patient(obs))[1], env if is_handed_in else SCENARIO, 2)
    assert env.step(0)[0][2] == pytest.approx(0.1)


def test_a_policy_may_reset_an_env_of_its_own_and_plan_in_that():
    model = gym.make("AoI/TwoHop-v0")

    def policy(obs):
        model.reset(seed=0)
        return patient(obs) & (model.step(0)[1] < 0)

    assert (evaluate(policy, SCENARIO, 2) - evaluate(patient, SCENARIO, 2)).mean == 0
