"""A policy that is scored through wrappers equals the same policy stepped by hand, episode by episode."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from aoi_agents import BestEffort, SB3VecEnv
from aoi_gym import AoIEnv, DataWarning, InputError, Scenario, episode_seeds, evaluate
from aoi_gym.core.batch import Batch
from aoi_gym.scoring import evaluation
from aoi_gym.scoring.playing.frozen import FrozenPolicy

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
    "vector, own wrapper": lambda: wrappers.vector.NormalizeObservation(Smoothed(vector())),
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


@pytest.mark.parametrize("name", ["bare", "repeats", "vector, own wrapper", "sb3, own wrapper"])
def test_kept_actions_replay_the_episodes(name):
    played, kept, _ = evaluation.score(FrozenPolicy(policy, ENVS[name](), None), episode_seeds(7), False, keep=5)
    again = Batch(SCENARIO, 5)
    again.start_all(episode_seeds(5))
    for actions in kept:
        again.step(actions)
    assert again.mean_ages().tolist() == played.ages[:5].tolist()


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
    tensors = wrappers.vector.TransformObservation(vector(), torch.as_tensor)
    expected = evaluate(policy, SCENARIO, 4).ages.tolist()
    assert evaluate(lambda obs: 0.2 + 0.5 * policy(obs)[:, None], continuous, 4).ages.tolist() == expected
    assert evaluate(lambda obs: policy(obs.numpy()), tensors, 4).ages.tolist() == expected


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
    with pytest.raises(InputError, match="after 50 of their 60 steps"):
        evaluate(policy, make(), 3)


def test_envs_in_other_processes():
    plain = VecFrameStack(SubprocVecEnv([lambda: Monitor(single())], start_method="fork"), 2)
    hidden = gym.vector.AsyncVectorEnv([stacked], context="fork")
    try:
        assert evaluate(policy, plain, 3).ages.tolist() == [by_hand(plain, seed) for seed in episode_seeds(3)]
        with pytest.raises(InputError, match="FrameStackObservation, NormalizeObservation in other processes"):
            evaluate(policy, hidden, 3)
    finally:
        plain.close()
        hidden.close()


def test_a_normaliser_without_statistics_warns():
    with pytest.warns(DataWarning, match="NormalizeObservation has seen no observation"):
        evaluate(policy, stacked(), 2)
