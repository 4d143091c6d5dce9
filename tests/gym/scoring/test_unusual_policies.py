"""Unusual policies and wrappers. Each must get the right score, a warning where it says so, and otherwise none."""

import collections
import functools
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from torch import nn

from aoi_gym import Agent, AoIEnv, InputError, Scenario, episode_seeds, evaluate
from tests.plain_loop import plain_ages

pytestmark = pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning", "ignore::DeprecationWarning")
SCENARIO = Scenario(horizon=8, capacity=3)
SEEDS = episode_seeds(12)


def bare():
    return AoIEnv(SCENARIO)


def patient(obs):
    return obs[..., 2] > 1.05


def as_int(act):
    return lambda obs: int(act(obs))


def check(policy, new_actor=lambda: patient, new_env=bare, env=None, warning=""):
    score = evaluate(policy, env or new_env(), SEEDS)
    assert score.ages.tolist() == plain_ages(lambda: as_int(new_actor()), new_env, SEEDS).tolist()
    assert warning in " ".join(score.notes) if warning else not score.notes


def notes_of(policy, env=SCENARIO, **options):
    return " ".join(evaluate(policy, env, SEEDS, **options).notes)


def test_a_policy_that_reads_its_env():
    env = bare()
    check(lambda obs: patient(env.batch.observe()), env=env)


def test_batch_norm_and_a_learner_whose_train_means_learning():
    class Learner(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm = nn.BatchNorm1d(4, eps=1e-12)

        def train(self, batch):
            raise AssertionError

        def forward(self, obs):
            return patient(self.norm(obs))

    check(learner := Learner())
    assert (learner.norm.training, learner.norm.num_batches_tracked) == (True, 0)


def test_a_network_that_a_method_finds_outside_its_instance():
    drop = nn.Dropout()

    class Model:
        def predict(self, obs):
            return patient(drop(torch.as_tensor(obs)))

    check(Model())
    assert drop.training


def test_a_policy_that_standardises_its_batch():
    check(lambda obs: obs[:, 2] > 1.05 + 0.3 * (obs[:, 0] - obs[:, 0].mean()), warning="other rows")


def test_a_memory_made_for_one_episode():
    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("count", torch.zeros(1, 1))

        def forward(self, obs):
            self.count = torch.cat([self.count, obs], dim=1)[:, :1] + 1
            return self.count[:, 0] % 12 == 0

    def new_actor():
        network = Network()
        return lambda obs: network(torch.as_tensor(obs[None]))

    check(Network(), new_actor, warning="fails on a batch")


def test_frames_that_a_partial_keeps_beside_a_lock():
    def policy(frames, lock, obs):
        with lock:
            frames.append(obs)
        return frames[0][..., 2] > 0.75

    def new():
        return functools.partial(policy, collections.deque(maxlen=4), threading.Lock())

    check(new(), new, warning="memory that we were not told of")


def test_an_lstm_whose_state_is_a_pair_also_as_a_script():
    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell = nn.LSTMCell(4, 2)

        def forward(self, obs, hx: tuple[torch.Tensor, torch.Tensor] | None = None):
            h, c = self.cell(obs, hx)
            return (20 * h).sin(), (h, c)

    def new_actor():
        state = None

        def act(obs):
            nonlocal state
            logits, state = network(torch.as_tensor(obs[None]), state)
            return logits.argmax()

        return act

    torch.manual_seed(0)
    network = Network()
    check(network, new_actor)
    check(torch.jit.script(network), new_actor)
    assert (
        evaluate(network, SCENARIO, 12).mean_age
        != evaluate(lambda o: network(torch.tensor(o))[0].argmax(1), SCENARIO, 12).mean_age
    )


def test_rounding_at_a_tie_is_no_fault():
    assert not notes_of(lambda obs: obs[:, 2] + np.float32(1e-7) * (len(obs) > 1) > 1)


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs: torch.distributions.Bernoulli(logits=torch.as_tensor(obs[:, 2] - 2)).sample(),
        lambda obs: [row[2] > 0.5 and np.random.random() < 0.2 for row in obs],
        lambda obs: np.random.default_rng(np.random.randint(2**31)).random(len(obs)) < 0.1,
        lambda obs, space=gym.spaces.Discrete(2): [space.sample() for _ in obs],  # noqa: B008
    ],
)
def test_sampling_raises_no_alarm_and_repeats(policy):
    one, other = (evaluate(policy, SCENARIO, SEEDS) for _ in range(2))
    assert (one.notes, one.ages.tolist()) == ((), other.ages.tolist())


@pytest.mark.parametrize("odds", [0.1, 0.002])
def test_one_coin_for_a_whole_batch(odds):
    rich = Scenario(horizon=200, initial_energy=400)  # so that the coin alone decides a score
    score = evaluate(lambda obs: np.full(len(obs), np.random.random() < odds), rich, 5)
    assert len(set(score.ages)) == 5


def test_a_sampling_policy_whose_rows_mix():
    assert "other rows" in notes_of(lambda obs: np.random.randn(len(obs)) < obs[:, 2] - obs[:, 2].mean() - 1)


def test_what_cannot_be_made_right_is_said():
    class Shared:
        calls = 0

        def predict(self, obs):
            Shared.calls += 1
            return np.full(len(obs), Shared.calls % 11 == 0)

    class Forced(nn.Module):
        def forward(self, obs):
            return nn.functional.dropout(torch.stack([1 + 0 * obs[:, 2], obs[:, 2]], 1), training=True)

    class Stale(Agent):
        calls = 0

        def act(self, obs, step):
            self.calls += 1
            return np.full(len(obs), self.calls % 11 == 0)

    beat = (step % 11 == 0 for step in range(10**6))
    assert "memory that we cannot copy" in notes_of(Shared())
    assert "memory that we cannot copy" in notes_of(lambda obs: np.full(len(obs), next(beat)))
    assert "although it was asked for its arg-max" in notes_of(Forced())
    assert "Have start() clear its memory" in notes_of(Stale())
    assert "batch of one" in notes_of(lambda obs: patient(obs.squeeze()[:, :3]))


class Scaled(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.statistics = RunningMeanStd(shape=(4,))

    def observation(self, obs):
        self.statistics.update(obs[None])
        return obs - self.statistics.mean


def test_running_statistics_are_frozen_or_said_not_to_be():
    class Peak(gym.ObservationWrapper):
        peak = 0.1

        def observation(self, obs):
            self.peak = max(self.peak, obs[2])
            return obs / self.peak

    check(patient, env=Scaled(bare()))
    assert "could not freeze it" in notes_of(patient, Peak(bare()))


def test_a_wrapper_whose_memory_lies_outside_it():
    last = {}

    class Late(gym.Wrapper):
        def reset(self, **keywords):
            last["obs"], info = self.env.reset(**keywords)
            return last["obs"], info

        def step(self, action):
            obs, *rest = self.env.step(action)
            obs, last["obs"] = last["obs"], obs
            return obs, *rest

    check(patient, new_env=lambda: Late(bare()))


def test_a_wrapper_with_an_open_log(tmp_path):
    class Logged(gym.ActionWrapper):
        def action(self, action):
            print(action, file=self.log)
            return action

    env = Logged(bare())
    with (tmp_path / "log").open("w") as env.log:
        check(patient, env=env)
        print("mine", file=env.log)
    assert (tmp_path / "log").read_text() == "mine\n"


def test_a_policy_that_raises_is_told_what_we_passed_above_its_traceback():
    with pytest.raises(
        InputError, match=r"(?s)raised .*IndexError.*float32 of shape \(12, 4\).*12 actions.*OwnLoop.*Traceback.*obs\["
    ):
        notes_of(lambda obs: obs["observation"])
