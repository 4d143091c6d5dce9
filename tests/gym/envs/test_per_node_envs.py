import hashlib
import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from aoi_gym import InputError, Scenario, parallel_env, parallel_vector_env

FROZEN = {"AoI/TwoAgent-v0": "a22f16e9f5904646", "AoI/TwoAgentSmallBattery-v0": "6a0dd71cd8a2fbd1"}
THREE_RELAYS = {"service_times": (0.1, 0, 0.25, 0.1), "energy": {"kind": "bursty"}, "deadline": True, "reveal": True}


@pytest.mark.parametrize("fields", [{}, {"capacity": 2, "horizon": 5}, THREE_RELAYS | {"horizon": 5}])
def test_pettingzoos_own_tests_pass_without_a_warning(fields):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env(**fields), num_cycles=200)
        parallel_seed_test(lambda: parallel_env(**fields), num_cycles=100)


def test_the_agents_are_named_after_the_nodes():
    assert parallel_env().possible_agents == ["source", "relay"]
    assert parallel_env(**THREE_RELAYS).possible_agents == ["source", "relay_1", "relay_2", "relay_3"]
    assert parallel_env(Scenario(), control="per-node", capacity=2).scenario.capacity == 2


def trajectory_digest(env_id):
    envs = parallel_vector_env(env_id, 2)
    digest = hashlib.sha256(envs.reset(seed=0)[0].tobytes())
    for actions in np.random.default_rng(0).random((2000, 2, 2)) < 0.2:
        obs, rewards, *_ = envs.step(actions)
        digest.update(obs.round(4).tobytes() + rewards.round(8).tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize("env_id", FROZEN)
def test_what_an_id_does_for_a_seed_is_frozen(env_id):
    assert trajectory_digest(env_id) == FROZEN[env_id]


def test_the_batched_form_equals_single_envs_over_several_episodes():
    fields = THREE_RELAYS | {"horizon": 3}
    envs = parallel_vector_env(num_envs=3, autoreset_mode="SameStep", **fields)
    singles = [parallel_env(**fields) for _ in range(3)]
    obs, _ = envs.reset(seed=5)
    firsts = [env.reset(seed=5 + at) for at, env in enumerate(singles)]
    for actions in np.random.default_rng(0).integers(2, size=(100, 3, 4)):
        assert obs in envs.observation_space
        np.testing.assert_array_equal(obs, [list(own.values()) for own, _ in firsts])
        masks = [[info["action_mask"] for info in infos.values()] for _, infos in firsts]
        np.testing.assert_array_equal(envs.action_masks(), masks)
        np.testing.assert_array_equal(envs.state(), [env.state() for env in singles])
        obs, rewards, terminated, _, info = envs.step(actions)
        for at, env in enumerate(singles):
            own, reward, ends, _, infos = env.step(dict(zip(env.agents, actions[at], strict=True)))
            assert (reward["source"], ends["source"]) == (rewards[at], terminated[at])
            firsts[at] = (own, infos) if env.agents else env.reset()
            if terminated[at]:
                assert infos["relay_1"]["mean_age"] == info["final_info"]["mean_age"][at]


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"source": 1}, "no action was given for relay. Give one for each of source, relay"),
        ({"source": 1, "relay_1": 0}, "no agent named 'relay_1'. Did you mean 'relay'"),
        ({"source": 1, "relay": 2}, "the action of relay is 2, outside the action space"),
        ({"source": np.nan, "relay": 0}, "the action of source is NaN"),
        (1, "an action for each agent, such as"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(actions, message):
    env = parallel_env()
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(InputError, match=message):
        env.step(actions)
    np.testing.assert_array_equal(env.state(), before)


def test_each_env_says_which_one_the_other_control_needs():
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=r"aoi_gym\.parallel_env"):
            make("AoI/TwoAgent-v0")
        with pytest.raises(InputError, match=r"aoi_gym\.parallel_env"):
            make("AoI/TwoHop-v0", control="per-node")
    for make in (parallel_env, parallel_vector_env):
        with pytest.raises(InputError, match="add control='per-node'"):
            make("AoI/TwoHop-v0")
    with pytest.raises(gym.error.ResetNeeded):
        parallel_env().step({"source": 0, "relay": 0})
    envs = parallel_vector_env(num_envs=4)
    envs.reset()
    with pytest.raises(InputError, match="one action per env and agent"):
        envs.step(np.ones(4, int))
    with pytest.raises(InputError, match="is 3, outside the action space"):
        envs.step(np.full((4, 2), [0, 3]))


@pytest.mark.parametrize("env_id", ["AoI/TwoAgent-v0", "AoI/RandomAccess-v0"])
def test_each_agent_has_spaces_of_its_own_and_a_reset_seeds_the_env(env_id):
    env = parallel_env(env_id)
    env.reset(seed=1)
    assert env.np_random.random() == np.random.default_rng(1).random()
    for space_of in (env.action_space, env.observation_space):
        for seed, agent in enumerate(env.agents):
            space_of(agent).seed(seed)
        assert space_of(env.agents[0]).np_random.random() == np.random.default_rng(0).random()
