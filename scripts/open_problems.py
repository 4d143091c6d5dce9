"""Tune each learner on each large task with one small budget, run three seeds, and store docs/open-problems.csv.

Usage: python scripts/open_problems.py FOLDER

It goes on from what the FOLDER holds. `python scripts/leaderboard.py` then writes the tables.
"""

import itertools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from aoi_agents.config.loading import find_config, load_config
from aoi_agents.report.benchmark.tidy import score_rows
from aoi_agents.report.tables import write_rows
from aoi_agents.results.scores import NamedRun
from aoi_agents.study.driver import holding, run_jobs
from aoi_agents.study.grid import Job
from aoi_agents.study.identity import gather
from aoi_agents.train.training import Plan

STORED = Path(__file__).resolve().parents[1] / "docs" / "open-problems.csv"
SEEDS = (1, 2, 3)  # seed 0 is for tuning
SHORT = 5  # a run for tuning is so many times shorter
TEST_EPISODES = 200


class Entrant(NamedTuple):
    """A learner on a task, with the two values of each of two hyperparameters that it is tuned over."""

    env: str
    config: str
    steps: int
    choices: dict[str, tuple[float, float]]
    changes: dict[str, Any]

    def job(self, settings: dict[str, float], seed: int, is_tuning: bool) -> Job:
        steps = self.steps // SHORT if is_tuning else self.steps
        keys = {"env": f"AoI/{self.env}-v0", "seed": seed, "total_steps": steps, "hyperparameters": settings}
        keys |= {
            "validation.every": steps // (1 if is_tuning else 4),
            "test.episodes": 2 if is_tuning else TEST_EPISODES,
        }
        config = load_config(find_config(self.config), self.changes, keys)
        name = f"{self.config} {spelled(settings)}" if is_tuning else self.config
        return Job(name, config, Plan.of(config))

    @property
    def settings(self) -> list[dict[str, float]]:
        return [dict(zip(self.choices, each, strict=True)) for each in itertools.product(*self.choices.values())]


def entrants() -> Iterator[Entrant]:
    few = {"validation.episodes": 32}
    yield Entrant(
        "ManySource",
        "ppo-two-source",
        1_600_000,
        {"learning_rate": (1e-3, 5e-3), "gamma": (0.97, 0.995)},
        few | {"num_envs": 256},
    )
    yield Entrant("ManySource", "shared-ppo", 400_000, {"learning_rate": (0.01, 0.03), "gamma": (0.9, 0.98)}, few)
    yield Entrant("ManySource", "shared-sarsa", 400_000, {"learning_rate": (3e-3, 1e-2), "discount_time": (4, 8)}, few)
    of_built_in = {"learning_rate": (1e-3, 5e-3), "gae_lambda": (0.2, 0.6)}
    flat = few | {"num_envs": 64, "hyperparameters.batch_size": 256, "network.layers": [64, 64]}
    of_ppo = {"learning_rate": (0.01, 0.03), "gae_lambda": (0.2, 0.6)}
    of_td = {"learning_rate": (0.01, 0.02), "discount_time": (8.0, 24.0)}
    for env in ("ManyChannel", "ManyFading", "ManyBursty"):
        yield Entrant(env, "ppo-random-access", 800_000, of_built_in, flat)
        yield Entrant(env, "shared-ppo", 400_000, of_ppo, {})
        yield Entrant(env, "priced-td", 160_000, of_td, {})
    few = {"validation.episodes": 8}
    yield Entrant("RandomAccess", "ppo-random-access", 30_720, of_built_in, few)
    yield Entrant("RandomAccess", "shared-ppo", 100_000, of_ppo, few | {"num_envs": 16})
    yield Entrant("RandomAccess", "priced-td", 40_000, of_td, few | {"num_envs": 4})
    yield Entrant("Fading", "ppo-fading", 4_096_000, {}, {})  # as it is shipped


def spelled(settings: dict[str, float]) -> str:
    return ", ".join(f"{key}={value:g}" for key, value in settings.items())


def run(jobs: Sequence[Job], folder: Path) -> list[NamedRun]:
    with holding(folder):
        results, failed = run_jobs(jobs, folder, None, None, print)
    if failed:
        sys.exit("\n".join(failed.values()))
    return results


def main(folder: Path) -> None:
    everyone = list(entrants())
    tried = [(each, settings) for each in everyone if each.choices for settings in each.settings]
    results = run([each.job(settings, 0, is_tuning=True) for each, settings in tried], folder / "tuning")
    chosen: dict[tuple[str, str], dict[str, float]] = {}
    for (each, settings), _ in sorted(zip(tried, results, strict=True), key=lambda pair: pair[1].curve.last.mean_cost):
        chosen.setdefault((each.env, each.config), settings)
    jobs = [each.job(chosen.get((each.env, each.config), {}), seed, False) for each in everyone for seed in SEEDS]
    tasks = gather(run(jobs, folder / "seeds"))
    rows = []
    for task in tasks:
        for row in score_rows([task]):
            runs = task.learners.get(str(row["policy"]), [])
            settings = chosen.get((task.title.removeprefix("AoI/").removesuffix("-v0"), str(row["policy"])), {})
            seconds = max((each.run.training.seconds for each in runs), default=None)
            steps = runs[0].config.total_steps if runs else None
            rows.append(row | {"settings": spelled(settings), "steps": steps, "seconds": seconds})
    write_rows(STORED, rows)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
