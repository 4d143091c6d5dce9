"""A policy that is scored through wrappers equals the same policy stepped by hand, episode by episode."""

import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from aoi_agents import BestEffort, SB3VecEnv
from aoi_gym import AoIEnv, InputError, Scenario, episode_seeds, evaluate
from aoi_gym.core.batch import Batch
from aoi_gym.scoring.player import Player
from aoi_gym.scoring.wrappers import task_and_wrappers

ID, FIELDS = "aoi_gym:AoI/TwoHop-v0", {"horizon": 6, "capacity": 3}
SCENARIO = Scenario(**FIELDS)


def single():
    return gym.make(ID, **FIELDS)


def vector(count=3):
    return gym.make_vec(ID, count, **FIELDS)


class RepeatWaits(gym.Wrapper):
    """Episodes take different numbers of its steps."""

    def step(self, action):
        result = self.env.step(action)
        if action or result[3]:
            return result
        obs, reward, *rest = self.env.step(action)
        return obs, result[1] + reward, *rest


class Noisy(gym.ObservationWrapper):
    def observation(self, obs):
        return obs + self.np_random.normal(0, 0.2, obs.shape).astype(np.float32)


class Smoothed(gym.vector.VectorWrapper):
    """Holds a row per env, so it cannot be given another number of them."""

    def reset(self, **arguments):
        self.mean = np.zeros((self.num_envs, 4))
        return self.env.reset(**arguments)

    def step(self, actions):
        obs, *rest = self.env.step(actions)
        self.mean = (self.mean + obs) / 2
        return self.mean, *rest


class Doubled(AoIEnv):
    def step(self, action):
        obs, *rest = super().step(action)
        return 2 * obs, *rest


def stacked():
    return wrappers.FrameStackObservation(wrappers.NormalizeObservation(single()), 3)


def patched():
    """A library's own class, whose twin would be wrong."""
    env = wrappers.FlattenObservation(single())
    env.observation = lambda obs: obs[::-1].copy()
    return env


ENVS = {
    "bare": single,
    "normalised and stacked": stacked,
    "zero padding": lambda: wrappers.FlattenObservation(
        wrappers.FrameStackObservation(single(), 2, padding_type="zero")
    ),
    "dict": lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(stacked(), 60), flatten=False),
    "repeats": lambda: wrappers.TimeLimit(RepeatWaits(single()), 59),
    "noisy": lambda: Noisy(single()),
    "subclass": lambda: Doubled(SCENARIO),
    "vector, normalised": lambda: wrappers.vector.NormalizeObservation(
        wrappers.vector.RecordEpisodeStatistics(vector())
    ),
    "patched": patched,
    "sync": lambda: gym.vector.SyncVectorEnv([stacked] * 2),
    "sync, same step": lambda: gym.vector.SyncVectorEnv([lambda: Noisy(single())] * 2, autoreset_mode="SameStep"),
    "sb3": lambda: VecFrameStack(VecNormalize(VecMonitor(SB3VecEnv(SCENARIO, 3))), 3),
    "sb3, own wrapper": lambda: VecNormalize(DummyVecEnv([lambda: Monitor(Noisy(single()))] * 2)),
}


def policy(obs):
    """Depends on every entry."""
    parts = obs.values() if isinstance(obs, dict) else [obs]
    flat = np.hstack([np.reshape(part, (len(part), -1)) for part in parts]).astype(np.float64)
    return (np.sin(flat @ np.arange(1, flat.shape[1] + 1)) > 0.6).astype(int)


def layers(env):
    yield env
    for inner in vars(env).get("envs") or filter(None, [vars(env).get("env", vars(env).get("venv"))]):
        yield from layers(inner)


def by_hand(env, seed):
    """Return the score of the first of its envs."""
    if isinstance(env, gym.Env):
        obs, info = env.reset(seed=seed)
        while "mean_age" not in info:
            row = {key: [value] for key, value in obs.items()} if isinstance(obs, dict) else obs[None]
            obs, *_, info = env.step(policy(row)[0])
        return info["mean_age"]
    if isinstance(env, gym.vector.VectorEnv):
        obs, info = env.reset(seed=seed)
        while "mean_age" not in info.get("final_info", info):
            obs, *_, info = env.step(policy(obs))
        return info.get("final_info", info)["mean_age"][0]
    env.seed(seed)
    obs, infos = env.reset(), [{}]
    while "mean_age" not in infos[0]:
        obs, *_, infos = env.step(policy(obs))
    return infos[0]["mean_age"]


def contents_of(env):
    return [pickle.dumps([vars(each).get(name) for name in ("obs_rms", "batch", "training")]) for each in layers(env)]


@pytest.mark.filterwarnings("error::aoi_gym.DataWarning")
@pytest.mark.parametrize("name", ENVS)
def test_equals_stepping_by_hand_and_leaves_the_env_alone(name):
    env = ENVS[name]()
    by_hand(env, 0)  # gathers statistics
    before = contents_of(env)
    score = evaluate(policy, env, 7)
    assert contents_of(env) == before
    for layer in layers(env):
        vars(layer).update({key: False for key in ("training", "_update_running_mean") if key in vars(layer)})
    assert score.ages.tolist() == [by_hand(env, seed) for seed in episode_seeds(7)]
    assert (score.ages != evaluate(policy, SCENARIO, 7).ages).any() == (name != "bare")


@pytest.mark.parametrize("name", ["bare", "repeats", "sb3, own wrapper"])
def test_kept_actions_replay_the_episodes(name):
    (ages, *_), kept = Player(policy, *task_and_wrappers(ENVS[name]()), None).play(episode_seeds(7), keep=5)
    again = Batch(SCENARIO, 5)
    again.start_all(episode_seeds(5))
    for actions in kept:
        again.step(actions)
    assert again.mean_ages().tolist() == ages[:5].tolist()


def test_ids_with_keywords_and_ids_of_the_users(monkeypatch):
    expected = evaluate(policy, SCENARIO, 3).ages.tolist()
    assert evaluate(policy, ID, 3, **FIELDS).ages.tolist() == expected
    spec = gym.envs.registration.EnvSpec(
        "Mine-v0", lambda **fields: Noisy(AoIEnv(horizon=6, **fields)), disable_env_checker=True
    )
    monkeypatch.setitem(gym.registry, "Mine-v0", spec)
    assert (
        evaluate(policy, "Mine-v0", 3, capacity=3).ages.tolist() == evaluate(policy, Noisy(single()), 3).ages.tolist()
    )
    with pytest.raises(InputError, match="no aoi-gym env inside CartPoleEnv"):
        evaluate(policy, "CartPole-v1")


def test_wrappers_may_change_the_actions_and_the_arrays():
    continuous = wrappers.TransformAction(single(), lambda action: int(action[0] > 0.5), gym.spaces.Box(0, 1))
    tensors = wrappers.TransformObservation(single(), torch.as_tensor, None)
    expected = evaluate(policy, SCENARIO, 4).ages.tolist()
    assert evaluate(lambda obs: 0.2 + 0.5 * policy(obs)[:, None], continuous, 4).ages.tolist() == expected
    assert evaluate(policy, tensors, 4).ages.tolist() == expected


def test_built_in_agents_see_past_the_wrappers_and_monitors_write_nothing(tmp_path):
    env = Noisy(Monitor(single(), str(tmp_path / "log")))
    agent, before = BestEffort(SCENARIO), (tmp_path / "log.monitor.csv").read_text()
    assert (evaluate(agent, env, 3) - evaluate(agent, SCENARIO, 3)).mean == 0
    evaluate(policy, env, 3)
    env.close()
    assert (tmp_path / "log.monitor.csv").read_text() == before


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.TimeLimit(single(), 50),
        lambda: Noisy(wrappers.TimeLimit(single(), 50)),
        lambda: gym.make_vec(ID, 2, max_episode_steps=50, **FIELDS),
        lambda: DummyVecEnv([lambda: Noisy(wrappers.TimeLimit(single(), 50))]),
    ],
)
def test_a_wrapper_that_cuts_episodes_short_is_refused(make):
    with pytest.raises(InputError, match=r"after 50 of their 60 steps|cut its episodes short"):
        evaluate(policy, make(), 3)


def test_envs_in_other_processes():
    plain = VecFrameStack(SubprocVecEnv([lambda: Monitor(single())], start_method="fork"), 2)
    hidden = gym.vector.AsyncVectorEnv([stacked], context="fork")
    try:
        assert evaluate(policy, plain, 3).ages.tolist() == [by_hand(plain, seed) for seed in episode_seeds(3)]
        with pytest.raises(InputError, match="FrameStackObservation lies in another process"):
            evaluate(policy, hidden, 3)
    finally:
        plain.close()
        hidden.close()


class Peak(gym.ObservationWrapper):
    total = 0.0

    def observation(self, obs):
        self.total += 0.01
        return obs + np.float32(self.total)


class Flaky(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(0)

    def action(self, action):
        return action * (self.rng.random() < 0.3)


def reads_beneath():
    inner = single()
    return wrappers.TransformObservation(inner, lambda obs: obs * inner.unwrapped.action_masks()[1], None)


def with_a_lock():
    env = Noisy(single())
    env.lock = threading.Lock()
    return env


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (stacked, "has seen no observation"),
        (lambda: Smoothed(vector()), "no single env to copy.*OwnLoop"),
        (lambda: Peak(single()), "statistics that still learn"),
        (lambda: Flaky(single()), r"self\.np_random"),
        (reads_beneath, "stands still"),
        (with_a_lock, "cannot copy Noisy.*OwnLoop"),
    ],
)
def test_what_has_no_frozen_copy_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, make(), 5)


def test_a_wrappers_own_generator_gives_each_episode_other_noise_once_it_is_declared():
    rich = Flaky(gym.make(ID, horizon=6, initial_energy=200))
    assert len(set(evaluate(lambda obs: np.ones(len(obs), int), rich, 5, deterministic=False).ages)) == 5
