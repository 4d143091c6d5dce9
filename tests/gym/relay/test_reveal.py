import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import InputError, Scenario
from aoi_gym.energy import Bursty, Poisson


def roll(steps, **fields):
    envs = gym.make_vec("AoI/TwoHop-v0", 200, **fields)
    rng, first = np.random.default_rng(0), envs.reset(seed=0)[0]
    return envs.scenario, np.array([first, *(envs.step(rng.random(200) < 0.1)[0] for _ in range(steps))])


def test_revealing_appends_the_switches_and_changes_nothing_else():
    fields = {"service_times": (0.1, 0, 0.1), "energy": [Bursty(), Poisson(), Bursty(mean_on=1)], "horizon": 9}
    (hidden, without), (revealed, with_switches) = (roll(200, reveal=reveal, **fields) for reveal in (False, True))
    assert revealed.observation_names == (*hidden.observation_names, "switch_0", "switch_2")
    np.testing.assert_array_equal(with_switches[..., :-2], without)
    with pytest.raises(InputError, match="reveal=True"):
        _ = hidden.view(without).switches
    assert Scenario(reveal=True).observation_names == Scenario().observation_names


def test_a_switch_has_its_law_and_tells_when_packets_can_come():
    envs = gym.make_vec("AoI/TwoHop-v0", 400, energy=Bursty(mean_on=2, mean_off=6), reveal=True, horizon=100)
    seen = envs.scenario.view(
        np.array([envs.reset(seed=0)[0], *(envs.step(np.zeros(400, int))[0] for _ in range(999))])
    )
    on, gains = seen.switches, np.diff(seen.batteries, axis=0)
    assert (on[0].mean(), on.mean()) == (pytest.approx(0.25, abs=0.06), pytest.approx(0.25, abs=0.015))
    assert 1 - on[1:][on[:-1] == 1].mean() == pytest.approx(0.75 * (1 - np.exp(-0.1 * (1 / 2 + 1 / 6))), rel=0.05)
    assert gains[(on[:-1] == 1) & (on[1:] == 1)].mean() == pytest.approx(0.4, rel=0.02)
    assert gains[(on[:-1] == 0) & (on[1:] == 0)].mean() < 2e-4  # it takes two flips within a step
