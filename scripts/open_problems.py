"""Tune each learner on each large task with one small budget, run three seeds, and store docs/open-problems.csv.

Usage: python scripts/open_problems.py FOLDER

It goes on from what the FOLDER holds. `python scripts/leaderboard.py` then writes the tables.
"""

import itertools
import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from aoi_agents.config.loading import find_config, load_config
from aoi_agents.report.benchmark.tidy import score_rows
from aoi_agents.report.tables import write_rows
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_agents.study.driver import holding, run_jobs
from aoi_agents.study.grid import Job
from aoi_agents.study.identity import gather
from aoi_agents.train.training import Plan

STORED = Path(__file__).resolve().parents[1] / "docs" / "open-problems.csv"
SEEDS = (1, 2, 3)  # seed 0 is for tuning
SHORT = 5  # a run for tuning is so many times shorter
TEST_EPISODES = 200

Settings = dict[str, float]


class Ladder(NamedTuple):
    """Values of a hyperparameter. Tuning tries the middle two, and then the one beyond the better of them."""

    lowest: float
    low: float
    high: float
    highest: float

    def beyond(self, value: float) -> float:
        return self.lowest if value == self.low else self.highest


@dataclass(frozen=True, eq=False)
class Entrant:
    """A learner on a task, with the hyperparameters that it is tuned over."""

    env: str
    config: str
    steps: int
    ladders: dict[str, Ladder]
    changes: dict[str, Any]

    def job(self, settings: Settings, seed: int, is_tuning: bool) -> Job:
        steps = self.steps // SHORT if is_tuning else self.steps
        keys = {"env": f"AoI/{self.env}-v0", "seed": seed, "total_steps": steps, "hyperparameters": settings}
        keys |= {
            "validation.every": steps // (1 if is_tuning else 4),
            "test.episodes": 2 if is_tuning else TEST_EPISODES,
        }
        config = load_config(find_config(self.config), self.changes, keys)
        name = f"{self.config} {spelled(settings)}" if is_tuning else self.config
        return Job(name, config, Plan.of(config))

    def first_grid(self) -> list[Settings]:
        return grid({key: (ladder.low, ladder.high) for key, ladder in self.ladders.items()})

    def grid_beyond(self, best: Settings) -> list[Settings]:
        return grid({key: (best[key], ladder.beyond(best[key])) for key, ladder in self.ladders.items()})


Choices = dict[Entrant, Settings]


def grid(values: dict[str, tuple[float, float]]) -> list[Settings]:
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def entrants() -> Iterator[Entrant]:
    built_in_rates = {"learning_rate": Ladder(2e-4, 1e-3, 5e-3, 0.02)}
    ppo_rates = {"learning_rate": Ladder(3e-3, 0.01, 0.03, 0.09)}
    lambdas = {"gae_lambda": Ladder(0.0, 0.2, 0.6, 0.9)}
    few = {"validation.episodes": 32}
    of_flat = built_in_rates | {"gamma": Ladder(0.9, 0.97, 0.995, 0.999)}
    of_shared = ppo_rates | {"gamma": Ladder(0.7, 0.9, 0.98, 0.995)}
    of_sarsa = {"learning_rate": Ladder(1e-3, 3e-3, 0.01, 0.03), "discount_time": Ladder(2, 4, 8, 16)}
    yield Entrant("ManySource", "ppo-two-source", 1_600_000, of_flat, few | {"num_envs": 256})
    yield Entrant("ManySource", "shared-ppo", 400_000, of_shared, few)
    yield Entrant("ManySource", "shared-sarsa", 400_000, of_sarsa, few)
    of_built_in, of_ppo = built_in_rates | lambdas, ppo_rates | lambdas
    of_td = {"learning_rate": Ladder(5e-3, 0.01, 0.02, 0.04), "discount_time": Ladder(3.0, 8.0, 24.0, 72.0)}
    flat = few | {"num_envs": 64, "hyperparameters.batch_size": 256, "network.layers": [64, 64]}
    for env in ("ManyChannel", "ManyFading", "ManyBursty"):
        yield Entrant(env, "ppo-random-access", 800_000, of_built_in, flat)
        yield Entrant(env, "shared-ppo", 400_000, of_ppo, {})
        yield Entrant(env, "priced-td", 160_000, of_td, {})
    few = {"validation.episodes": 8}
    yield Entrant("RandomAccess", "ppo-random-access", 30_720, of_built_in, few)
    yield Entrant("RandomAccess", "shared-ppo", 100_000, of_ppo, few | {"num_envs": 16})
    yield Entrant("RandomAccess", "priced-td", 40_000, of_td, few | {"num_envs": 4})
    yield Entrant("Fading", "ppo-fading", 4_096_000, {}, {})  # as it is shipped


def spelled(settings: Settings) -> str:
    return ", ".join(f"{key}={value:g}" for key, value in settings.items())


def run(jobs: Sequence[Job], folder: Path) -> list[NamedRun]:
    with holding(folder):
        results, failed = run_jobs(jobs, folder, None, None, print)
    if failed:
        sys.exit("\n".join(failed.values()))
    return results


def best_of(tried: Sequence[tuple[Entrant, Settings]], folder: Path) -> Choices:
    """For each entrant, the settings whose run for tuning ends with the lowest validation cost."""
    results = run([entrant.job(settings, 0, is_tuning=True) for entrant, settings in tried], folder)
    best: Choices = {}
    for (entrant, settings), _ in sorted(
        zip(tried, results, strict=True), key=lambda pair: pair[1].curve.last.mean_cost
    ):
        best.setdefault(entrant, settings)
    return best


def finalists(everyone: Sequence[Entrant], folder: Path) -> tuple[Choices, Choices]:
    """Return the best settings of the first grids, and those of the grids beyond them."""
    first = best_of([(entrant, settings) for entrant in everyone for settings in entrant.first_grid()], folder)
    beyond = [(entrant, settings) for entrant in everyone for settings in entrant.grid_beyond(first[entrant])]
    return first, best_of(beyond, folder)


def in_full(choices: Choices, folder: Path) -> dict[Entrant, list[NamedRun]]:
    results = run(
        [entrant.job(settings, seed, False) for entrant, settings in choices.items() for seed in SEEDS], folder
    )
    return {entrant: results[at * len(SEEDS) : (at + 1) * len(SEEDS)] for at, entrant in enumerate(choices)}


def validation_cost(runs: Sequence[NamedRun]) -> float:
    return statistics.mean(result.curve.best.mean_cost for result in runs)


def main(folder: Path) -> None:
    everyone = list(entrants())
    first, beyond = finalists([entrant for entrant in everyone if entrant.ladders], folder / "tuning")
    chosen = {entrant: beyond.get(entrant, {}) for entrant in everyone}
    kept = in_full(chosen, folder / "seeds")
    # A high learning rate can win a short run, and break down in a long one.
    rivals = {entrant: settings for entrant, settings in first.items() if settings != chosen[entrant]}
    for entrant, results in in_full(rivals, folder / "rivals").items():
        if validation_cost(results) < validation_cost(kept[entrant]):
            chosen[entrant], kept[entrant] = rivals[entrant], results
    store(gather([result for results in kept.values() for result in results]), chosen)


def store(tasks: Sequence[TaskScores], chosen: Choices) -> None:
    by_name = {(f"AoI/{entrant.env}-v0", entrant.config): settings for entrant, settings in chosen.items()}
    rows = []
    for task in tasks:
        for row in score_rows([task]):
            runs = task.learners.get(str(row["policy"]), [])
            settings = by_name.get((task.title, str(row["policy"])), {})
            seconds = max((each.run.training.seconds for each in runs), default=None)
            steps = runs[0].config.total_steps if runs else None
            rows.append(row | {"settings": spelled(settings), "steps": steps, "seconds": seconds})
    write_rows(STORED, rows)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
