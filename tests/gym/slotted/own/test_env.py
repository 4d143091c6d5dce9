"""The env of a user's source does what their own step does."""

import copy
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import aoi_gym
from aoi_agents import Myopic, SB3VecEnv
from aoi_gym import AoIEnv, AoIVectorEnv, InputError, SlottedNetwork, Task, evaluate
from tests.gym.slotted.own.models import FOUR_HARQ, FOUR_ON_DEMAND, Arrivals, Delay, Harq, Incorrect, Random
from tests.gym.slotted.test_step import drawn, uniforms, word


class Luck:
    def __init__(self, key, source):
        self.uniforms = (each for number in itertools.count(17 * source + 1) for each in uniforms(key, number))

    def bernoulli(self, p):
        return next(self.uniforms) < p

    def choice(self, probabilities):
        return drawn(probabilities, next(self.uniforms))


def plain_episode(kinds, network, seed, actions):
    key = int(np.random.SeedSequence(seed, spawn_key=(0, 0)).generate_state(1, np.uint64)[0])
    sources = list(itertools.islice(itertools.cycle(kinds), network.sources))
    states = [source.start(Luck(word(key, 0), k)) for k, source in enumerate(sources)]
    for step, wanted in enumerate(actions.tolist(), 1):
        luck, senders = word(key, step), [k for k, action in enumerate(wanted) if sources[k].uses[action]]
        free = 0 if network.overload == "collide" and len(senders) > network.channels else network.channels
        for turn, k in enumerate(senders):
            is_carried = uniforms(luck, 17 * k)[0] < free / (len(senders) - turn)
            free, wanted[k] = free - is_carried, wanted[k] * is_carried
        states, costs = zip(
            *(own.step(states[k], wanted[k], Luck(luck, k)) for k, own in enumerate(sources)), strict=True
        )
        yield states, costs, sum(own.uses[action] for own, action in zip(sources, wanted, strict=True))


def some_kinds(seed):
    rng = np.random.default_rng(seed)
    shipped = [FOUR_HARQ, FOUR_ON_DEMAND, [Arrivals(buffer=True, delivery=0.7), Arrivals()], [Incorrect()], [Delay()]]
    return shipped[seed] if seed < 5 else [Random.drawn(rng, (0, 2, 0, 0.5), number) for number in range(2)]


@pytest.mark.parametrize("overload", ["random", "collide"])
@pytest.mark.parametrize("seed", range(8))
def test_the_env_follows_the_users_step_with_the_same_luck(seed, overload):
    kinds = some_kinds(seed)
    network = SlottedNetwork(kinds=kinds, sources=5, channels=3, horizon=90, overload=overload, control="per-source")
    envs = aoi_gym.parallel_vector_env(network, 2, own_rewards=True)
    actions = np.random.default_rng(seed).integers(network.actions.width, size=(90, 2, 5))
    envs.reset(seed=[99, seed])
    plain = list(plain_episode(kinds, network, seed, actions[:, 1]))
    for step, (states, costs, _) in enumerate(plain):
        obs, rewards, _, _, info = envs.step(actions[step])
        seen = network.view(obs[1])
        assert np.transpose([getattr(seen, name) for name in states[0]._fields]).tolist() == list(map(list, states))
        assert seen.time_left.tolist() == [89 - step] * 5
        assert rewards[1] == pytest.approx(np.divide(costs, -5))
        assert network.observation_space.contains(obs[1, 0])
    assert info["mean_cost"][1] == pytest.approx(np.mean([costs for _, costs, _ in plain]))
    assert envs.batch.simulator.mean_uses()[1] == pytest.approx(np.mean([use for _, _, use in plain]))
    if network.has_age:
        assert info["mean_age"][1] == pytest.approx(np.mean([[each.age for each in own] for own, _, _ in plain]))
    else:
        assert "mean_age" not in info


@pytest.mark.parametrize("kinds", [FOUR_HARQ, [Incorrect()]])
@pytest.mark.filterwarnings("ignore:.*not having a spec")
def test_the_libraries_checkers_pass(kinds):
    network = SlottedNetwork(kinds=kinds, sources=6, channels=2, horizon=20)
    check_env(gym.make("AoI/ManyChannel-v0", kinds=kinds, horizon=20).unwrapped)
    check_env(AoIEnv(network.model_copy(update={"sources": 1, "control": "per-source", "deadline": False})))
    parallel_api_test(aoi_gym.parallel_env(network, control="per-source"))
    parallel_seed_test(lambda: aoi_gym.parallel_env(network, control="per-source"))


def test_all_forms_of_the_env_agree():
    network = SlottedNetwork(kinds=[Incorrect()], sources=3, horizon=10)
    single, vector, sb3 = AoIEnv(network), AoIVectorEnv(network, 1), SB3VecEnv(network, 1)
    single.reset(seed=4), vector.reset(seed=4), sb3.seed(4), sb3.reset()
    for action in np.random.default_rng(0).integers(2, size=(10, 1, 3)):
        _, reward, _, _, info = single.step(action[0])
        assert [vector.step(action)[1][0], (last := sb3.step(action))[1][0]] == pytest.approx([reward] * 2)
    assert last[3][0]["mean_cost"] == info["mean_cost"]


def test_a_row_shows_the_state_the_clock_and_the_numeric_parameters():
    network = SlottedNetwork(kinds=[Harq(error=0.25)], horizon=7)
    assert network.observation_names == ("age", "tries", "time_left", "error", "most_tries", "cap")
    assert AoIEnv(network).reset(seed=0)[0].tolist() == [[1, 0, 7, 0.25, 3, 60]]
    assert (network.kinds[0].error, network.kinds[0].uses) == (0.25, (0, 1, 1))


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own)), lambda own: Task.from_json(own.to_json())]
)
def test_a_stored_network_needs_no_class(copied):
    network = SlottedNetwork(kinds=FOUR_HARQ, channels=2, horizon=30)
    twin = copied(network)
    assert twin == network
    assert evaluate(Myopic(network), twin, 20).mean_age == evaluate(Myopic(twin), network, 20).mean_age


def test_stored_tables_cannot_be_given_other_parameters():
    stored = SlottedNetwork(kinds=[Harq()]).plain_fields()["kinds"][0]
    with pytest.raises(InputError, match=r"those of Harq\(error=0.5"):
        SlottedNetwork(kinds=[stored | {"error": 0.1}])
    with pytest.raises(InputError, match="damaged"):
        SlottedNetwork(kinds=[stored | {"tables": stored["tables"][:-400]}])
    with pytest.raises(InputError, match="import its class"):
        SlottedNetwork(kinds=[{"model": "harq.py:Harq"}])


def test_a_task_is_the_same_if_its_tables_are():
    class Renamed(Harq):
        pass

    class Dearer(Harq):
        def step(self, state, action, draw):
            after, cost = super().step(state, action, draw)
            return after, cost + (state.age == 59)

    one, renamed, dearer = (SlottedNetwork(kinds=[each()]).fingerprint for each in (Harq, Renamed, Dearer))
    assert (one.differences(renamed), one.differences(dearer)) == ([], ["kinds"])


def test_what_a_policy_uses_is_counted_for_dicts_too():
    network = SlottedNetwork(kinds=[{}], sources=5, channels=2, powers=[0], horizon=10)
    assert evaluate(lambda obs: np.tile([1, 1, 1, 0, 0], (len(obs), 1)), network, 4).mean_use == 3
    with pytest.raises(InputError, match="SlottedNetwork"):
        _ = evaluate(lambda obs: obs[:, 2] > 1, "AoI/TwoHop-v0", 2, horizon=5).mean_use
