import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import AoIEnv, Scenario, episode_arrivals
from aoi_gym.core.steps import first_step_at
from tests import reference


def roll_out(scenario, seed, actions):
    env = AoIEnv(scenario)
    observations, rewards, masks = [env.reset(seed=seed)[0]], [], []
    for action in actions:
        masks.append(env.action_masks()[1])
        obs, reward, terminated, truncated, info = env.step(action)
        observations.append(obs)
        rewards.append(reward)
    assert (terminated, truncated) == (scenario.deadline, not scenario.deadline)
    assert all(obs in env.observation_space for obs in observations)
    return np.array(observations), np.array(rewards), np.array(masks), info


@pytest.mark.parametrize("seed", range(8))
def test_every_step_equals_the_reference(seed):
    rng = np.random.default_rng(seed)
    for case in range(40):
        scenario = reference.random_scenario(rng)
        actions = rng.random(scenario.grid.steps) < rng.uniform(0.1, 1)
        observations, rewards, masks, info = roll_out(scenario, case, actions)
        expected, areas, starts = reference.simulate(scenario, episode_arrivals(scenario, case), actions)
        np.testing.assert_allclose(observations, expected, rtol=1e-6, atol=1e-12, err_msg=repr(scenario))
        np.testing.assert_allclose(rewards, -areas, rtol=1e-10, atol=1e-13)
        assert info["mean_age"] == pytest.approx(areas.sum() / scenario.horizon, rel=1e-12)
        assert np.count_nonzero(masks & actions) == len(starts)


def test_energy_is_conserved():
    rng = np.random.default_rng(0)
    for case in range(100):
        scenario = reference.random_scenario(rng, capacities=(None,))
        actions = rng.integers(2, size=scenario.grid.steps)
        observations, _, masks, _ = roll_out(scenario, case, actions)
        harvested = np.array([len(times) for times in episode_arrivals(scenario, case)])
        np.testing.assert_array_equal(observations[-1, : scenario.nodes], harvested - (masks & actions).sum())


def test_an_arrival_on_the_grid_is_usable_in_that_step_and_one_just_after_is_not():
    for time, step in [(3.0, 30), (0.1 + 0.2, 3), (3 + 1e-9, 31)]:
        scenario = Scenario(energy={"kind": "arrivals", "times": [time]}, initial_energy=0, dt=0.1, horizon=4)
        _, _, masks, _ = roll_out(scenario, 0, [0] * 40)
        assert masks.argmax() == step


@pytest.mark.parametrize("dt", [0.1, 0.15, 0.07, 0.001])
def test_rounding_holds_up_to_the_longest_episode(dt):
    steps = np.random.default_rng(0).integers(1, 10**8, 10_000)
    typed = np.array([float(reference.exact(dt) * int(step)) for step in steps])
    np.testing.assert_array_equal(first_step_at(typed, dt), steps)
    np.testing.assert_array_equal(first_step_at(steps * dt, dt), steps)
    np.testing.assert_array_equal(first_step_at(typed + dt * 1e-4, dt), steps + 1)


def test_arrivals_depend_on_neither_dt_nor_other_nodes():
    base = episode_arrivals(Scenario(), 7, 3)
    np.testing.assert_array_equal(base[1], episode_arrivals(Scenario(dt=0.37, service_times=(1, 2, 3)), 7, 3)[1])
    assert not np.array_equal(base[0][:9], base[1][:9])
    assert not np.array_equal(base[0][:9], episode_arrivals(Scenario(), 7, 4)[0][:9])


def test_no_observation_or_info_leaks_the_future():
    def first_half(times):
        env = gym.make("AoI/TwoHop-v0", energy={"kind": "arrivals", "times": times}, dt=0.1, horizon=10)
        return repr([env.reset(seed=0), *(env.step(1) for _ in range(49))])

    assert first_half([1, 2, 5, 6]) == first_half([1, 2, 9.5])
