import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import parallel_env


def test_a_frame_follows_an_update_from_node_to_node():
    env = parallel_env(render_mode="ansi", energy={"kind": "arrivals", "times": [9]}, horizon=10, dt=0.1)
    env.reset(seed=0)
    frames = []
    for source, relay in [(0, 0), (1, 0), (0, 1), (0, 0)]:
        env.step({"source": source, "relay": relay})
        frames.append(env.render())
    assert frames[1:] == [
        "t=0.20  source [0] -> relay [1] holds 0.10 -> destination  age=0.20  idle\n",
        "t=0.30  source [0] -> relay [0] -> destination  age=0.30  lands in 0.05\n",
        "t=0.40  source [0] -> relay [0] -> destination  age=0.30  idle\n",
    ]


def test_the_curve_of_a_frame_has_the_episodes_area_and_starts_anew_after_a_reset():
    env = gym.make("AoI/TwoHop-v0", horizon=7.77, render_mode="rgb_array")
    for seed in (0, 1):
        _, info = env.reset(seed=seed)
        while not info:
            info = env.step(1)[4]
        simulator = env.batch.simulator
        (moment,) = simulator.moments(np.array([*env._renderer.history, simulator.history_row()]))
        times, ages = moment.curve
        assert np.trapezoid(ages, times) / 7.77 == pytest.approx(info["mean_age"]) == moment.mean_age


@pytest.mark.parametrize("nodes", [1, 12, 1000])
def test_any_size_can_be_drawn(nodes):
    fields = {"service_times": [0.5 / nodes] * nodes, "initial_energy": 123_456, "horizon": 5}
    text, picture = (gym.make("AoI/TwoHop-v0", render_mode=mode, **fields) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        env.step(1)
    assert len(text.render()) < 200
    assert (picture.render() == (0x00, 0x72, 0xB2)).all(axis=2).any()  # the update on its way
