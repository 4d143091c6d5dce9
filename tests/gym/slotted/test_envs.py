import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3.common import env_checker

import aoi_gym
from aoi_agents import Greedy, SB3VecEnv
from aoi_gym import InputError, Scenario, SlottedNetwork, Task, evaluate
from aoi_gym.slotted.ids import IDS
from tests.gym.slotted.networks import spells

APART = "AoI/RandomAccess-v0"
ONE_AGENT = [env_id for env_id in IDS if env_id != APART]
FEW = SlottedNetwork.from_id(APART, sources=5, channels=2, horizon=12)
FROZEN = {
    "AoI/ManyChannel-v0": [11.636078125000004, 11.719328124999995],
    "AoI/ManyFading-v0": [18.5313125, 18.705078124999996],
    "AoI/ManyBursty-v0": [18.91307812499999, 22.25234375000001],
    "AoI/Fading-v0": [7.71, 6.38],
    "AoI/RandomAccess-v0": [12.038996093749997, 11.729464843749998],
}


@pytest.mark.parametrize("env_id", IDS)
def test_what_an_id_does_for_a_seed_is_frozen(env_id):
    assert evaluate(Greedy(env_id), env_id, 2).costs.tolist() == pytest.approx(FROZEN[env_id], rel=1e-11)


@pytest.mark.filterwarnings("ignore:Your observation.*unconventional shape")
@pytest.mark.parametrize("env_id", ONE_AGENT)
def test_the_libraries_checkers_pass(env_id):
    check_env(gym.make(env_id, horizon=20).unwrapped)
    env_checker.check_env(gym.make(env_id, horizon=20))


@pytest.mark.parametrize("env_id", ONE_AGENT)
def test_the_vector_envs_equal_single_ones(env_id):
    native, singles = (gym.make_vec(env_id, 3, mode, horizon=6) for mode in ("vector_entry_point", "sync"))
    rows = SB3VecEnv(env_id, 3, horizon=6)
    rows.seed(4)
    np.testing.assert_array_equal([native.reset(seed=4)[0], rows.reset()], [singles.reset(seed=4)[0]] * 2)
    native.action_space.seed(0)
    for step in range(15):
        np.testing.assert_array_equal(native.action_masks(), singles.call("action_masks"))
        actions = native.action_space.sample()
        np.testing.assert_equal(outcome := native.step(actions), singles.step(actions))
        if step < 5:
            np.testing.assert_array_equal(rows.step(actions)[0], outcome[0])


def test_pettingzoos_tests_pass():
    parallel_api_test(aoi_gym.parallel_env(FEW, own_rewards=True), 30)
    parallel_seed_test(lambda: aoi_gym.parallel_env(APART, horizon=5), 5)


def test_apart_the_dynamics_are_the_same_and_own_rewards_sum_to_the_teams():
    network = FEW.model_copy(update={"cost": {"kind": "power", "exponent": 2}})
    joint = gym.make_vec(APART, 2, **network.plain_fields() | {"control": "joint"})
    team, own = (aoi_gym.parallel_vector_env(network, 2, own_rewards=each) for each in (False, True))
    single = aoi_gym.parallel_env(network, own_rewards=True)
    for env in (joint, team, own, single):
        env.reset(seed=1)
    for actions in np.random.default_rng(0).integers(2, size=(12, 2, 5)):
        (obs, reward, *_), of_team, of_each = (envs.step(actions) for envs in (joint, team, own))
        np.testing.assert_equal(of_team[:2], (obs, reward))
        np.testing.assert_allclose(of_each[1], -(network.view(obs).age ** 2) * network.source_weights)
        np.testing.assert_allclose(of_each[1].sum(axis=1), reward)
        rewards = single.step(dict(zip(network.agents, actions[0], strict=True)))[1]
        assert list(rewards.values()) == of_each[1][0].tolist()
    assert not own.step(actions)[1].any()  # the step that resets


def test_an_env_with_own_rewards_is_scored_like_any_other():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(aoi_gym.parallel_vector_env(FEW, 2))
    own = gym.vector.VectorWrapper(aoi_gym.parallel_vector_env(FEW, 2, own_rewards=True))
    scores = [evaluate(lambda obs: obs[:, 1] > 2, each, 6) for each in (FEW, envs, own)]
    assert [(each.mean_age, each.notes) for each in scores] == [(scores[0].mean_age, ())] * 3


@pytest.mark.parametrize("sources", [1, 5, 3000])
def test_frames(sources):
    text, picture = (gym.make("AoI/ManyFading-v0", sources=sources, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        first = env.render()
        env.step(np.ones(sources, int))
        assert not np.array_equal(env.render(), first)
    assert text.render().endswith(f"{sources:,} sent on 8 channels{': overloaded' * (sources > 8)}\n")
    assert picture.render().shape == (320, 640, 3)


@pytest.mark.parametrize("env_id", IDS)
def test_stored_forms(env_id):
    network = Task.from_id(env_id, cost={"kind": "violation", "limit": 3})
    assert Task.from_json(network.to_json()) == pickle.loads(pickle.dumps(network)) == network
    assert {"format": 2, "kind": "slotted"}.items() <= json.loads(network.to_json()).items()


def test_spellings_of_one_network_are_alike():
    one = SlottedNetwork(kinds=[{"rate": 0.5}, {"weight": 3}], sources=4)
    doubled = [{"weight": 2, "rate": [0.5], "erasure": [[0]]}, {"weight": 6}]
    assert (
        one.fingerprint.differences(SlottedNetwork(kinds=[*doubled, *doubled, {"rate": 9}], sources=4).fingerprint)
        == []
    )
    assert one.fingerprint.differences(SlottedNetwork(kinds=doubled[::-1], sources=4).fingerprint) == ["kinds"]
    assert one.fingerprint.differences(Scenario().fingerprint) == ["their kind"]


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        ({"transitions": [[0.5, 0.4], [0, 1]]}, {}, r"transitions\[0\] sums to 0.9"),
        ({"transitions": [[0.5, 0.5]]}, {}, "should be square"),
        ({"transitions": [[1, 0], [0, 1]]}, {}, "several stationary laws"),
        ({"transitions": [[1 / 33] * 33] * 33}, {}, "at most 32"),
        ({"rate": [1, 2]}, {}, "rate is given for 2 conditions, but transitions has 1"),
        ({"erasure": [0.1, 0.2], "transitions": spells(2, 2)}, {}, r"a table \[condition\]\[power\]"),
        ({"erasure": [[0.1, 0.2]]}, {}, r"kinds\[0\].erasure should be a table"),
        ({"erasure": 1.5}, {}, "less than or equal to 1"),
        ({"rate": 1.5}, {"harvest": "bernoulli"}, "a Bernoulli rate is at most 1"),
        ({}, {"powers": [1, 5]}, "spends 5 units, but no battery holds more than 4"),
        ({"initial_energy": 5}, {}, "more than the capacity"),
        ({"weight": 0}, {}, "weights are all 0"),
        ({"rates": 1}, {}, "Did you mean 'rate'"),
        ({}, {"sources": 10_001}, "less than or equal to 10000"),
        ({}, {"horizon": 2.5}, "horizon"),
    ],
)
def test_a_bad_network_is_named(kind, fields, message):
    with pytest.raises(InputError, match=message):
        SlottedNetwork(kinds=[kind], **fields)


@pytest.mark.parametrize(
    ("action", "message"), [(1, "wrong shape"), ([0] * 63, "wrong shape"), ([3] * 64, "3, outside the action space")]
)
def test_a_bad_action_is_named_and_changes_nothing(action, message):
    env, envs = gym.make("AoI/ManyFading-v0"), gym.make_vec("AoI/ManyFading-v0", 2)
    for each, given in ((env, action), (envs, np.array([action] * 2))):
        each.reset(seed=0)
        with pytest.raises(InputError, match=message):
            each.step(given)
        assert not each.batch.steps_done().any()


def test_bad_input_for_several_agents_is_named():
    env = aoi_gym.parallel_env(APART)
    actions = dict.fromkeys(env.reset()[0], 0)
    for given, message in [
        (actions | {"source_0": 1}, "no agent named 'source_0'. They are source_1, source_2, ..., source_256"),
        ({name: 0 for name in actions if name != "source_7"}, "no action was given for source_7"),
        (actions | {"source_9": 2}, "the action of source_9 is 2"),
    ]:
        with pytest.raises(InputError, match=message):
            env.step(given)
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=r"own_rewards.*control='per-source'"):
            make("AoI/ManyChannel-v0", own_rewards=True)
    with pytest.raises(InputError, match="parallel_env"):
        gym.make(APART)
