"""Simulate how often `--against` calls two learners different. docs/benchmarks.md gives the table.

Usage: python scripts/significance.py

A study has three tasks with 200 test episodes each, and counts as a claim if any task's corrected p is below 0.05.
"""

from collections.abc import Callable

import numpy as np

from aoi_agents.report.tables import Cell, Numerals, Table
from aoi_agents.results.significance import LEVEL, Sample, WelchTest, holm
from aoi_gym.core.arrays import Floats

Noise = Callable[[np.random.Generator, int], Floats]

NOISES: dict[str, Noise] = {  # of a seed's score, each with a standard deviation of 1
    "normal": lambda rng, seeds: rng.standard_normal(seeds),
    "skewed (log-normal)": lambda rng, seeds: rng.lognormal(size=seeds) / np.sqrt(np.e * (np.e - 1)),
    "one seed in ten fails": lambda rng, seeds: ((rng.random(seeds) < 0.1) + rng.normal(0, 0.05, seeds)) / 0.304,
}
SEEDS = [(3, 3), (5, 5), (10, 10), (3, 10)]
EPISODES = 200


def share_of_claims(noise: Noise, seeds: tuple[int, int], gap: float, tasks: int = 3, studies: int = 10_000) -> float:
    """`gap` is the true difference on every task, in standard deviations of a seed's score."""
    rng = np.random.default_rng(0)

    def p_of_a_task() -> float:
        # Episodes differ far more than seeds do, and some suit one learner better than the other.
        shared, one, other = rng.normal(0, [[20], [1], [1]], (3, EPISODES))
        return WelchTest.of(
            Sample(100 + shared + one + noise(rng, seeds[0])[:, None]),
            Sample(100 + shared + other + noise(rng, seeds[1])[:, None] + gap),
        ).p

    return float(np.mean([min(holm([p_of_a_task() for _ in range(tasks)])) < LEVEL for _ in range(studies)]))


def table() -> Table:
    rows: list[list[Cell]] = [
        [learners, name, *(Numerals(f"{share_of_claims(noise, seeds, gap):.1%}") for seeds in SEEDS)]
        for learners, gap in {"equal": 0, "2 standard deviations apart": 2}.items()
        for name, noise in NOISES.items()
    ]
    columns = [f"{one} seeds" if one == other else f"{one} against {other}" for one, other in SEEDS]
    return Table("Studies in which a difference is claimed", ["Learners", "Seeds' scores", *columns], rows)


if __name__ == "__main__":
    print(table().markdown())
