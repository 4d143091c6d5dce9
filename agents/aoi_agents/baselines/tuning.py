"""Tuning the few numbers of a simple rule, on validation episodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym import Task, episode_seeds
from aoi_gym.core import Batch, Floats, Observations, batch_size

Scorer = Callable[[Floats], Floats]  # from the numbers[m, k] of some rules to their mean costs[m]
_DECISIONS = 200_000  # of sources, on which each rule is scored
_MOST_STEPS = 2000


def scorer(task: Any, act: Callable[[Observations, int, Observations], Any]) -> Scorer:
    """All rules meet the same episodes of a task with `sources`. `act` gets obs[n, ...], the step and numbers[k, n, 1].

    Of a long episode, only the beginning is played.
    """
    short: Task = task.model_copy(update={"horizon": _MOST_STEPS * task.dt}) if task.steps > _MOST_STEPS else task
    seeds = episode_seeds(int(np.clip(_DECISIONS // (short.steps * task.sources), 2, 512)), validation=True)
    at_once = max(batch_size(short) // len(seeds), 1)

    def play(rules: Floats) -> Floats:
        batch = Batch(short, len(rules) * len(seeds))
        obs, numbers = batch.start_all(seeds * len(rules)), rules.repeat(len(seeds), axis=0).astype(np.float32)
        for step in range(short.steps):
            obs = batch.step(act(obs, step, numbers.T[..., None]))[0]
        return batch.mean_costs().reshape(len(rules), -1).mean(axis=1)

    return lambda rules: np.concatenate([play(rules[at : at + at_once]) for at in range(0, len(rules), at_once)])


def cross_entropy(
    mean_costs: Scorer, centre: Floats, spread: Floats, rounds: int = 8, candidates: int = 32, elite: int = 6
) -> Floats:
    """Return the best point of the last round. Each is drawn around the best few of the one before."""
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        points = np.vstack([centre, centre + spread * rng.standard_normal((candidates - 1, len(centre)))])
        best = points[mean_costs(points).argsort(kind="stable")[:elite]]
        spread = np.sqrt(np.mean((best - centre) ** 2, axis=0))  # around the old centre: it stays wide on a slope
        centre = best.mean(axis=0)
    return best[0]
