"""`evaluate` and `Trial` give the plain loop's score, for every kind of policy, wrapper and control."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from pettingzoo.utils import BaseParallelWrapper
from torch import nn

from aoi_agents import Trial
from aoi_gym import Agent, AoIEnv, Scenario, episode_seeds, evaluate, parallel_env
from tests.plain_loop import plain_ages

pytestmark = pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning", "ignore::DeprecationWarning")
FIELDS = {"horizon": 5, "capacity": 3, "initial_energy": 2}


def wave(obs, memory=0):
    """Logits[n, 2] that depend on every entry and on the memory, and are seldom near a tie."""
    rows = torch.as_tensor(np.asarray(obs), dtype=torch.float64).flatten(1)
    return torch.stack([0.6 + 0 * rows[:, 0], (rows @ torch.arange(1.0, rows.shape[1] + 1).double() + memory).sin()], 1)


def total(obs):
    return torch.as_tensor(np.asarray(obs), dtype=torch.float64).flatten(1).sum(1)


class Dropping(nn.Module):
    def __init__(self):
        super().__init__()
        self.drop = nn.Dropout()

    def forward(self, obs):
        return self.drop(wave(obs))


class Recurrent(nn.Module):
    def forward(self, obs, carry=None):
        a, b = (0, 0) if carry is None else carry["pair"]
        return wave(obs, a + b), {"pair": (a + total(obs), b / 2 + 1)}


class Predicts:
    def predict(self, obs, deterministic=True, temperature=1.0, past=None):
        past = total(obs) + (0 if past is None else past)
        return wave(obs, past).argmax(1).numpy(), past


class Undeclared(nn.Module):
    memory = 0

    def forward(self, obs):
        self.memory = self.memory + total(obs)
        return wave(obs, self.memory)


class Declared(Agent):
    def start(self, scenario, episode_seeds):
        self.memory = 0

    def act(self, obs, step):
        self.memory = self.memory + total(obs)
        return wave(obs, self.memory).argmax(1)


def edits(obs):
    obs *= 2
    return wave(obs).argmax(1)


def closure():
    network = Dropping()
    return lambda obs: network(obs).argmax(1)


def one_memory_for_all_rows():
    memory = [0.0]

    def policy(obs):
        memory[0] += total(obs).mean()
        return wave(obs, memory[0]).argmax(1)

    return policy


def carrying(call):
    state = None

    def act(obs):
        nonlocal state
        answer, state = call(obs, state)
        return answer

    return act


def started(agent):
    agent.start(None, [0])
    return lambda obs: agent.act(obs, 0)


# What we hand in; what the plain loop makes of a new one; and what its notes should mention.
POLICIES = {
    "function": (lambda: lambda obs: wave(obs).argmax(1), lambda f: f, ""),
    "edits its argument": (lambda: edits, lambda f: lambda obs: f(obs.copy()), ""),
    "module with dropout": (Dropping, lambda module: module.eval(), ""),
    "dropout in a closure": (closure, lambda f: lambda obs: wave(obs), ""),
    "recurrent module": (Recurrent, carrying, ""),
    "predict with a state": (Predicts, lambda m: carrying(lambda obs, state: m.predict(obs, past=state)), ""),
    "agent": (Declared, started, ""),
    "undeclared memory": (Undeclared, lambda module: module, "memory that we were not told of"),
    "rows that mix": (lambda: lambda obs: wave(obs, total(obs).cumsum(0)).argmax(1), lambda f: f, "other rows"),
    "one memory for all rows": (one_memory_for_all_rows, lambda f: f, "other rows"),
}


class Delayed(gym.Wrapper):
    def reset(self, **keywords):
        self.pending = 0
        return self.env.reset(**keywords)

    def step(self, action):
        action, self.pending = self.pending, action
        return self.env.step(action)


class Summed(BaseParallelWrapper):
    def reset(self, seed=None, options=None):
        self.sums, infos = self.env.reset(seed=seed)
        return self.sums, infos

    def step(self, actions):
        obs, *rest = self.env.step(actions | {"relay": actions["relay"] | actions["source"]})
        self.sums = {agent: self.sums[agent] / 2 + own for agent, own in obs.items()}
        return self.sums, *rest


def reads_beneath(env):
    return gym.wrappers.TransformObservation(env, lambda obs: obs + env.unwrapped.batch.steps_done() % 3, None)


def patched(env):
    """A library's own class, whose batched twin would be wrong."""
    env = gym.wrappers.FlattenObservation(env)
    env.observation = lambda obs: obs[::-1].copy()
    return env


WRAPPERS = {
    "joint": [lambda env: env, lambda env: gym.wrappers.FrameStackObservation(env, 3), Delayed, reads_beneath, patched],
    "per-node": [lambda env: env, Summed, BaseParallelWrapper],
}


def case(kind, control, seed):
    """Return a policy, what makes a random stack of wrappers, and the plain loop for them."""
    make, as_actor, _ = POLICIES[kind]
    scenario = Scenario(control=control, **FIELDS)
    rng = np.random.default_rng([seed, list(POLICIES).index(kind)])
    wrappers = rng.choice(WRAPPERS[control], seed % 3)

    def new_env():
        bare = AoIEnv(scenario) if control == "joint" else parallel_env(scenario)
        return functools.reduce(lambda env, wrap: wrap(env), wrappers, bare)

    def new_actor():
        actor = as_actor(make())
        return lambda obs: int(answer[0].argmax() if (answer := actor(obs[None])).ndim == 2 else answer[0])

    return make(), new_env, functools.partial(plain_ages, new_actor, new_env)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("control", WRAPPERS)
@pytest.mark.parametrize("kind", POLICIES)
def test_evaluate(kind, control, seed):
    policy, new_env, plain = case(kind, control, seed)
    before = pickle.dumps(vars(policy)) if kind != "agent" else None
    score = evaluate(policy, new_env(), 5, seed)
    assert score.ages.tolist() == plain(episode_seeds(5, seed)).tolist()
    assert POLICIES[kind][2] in " ".join(score.notes) if POLICIES[kind][2] else not score.notes
    assert before in (None, pickle.dumps(vars(policy)))


@pytest.mark.parametrize("control", WRAPPERS)
@pytest.mark.parametrize("kind", POLICIES)
def test_trial(kind, control, tmp_path):
    policy, new_env, plain = case(kind, control, 4)
    before = pickle.dumps(vars(policy))
    keys = {"validation": {"episodes": 3}, "test": {"episodes": 4}, "control": control, "initial_energy": 2}
    with Trial(horizon=5, capacity=3, out=tmp_path, **keys) as trial:
        (envs := trial.make_vec(1)).reset()
        envs.step(envs.action_space.sample())
        assert trial.report(policy, new_env()) == plain(episode_seeds(3, validation=True)).mean()
    stored = trial.results["policies"]["mine"]
    assert (stored["mean_age"], pickle.dumps(vars(policy))) == (plain(episode_seeds(4)).mean(), before)
    assert bool(stored["notes"]) == bool(POLICIES[kind][2])
    assert POLICIES[kind][2] in (tmp_path / "table.md").read_text()
