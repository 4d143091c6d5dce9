import copy

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_agents.train.networks.relay import Features
from aoi_gym import InputError, Scenario
from aoi_gym.envs.multi_agent import vector_env_of
from aoi_gym.relay.ids import IDS
from aoi_gym.relay.observations import Layout


def test_names_give_the_same_quantities_on_every_shape_of_observation():
    for env_id, nodes in [("AoI/SingleHopUnitBattery-v0", 1), ("AoI/MultiHop-v0", 4), ("AoI/TwoHopSolar-v0", 2)]:
        env = gym.make(env_id, deadline=True, horizon=20, dt=0.1)
        seen = env.scenario.view(env.reset(seed=0)[0])
        assert (seen.batteries.tolist(), seen.age, seen.time_left, seen.can_transmit) == ([1] * nodes, 0, 20, True)
        seen = env.scenario.view(env.step(1)[0])
        assert (seen.age, seen.in_flight) == pytest.approx((0.1, max(env.scenario.delay - 0.1, 0)))
        assert (seen.time_left, seen.can_transmit) == (pytest.approx(19.9), env.action_masks()[1])


@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_a_view_copies_nothing(kind):
    obs = kind([[3.0, 1, 0.5, 0], [2, 0, 1.5, 0], [2, 2, 1, 0.1]])
    seen = Scenario().view(obs)
    assert (seen.smallest_battery.tolist(), seen.can_transmit.tolist()) == ([1, 0, 2], [True, False, False])
    seen.age[1], seen.batteries[0, 1] = 7, 8
    assert (obs[1, 2], obs[0, 1]) == (7, 8)


def test_a_missing_name_or_a_foreign_observation_is_explained():
    seen = Scenario().view(np.zeros(4))
    assert not hasattr(seen, "time_left")
    with pytest.raises(InputError, match=r"not time_left.*deadline=True"):
        _ = seen.time_left
    with pytest.raises(InputError, match=r"have 4 entries.*shape \(2, 3\)"):
        Scenario().view(np.zeros((2, 3)))


def test_a_new_entry_is_never_passed_over():
    names = (*Scenario().observation_names, "temperature")
    with pytest.raises(InputError, match="no features for temperature"):
        Features(gym.spaces.Box(0, 1, (5,)), names, 1.0, 10.0)
    with pytest.raises(KeyError, match="temperature"):
        Layout(names).build(1, {"batteries": 1, "age": 1, "in_flight": 0})


@pytest.mark.parametrize("env_id", [each for each in IDS if "sources" not in IDS[each]])  # see test_sources.py
def test_can_transmit_is_the_action_mask_and_tells_what_a_transmit_does(env_id):
    envs = vector_env_of(env_id, 16, horizon=3.03, initial_energy=1, autoreset_mode="SameStep")
    scenario, rng = envs.scenario, np.random.default_rng(0)
    obs, _ = envs.reset(seed=0)
    for _ in range(2 * scenario.steps):
        masks = envs.action_masks()[..., 1]
        np.testing.assert_array_equal(scenario.view(obs).can_transmit, masks)
        for node, agent in enumerate(scenario.agents if masks.ndim == 2 else ()):
            own = torch.from_numpy(obs[:, node])
            np.testing.assert_array_equal(scenario.view(own, agent).can_transmit, masks[:, node])
            if node or envs.batch.steps_done().all():  # unnamed, the source at time 0 passes for a relay
                np.testing.assert_array_equal(scenario.view(own).can_transmit, masks[:, node])
        for node in range(masks[0].size):  # the mask in turn is held to the step: a transmit that starts leaves a trace
            spent = []
            for action in (0, 1):
                twin, actions = copy.deepcopy(envs.batch), np.zeros((16, masks[0].size), int)
                actions[:, node] = action
                twin.step(actions.reshape(masks.shape))
                spent.append(np.vstack([*twin.snapshot().values()]))
            if envs.batch.steps_done().all():  # without delay, an update at time 0 may leave no trace
                np.testing.assert_array_equal((spent[0] != spent[1]).any(axis=0), masks.reshape(16, -1)[:, node])
        obs = envs.step((rng.random(masks.shape) < 0.2).astype(int))[0]
