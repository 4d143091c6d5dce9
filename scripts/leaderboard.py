"""Write the tables of results in docs/leaderboard.md and the README.

Usage: python scripts/leaderboard.py [FOLDER]

The tables are made from docs/leaderboard.csv, and from docs/open-problems.csv. Given the FOLDER of
`aoi-gym benchmark --config leaderboard.yaml`, it first makes that file and the page's picture again.
"""

import math
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aoi_agents.baselines.catalogue import ENTRIES, YARDSTICKS
from aoi_agents.config.loading import GRID_KEYS, Config, load_config, shipped_configs
from aoi_agents.config.schedule import MILESTONES
from aoi_agents.report.benchmark.efficiency import NEAR, efficiency_figure
from aoi_agents.report.benchmark.summary import learners_of
from aoi_agents.report.run_table import best_and_last
from aoi_agents.report.tables import Cell, Numerals, Percent, Table, write_rows
from aoi_agents.results.scores import TaskScores
from aoi_agents.study.pooling import pooled
from aoi_gym import Estimate, theory
from aoi_gym.core.files.yaml import read_yaml
from aoi_gym.core.registry import IDS

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "docs" / "leaderboard.csv"
STUDIED = ROOT / "docs" / "open-problems.csv"
PAGES = (ROOT / "README.md", ROOT / "docs" / "leaderboard.md")
FORMAT = 1
DRAWN = ("TwoHop", "TwoHopSmallBattery", "TwoHopHidden", "ManySource")
SIMPLE_RULES = ("random", "greedy", "oldest-first", "max-weight", "tuned-rule", "aloha", "threshold-aloha")
FROM_THE_ONE_REWARD = ("ppo-two-source", "ppo-random-access", "shared-ppo")
FROM_ITS_STRUCTURE = ("shared-sarsa", "priced-td")
_BLOCK = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

Row = Any  # of the stored file, with its columns as attributes


def store(folder: Path) -> None:
    tasks, left_out = pooled([folder], by_code=True)
    if left_out:
        sys.exit("\n".join(left_out))
    tasks.sort(key=lambda task: list(IDS).index(task.title))
    write_rows(STORED, [_stored_row(task, name) for task in tasks for name in task.policies])
    drawn = [task for task in tasks if _short(task.title) in DRAWN]
    with tempfile.TemporaryDirectory() as scratch:
        (picture,) = efficiency_figure(Path(scratch), drawn, learners_of(drawn))
        shutil.copy(picture.png, STORED.parent)


def _stored_row(task: TaskScores, name: str) -> dict[str, object]:
    runs = task.learners.get(name, [])
    curves = task.curves(name) if runs else []
    seconds = [run.run.training.seconds for run in runs]
    row: dict[str, Any] = {
        "format": FORMAT,
        "id": _short(task.title),
        "policy": _shipped_name(runs[0].config) if runs else name,
        "seeds": len(runs),
        "floor": task.floor,
        "reference": task.reference,
        "expectation": task.facts.online_optimum or task.facts.revealed_optimum if name == task.floor else None,
        "relative": task.mean(name) / task.mean(task.floor) - 1 if task.has_shares else None,
    }
    ends = {"at_least": task.gap(name, task.reference), "at_most": task.gap(name, task.floor)}
    for key, found in ({"score": task.score(name)} | ends).items():
        row |= {key: found.mean, f"{key}_margin": found.margin}
    of_seeds = {f"at_{steps}": [curve.regret_at(steps) for curve in curves] for steps in MILESTONES}
    of_seeds["steps_to_near"] = [curve.steps_to_within(NEAR) for curve in curves]
    row |= {key: np.quantile(values, 0.5, method="higher") if runs else None for key, values in of_seeds.items()}
    return row | {
        "best_and_last": best_and_last(task, name),
        "steps": runs[0].config.total_steps if runs else None,
        "least_seconds": min(seconds, default=None),
        "most_seconds": max(seconds, default=None),
    }


def _short(env_id: str) -> str:
    return env_id.removeprefix("AoI/").removesuffix("-v0")


def _shipped_name(config: Config) -> str:
    """The grid calls all tuned PPOs `ppo`. Of two configs with the same settings, that for the run's id is meant."""
    files = [path for path in sorted(shipped_configs().glob("*.yaml")) if not read_yaml(path).keys() & GRID_KEYS]
    shipped = {path.stem: load_config(path, {"seed": config.seed}) for path in files}
    alike = [name for name, each in shipped.items() if not each.differences(config)]
    return max(alike, key=lambda name: shipped[name].env == config.env)


def pages() -> dict[Path, str]:
    """Return each page with its marked tables made anew."""
    rows = list(pd.read_csv(STORED).itertuples())
    tables = {table.title: table.markdown().partition("\n\n")[2] for table in _tables(rows)}
    return {
        page: _BLOCK.sub(lambda block: f"{block[1]}\n{tables[block[2]]}\n{block[3]}", page.read_text(encoding="utf-8"))
        for page in PAGES
    }


def _tables(rows: Sequence[Row]) -> Iterator[Table]:
    learners = sorted((row for row in rows if row.seeds), key=lambda row: (_place(row), row.score))
    by_name = {(row.id, row.policy): row for row in rows}
    yield from _learner_tables(learners)
    yield _floors(by_name)
    yield _headline(by_name)
    yield _open_problems(list(pd.read_csv(STUDIED).itertuples()))


def _learner_tables(learners: Sequence[Row]) -> Iterator[Table]:
    main = [row for row in learners if row.seeds == max(each.seeds for each in learners)]
    columns = ["Config", "Gap to the floor", "Relative", "Steps"]
    yield Table("ids", ["Id", *columns], [[row.id, *_learner_cells(row)] for row in main])
    rows = [[*_learner_cells(row), _count(row.steps_to_near)] for row in learners if row.id == "TwoHop"]
    yield Table("learners", [*columns, f"Steps to within {NEAR:.0%}"], rows)


def _learner_cells(row: Row) -> list[Cell]:
    return [row.policy, _estimate(row, "at_most"), Percent(row.relative), _count(row.steps)]


def _floors(by_name: dict[tuple[str, str], Row]) -> Table:
    rows: list[list[Cell]] = []
    for floor in (row for row in by_name.values() if row.policy == row.floor):
        own = [row for row in by_name.values() if row.id == floor.id and row.policy in ENTRIES]
        best = min((row for row in own if row.policy not in YARDSTICKS), key=lambda row: row.score)
        score = floor.score if ENTRIES[floor.floor].value else _estimate(floor, "score")
        rows.append(
            [floor.id, ENTRIES[floor.floor].title.removeprefix("the "), score, best.policy, Percent(best.relative)]
        )
    return Table("floors", ["Id", "Floor", "Its score", "Best baseline", "Above the floor"], rows)


def _headline(by_name: dict[tuple[str, str], Row]) -> Table:
    labels = {
        "optimal": "the optimal policy",
        "threshold": "a tuned rule: send once the age passes a threshold",
        "ppo": "PPO, over 5 seeds",
        "best-effort": "best effort, the paper's policy",
        "oracle": "the offline oracle, which knows the future",
    }
    rows = [(label, by_name["TwoHop", name]) for name, label in labels.items()]
    cells: list[list[Cell]] = [[label, _estimate(row, "score"), _estimate(row, "at_most")] for label, row in rows]
    cells.append(["the paper's lower bound", theory.lower_bound("AoI/TwoHop-v0"), None])
    return Table("headline", ["Policy", "Mean age", "Regret"], cells)


def _open_problems(rows: Sequence[Row]) -> Table:
    """The optimum lies between the floor and our best policy. All else is a share above the floor."""

    def best(task: str, names: Collection[str]) -> Row:
        return min((row for row in rows if row.task == task and row.policy in names), key=lambda row: row.mean_cost)

    cells: list[list[Cell]] = []
    for task in dict.fromkeys(row.task for row in rows if row.yardstick != "optimal"):
        reference = best(task, [row.policy for row in rows if row.role == "baseline"])
        others = [_share(best(task, names)) for names in (SIMPLE_RULES, FROM_THE_ONE_REWARD, FROM_ITS_STRUCTURE)]
        cells.append([_short(task), Numerals(f"at most {reference.relative_regret_ci95_high:.1%}"), *others])
    learners = ["Best learner from the summed reward", "Best learner from each sensor's age"]
    return Table("open", ["Id", "The optimum", "Best simple rule", *learners], cells)


def _share(row: Row) -> Numerals:
    return Numerals(f"{row.relative_regret:.1%} ± {100 * (row.relative_regret_ci95_high - row.relative_regret):.1f}")


def _place(row: Row) -> int:
    return list(map(_short, IDS)).index(row.id)


def _estimate(row: Row, key: str) -> Estimate:
    mean, margin = getattr(row, key), getattr(row, f"{key}_margin")
    return Estimate(mean, (mean - margin, mean + margin))


def _count(steps: float) -> Numerals:
    if math.isinf(steps):
        return Numerals("not reached")
    return Numerals(f"{steps / 1e6:.1f}M" if steps >= 950_000 else f"{steps / 1e3:.0f}k")


if __name__ == "__main__":
    if len(sys.argv) > 2 or any(argument.startswith("-") for argument in sys.argv[1:]):
        sys.exit(__doc__)
    for given in sys.argv[1:]:
        store(Path(given))
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
