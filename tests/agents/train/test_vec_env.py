import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.vec_env import DummyVecEnv

from aoi_agents import SB3VecEnv
from aoi_agents.config.settings import Settings
from aoi_agents.train.sb3.training_env import TrainingEnv
from aoi_gym import Scenario, parallel_vector_env
from tests.reference import GYMNASIUM_IDS


@pytest.mark.parametrize("env_id", GYMNASIUM_IDS)
def test_equals_dummy_vec_env_across_episode_ends(env_id):
    horizon = 0.97 if "ManySource" in env_id else 3.07
    ours, theirs = SB3VecEnv(env_id, 3, horizon=horizon), DummyVecEnv([lambda: gym.make(env_id, horizon=horizon)] * 3)
    assert ours.seed(4) == theirs.seed(4)
    rng, kept = np.random.default_rng(0), []
    for _ in range(2):
        np.testing.assert_array_equal(ours.reset(), theirs.reset())
        for actions in rng.integers(ours.action_space.n, size=(80, 3)):
            kept.append((ours.step(actions), theirs.step(actions)))
            np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
    # Compared only now, so that a reused buffer would show.
    for mine, expected in kept:
        assert data_equivalence(mine[:3], expected[:3], exact=True)
        assert all(data_equivalence(a, b, exact=True) for a, b in zip(mine[3], expected[3], strict=True))
    assert sum(mine[2].sum() for mine, _ in kept) >= 12


def test_neighbouring_seeds_train_on_different_episodes():
    def harvests(seed):
        env = TrainingEnv(Scenario(), Settings(seed=seed, num_envs=16, stagger=False))
        env.reset()
        return {row.tobytes() for row in np.stack([env.step(np.zeros(16))[0] for _ in range(200)], axis=1)}

    assert len(harvests(0) | harvests(1)) == 32


def test_staggering_truncates_only_first_episodes_and_centring_removes_the_mean():
    env = TrainingEnv(Scenario(horizon=4), Settings(num_envs=4))
    env.reset()
    steps = [env.step(np.ones(4)) for _ in range(400)]
    assert [np.flatnonzero([step[2][at] for step in steps])[:2].tolist() for at in range(4)] == [
        [9, 49],
        [19, 59],
        [29, 69],
        [39, 79],
    ]
    obs, _, _, infos = steps[9]
    assert (infos[0]["TimeLimit.truncated"], obs[0, 2]) == (True, 0)
    assert infos[0]["terminal_observation"][2] > 0
    assert abs(np.mean([step[1] for step in steps])) < 0.2 * env.recent_mean_cost * 0.1


def test_episode_returns_equal_the_sum_of_raw_rewards_scaled_to_a_whole_episode():
    env = TrainingEnv(Scenario(horizon=4), Settings(num_envs=2, rewards={"centre": False, "scale": None}))
    env.reset()
    steps = [env.step(np.ones(2)) for _ in range(40)]
    rewards = np.array([step[1] for step in steps])
    assert steps[19][3][0]["episode"]["r"] == pytest.approx(2 * rewards[:20, 0].sum())
    assert steps[39][3][1]["episode"] == pytest.approx({"r": rewards[:, 1].sum(), "l": 40})


def test_under_per_node_control_each_node_is_a_row():
    ours = SB3VecEnv("AoI/TwoAgent-v0", 3, horizon=2)
    theirs = parallel_vector_env(num_envs=3, horizon=2, autoreset_mode="SameStep")
    ours.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset(seed=4)[0].reshape(6, 4))
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(45, 3, 2))):
        rows, rewards, dones, infos = ours.step(actions.ravel())
        obs, shared, _, _, info = theirs.step(actions)
        np.testing.assert_array_equal(rows, obs.reshape(6, 4))
        np.testing.assert_allclose(rewards, shared.repeat(2), rtol=1e-6)
        np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.action_masks().reshape(6, 2))
        assert dones.tolist() == [step % 20 == 19] * 6
        if dones.any():
            np.testing.assert_array_equal(infos[3]["terminal_observation"], info["final_obs"][1][1])
            assert infos[3]["mean_age"] == info["final_info"]["mean_age"][1]
