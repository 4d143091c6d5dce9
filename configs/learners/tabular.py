"""Differential Q-learning on a table, in NumPy: an example of a learner of your own.

The task has no natural discount, so this learns the average reward, and values relative to it. A state is the smallest
battery, the age and the time in flight, the last two in steps.

    aoi-gym train --config tabular.yaml
"""

import numpy as np

from aoi_agents import Trial


def learn(trial: Trial) -> None:
    settings = {"levels": 16, "ages": 40, "step_size": 0.2, "exploration": 0.1} | trial.hyperparameters
    scenario = trial.scenario
    rng = np.random.default_rng(trial.seed)
    shape = (int(settings["levels"]) + 1, int(settings["ages"]) + 1, int(scenario.step_at(scenario.delay)) + 1)
    values = np.zeros((np.prod(shape), 2))  # by state, then wait or transmit
    average_reward = 0.0

    def state_of(obs: np.ndarray) -> np.ndarray:
        seen = scenario.view(obs)
        coordinates = [
            seen.smallest_battery,
            np.rint(seen.age / scenario.dt),
            np.ceil(seen.in_flight / scenario.dt - 1e-4),
        ]
        return np.ravel_multi_index(np.array(coordinates, dtype=int), shape, mode="clip")

    def policy(obs: np.ndarray) -> np.ndarray:
        own = values[state_of(obs)]
        return scenario.view(obs).can_transmit & (own[:, 1] >= own[:, 0])

    envs = trial.make_vec()
    obs, _ = envs.reset()
    while trial.steps < trial.total_steps:
        trial.report(policy)
        left = 1 - trial.steps / trial.total_steps
        explore = rng.random(len(obs)) < settings["exploration"] * left
        actions = ((policy(obs) ^ explore) & scenario.view(obs).can_transmit).astype(int)
        after, rewards, terminated, truncated, _ = envs.step(actions)

        onward = values[state_of(after), policy(after).astype(int)]
        errors = rewards - average_reward + onward - values[state_of(obs), actions]
        # Envs that share a state and an action move it once, by their mean error.
        cells = 2 * state_of(obs) + actions
        visits = np.bincount(cells, minlength=values.size)
        mean_errors = np.bincount(cells, errors, minlength=values.size) / np.maximum(visits, 1)
        step_size = settings["step_size"] * left
        values += (1 - (1 - step_size) ** visits).reshape(-1, 2) * mean_errors.reshape(-1, 2)
        average_reward += 0.1 * step_size * errors.mean()

        # All episodes have one length, so the envs end together.
        obs = envs.reset()[0] if terminated.any() or truncated.any() else after
