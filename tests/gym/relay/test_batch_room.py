import numpy as np

from aoi_gym import Scenario, episode_arrivals
from aoi_gym.core.batch import Batch


class Understated:
    """Delivers far more than its mean rate promises, in some episodes."""

    mean_rate = 1.0

    def sample(self, rng, horizon):
        return np.sort(rng.uniform(0, horizon, rng.choice([5, 300])))


def test_a_node_that_outgrows_its_room_disturbs_no_other_node_or_running_episode():
    scenario = Scenario(service_times=(0.1,) * 3, energy=[Understated(), {"kind": "poisson"}, Understated()], horizon=9)
    seeds = sorted(range(12), key=lambda seed: sum(map(len, episode_arrivals(scenario, seed))))
    batch = Batch(scenario, len(seeds))
    batch.start_all([seeds[0]] * len(seeds))
    for step in range(2 * scenario.steps):
        if step < len(seeds):
            batch.start([step], [seeds[step]])
        obs = batch.step(np.zeros(len(seeds), np.int64))[0]
    expected = [[len(times) for times in episode_arrivals(scenario, seed)] for seed in seeds]
    assert scenario.view(obs).batteries.tolist() == expected
    assert np.ptp(expected, axis=0).max() == 295
