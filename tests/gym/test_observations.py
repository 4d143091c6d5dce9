import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_agents.learning.features import Features
from aoi_gym import InputError, Scenario
from aoi_gym.observations import Layout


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
