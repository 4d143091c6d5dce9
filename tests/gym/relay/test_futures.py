"""A copy of an env that is given a new generator has the same present and another future."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from tests.reference import GYMNASIUM_IDS


def twin_of(env, seed):
    twin = copy.deepcopy(env)
    twin.unwrapped.np_random = np.random.default_rng(seed)
    return twin


def rest(env, steps=400):
    return np.array([env.step(int(step % 15 == 0))[0] for step in range(steps)])


@pytest.mark.parametrize("env_id", GYMNASIUM_IDS)
def test_the_present_stays_and_the_future_follows_from_the_generator(env_id):
    env = gym.make(env_id, **{"horizon": 100} if "Source" in env_id else {})
    env.reset(seed=3)
    now = rest(env, 47)[-1]
    plain, twins = copy.deepcopy(env), [twin_of(env, seed) for seed in (1, 1, 2)]
    for twin in twins:
        np.testing.assert_array_equal(twin.unwrapped.batch.observe()[0], now)
    steps = min(env.unwrapped.scenario.steps - 47, 1500)
    own, copied, first, again, other = (rest(each, steps).tobytes() for each in (env, plain, *twins))
    assert (copied == own, again == first, len({own, first, other})) == (True, True, 3)


def test_later_episodes_and_losses_differ_too():
    env = gym.make("AoI/TwoHopErasure-v0", energy={"kind": "arrivals", "times": list(range(200))})
    env.reset(seed=3)
    twin = twin_of(env, 1)
    for _ in range(2):
        assert (rest(env) != rest(twin)).any()
        env.reset(), twin.reset()


@pytest.mark.parametrize("reveal", [False, True])
def test_the_future_has_the_law_that_follows_from_the_switch(reveal):
    """With spells of 10, the rate t after a moment in a burst is 1 + exp(-t / 5), and after a drought 1 - that."""
    fields = {"service_times": (0.1,), "energy": {"kind": "bursty"}, "horizon": 10, "dt": 1.0}
    seen, envs = (gym.make_vec("AoI/TwoHop-v0", 4000, reveal=shown, **fields) for shown in (True, reveal))
    for each in (seen, envs):
        each.reset(seed=0)
    for _ in range(3):
        now = seen.scenario.view(seen.step(np.zeros(4000, int))[0])
        envs.step(np.zeros(4000, int))
    twin = twin_of(envs, 1)
    gained = [twin.step(np.zeros(4000, int))[0] for _ in range(5)][-1][:, 0] - now.batteries[:, 0]
    for switch, sign in ((1, 1), (0, -1)):
        own = gained[now.switches[:, 0] == switch].astype(float)
        assert own.mean() == pytest.approx(5 + sign * 5 * (1 - np.exp(-1)), abs=4 * own.std() / len(own) ** 0.5)


def test_a_pettingzoo_env():
    env = aoi_gym.parallel_env()
    env.reset(seed=3)
    twin = twin_of(env, 1)
    np.testing.assert_array_equal(twin.state(), env.state())
    batteries = [[each.step({"source": 0, "relay": 0})[0]["relay"][0] for _ in range(100)] for each in (env, twin)]
    assert batteries[0] != batteries[1]
