import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from aoi_gym import AoIVectorEnv, InputError
from tests.reference import GYMNASIUM_IDS


@pytest.mark.parametrize(
    ("env_id", "limit"),
    [*((env_id, None) for env_id in GYMNASIUM_IDS), *(("AoI/TwoHopDeadline-v0", n) for n in (7, 30, 31, 99))],
)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_equals_sync_vector_env_across_episode_ends(env_id, limit, mode):
    arguments = {"horizon": 0.97 if "ManySource" in env_id else 3.07, "max_episode_steps": limit}
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(env_id, 4, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert isinstance(native, AoIVectorEnv)
    assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
    rng, ends = np.random.default_rng(0), 0
    for step in range(200):
        actions = rng.integers(native.single_action_space.n, size=4)
        ours, theirs = native.step(actions), sync.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        mask = ours[2] | ours[3]
        ends += mask.sum()
        if mode is not AutoresetMode.DISABLED:
            mask = (rng.random(4) < 0.5) & (step % 31 == 30)
        if mask.any():
            seeds = [None, 9, None, step]
            resets = [envs.reset(seed=seeds, options={"reset_mask": mask}) for envs in (native, sync)]
            assert data_equivalence(*resets, exact=True)
        np.testing.assert_array_equal(native.action_masks(), sync.call("action_masks"))
    assert ends >= 8


def test_the_autoreset_step_never_enters_a_score():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("AoI/TwoHop-v0", 2, horizon=1))
    envs.reset(seed=0)
    infos = [info for _ in range(32) if (info := envs.step(np.zeros(2, dtype=int))[4])]
    assert len(infos) == 3
    for info in infos:
        assert info["mean_age"] == pytest.approx([0.5, 0.5])
        assert info["episode"]["r"] == pytest.approx([-0.5, -0.5])


def test_results_are_fresh_arrays_and_a_pickle_continues():
    envs = gym.make_vec("AoI/TwoHop-v0", 3, horizon=2)
    envs.reset(seed=0)
    steps = [envs.step(np.ones(3, dtype=int)) for _ in range(2)]
    arrays = [array for step in steps for array in step[:4]]
    assert not any(np.shares_memory(a, b) for at, a in enumerate(arrays) for b in arrays[:at])
    twin = pickle.loads(pickle.dumps(envs))
    assert all(data_equivalence(envs.step([1, 0, 1]), twin.step([1, 0, 1]), exact=True) for _ in range(50))


def test_misuse_is_named():
    envs = gym.make_vec("AoI/TwoHop-v0", 2, autoreset_mode="Disabled", horizon=0.1)
    with pytest.raises(gym.error.ResetNeeded, match="before step"):
        envs.step([0, 0])
    with pytest.raises(InputError, match="3 seeds for 2"):
        envs.reset(seed=[1, 2, 3])
    envs.reset()
    for actions, message in [(np.array([0, 2]), "2, outside"), (np.array([-1, 0]), "-1, outside"), ([1], "shape")]:
        with pytest.raises(InputError, match=message):
            envs.step(actions)
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="env 0 has ended"):
        envs.step([0, 0])
    with pytest.raises(InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": [1, 0]})


def test_a_size_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="200,000,000"):
        gym.make_vec("AoI/TwoHop-v0", 1000, horizon=1e6)
