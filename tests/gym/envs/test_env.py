import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import aoi_gym
from aoi_gym import InputError
from tests.reference import GYMNASIUM_IDS

every_id = pytest.mark.parametrize("env_id", GYMNASIUM_IDS)


@every_id
def test_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_sb3_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(env_id))
        check_sb3_env(gym.make(env_id))


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_continues_identically(env_id, clone):
    def go_on(env):
        return repr([env.step(1) for _ in range(150)] + [env.reset()] + [env.step(1) for _ in range(150)])

    env = gym.make(env_id, **{"horizon": 100} if "Source" in env_id else {})
    env.reset(seed=3)
    for _ in range(37):
        env.step(1)
    twin = clone(env)
    assert go_on(env) == go_on(twin)


FROZEN = {
    "AoI/TwoHop-v0": (1.017145, 0.98351),
    "AoI/TwoHopSlow-v0": (2.54675, 2.54675),
    "AoI/TwoHopSmallBattery-v0": (1.27919, 1.24076),
    "AoI/TwoHopDeadline-v0": (0.9515, 1.0978),
    "AoI/SingleHopUnitBattery-v0": (1.08592, 0.9987),
    "AoI/MultiHop-v0": (1.0085, 1.03839),
    "AoI/TwoHopBursty-v0": (2.9478849999999, 3.7671999999999),
    "AoI/TwoHopSolar-v0": (17.9045138888889, 1.0879861111111),
    "AoI/TwoHopClock-v0": (1.017145, 0.98351),
    "AoI/TwoHopHidden-v0": (5.063025, 3.6121),
    "AoI/TwoHopMarkov-v0": (5.063025, 3.6121),
    "AoI/TwoHopErasure-v0": (1.571775, 1.77845),
    "AoI/TwoHopNoFeedback-v0": (1.6181142136685, 1.5457572297581),
    "AoI/TwoHopViolation-v0": (0.1905, 0.1645),
    "AoI/TwoSource-v0": (1.805, 1.724),
    "AoI/ManySource-v0": (1.1696462402344, 1.0708557128906),
}


def action_at(step, choices):
    return step % 7 == 0 if choices == 2 else step % choices


@every_id
def test_what_an_id_does_for_a_seed_is_frozen(env_id):
    env = gym.make(env_id)
    scores = []
    for seed in (1, None):
        env.reset(seed=seed)
        info, step = {}, 0
        while not info:
            info, step = env.step(action_at(step, env.action_space.n))[4], step + 1
        scores.append(info["mean_cost"])
    assert scores == pytest.approx(FROZEN.get(env_id, ()), rel=1e-11)


def test_observations_and_infos_are_never_reused():
    env = gym.make("AoI/TwoHop-v0")
    first, info = env.reset(seed=0)
    second, _, _, _, other_info = env.step(1)
    env.step(1)
    assert first.tolist() == [1, 1, 0, 0]
    assert second[2] == pytest.approx(0.1)
    assert info is not other_info


@pytest.mark.parametrize("action", [2, -1, 0.5, float("nan"), "1", None, [1], np.array([0, 1])])
def test_an_action_outside_the_space_is_refused_and_changes_nothing(action):
    env = gym.make("AoI/TwoHop-v0")
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)
    assert env.step(0)[1] == pytest.approx(-0.005)


@pytest.mark.parametrize("action", [1, True, np.int8(1), np.array(1), aoi_gym.Action.TRANSMIT])
def test_every_spelling_of_transmit(action):
    env = gym.make("AoI/TwoHop-v0")
    env.reset(seed=0)
    assert env.step(action)[0][3] > 0


def test_stepping_out_of_order():
    env = gym.make("AoI/TwoHop-v0", horizon=0.1)
    with pytest.raises(gym.error.ResetNeeded, match="before step"):
        env.step(0)
    env.reset()
    env.step(0)
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(0)


def test_rendering_shows_the_state():
    text, picture = (gym.make("AoI/MultiHop-v0", render_mode=mode, initial_energy=3) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0)
    picture.reset(seed=0)
    assert "source [3] -> relay 1 [3]" in text.render()
    before = picture.render()
    text.step(1)
    picture.step(1)
    assert "lands in 0.15" in text.render()
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (before != picture.render()).any()
    with pytest.raises(InputError, match="render_mode"):
        aoi_gym.AoIEnv(render_mode="human")


def test_a_fresh_process_needs_no_import_and_loads_nothing_heavy():
    code = (
        "import sys, gymnasium; env = gymnasium.make('aoi_gym:AoI/TwoHop-v0'); env.reset(); env.step(1);"
        "print({'torch', 'matplotlib', 'aoi_agents', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_type_error_as_torchrl_expects(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make("AoI/TwoHop-v0", frameskip=1)
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": aoi_gym.Scenario(capacity=(2, None), energy=aoi_gym.energy.Bursty(rate=2))},
        {"energy": [aoi_gym.energy.Poisson(), aoi_gym.energy.Arrivals(times=[1])], "capacity": np.int64(3)},
    ],
)
def test_a_spec_made_from_objects_survives_json(make, arguments):
    env = make("AoI/TwoHop-v0", **arguments)
    assert make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).scenario == env.scenario
