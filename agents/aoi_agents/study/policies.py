"""A grid's policies without a learner: scoring each once on each task, and keeping those scores beside its runs."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES, lineup_of, playable
from aoi_agents.config.titles import Stated
from aoi_agents.results.findings import Finding
from aoi_agents.results.folder import reading_json
from aoi_agents.results.migrations.runs import upgraded_policies
from aoi_agents.results.records import StoredTest
from aoi_agents.results.scores import TaskScores
from aoi_agents.study.entrants import Entrant
from aoi_agents.study.grid import Scoring
from aoi_agents.train.beside import as_json, compare
from aoi_gym import InputError
from aoi_gym.core.files.atomic import write_atomically

FILE = "policies.json"
FORMAT = 2


def score_policies(
    scoring: Scoring, entrants: Mapping[str, Entrant], say: Callable[[str], None]
) -> tuple[list[TaskScores], list[str]]:
    """Return each task's scores, with its baselines and yardsticks, and a line for each policy that failed on one."""
    tasks = []
    failures: list[str] = []
    for number, (title, (config, stated)) in enumerate(scoring.tasks.items(), 1):
        say(f"[{number}/{len(scoring.tasks)}] the policies and baselines on {title}")
        task, own = config.build_scenario(), {}
        for name, entrant in entrants.items():
            try:
                own[name] = entrant.score(task, config.test, None)
            except InputError as error:
                failures.append(
                    Finding.left_out(f"Failed, and left out: {name} on {title}", str(error).splitlines()[0])
                )
        usual = [entry.name for entry in lineup_of(task).entries_of_task()]
        built_ins = [name for name in dict.fromkeys([*usual, *scoring.policies]) if name in playable()]
        scores = compare(config.env, title, task, *config.test.episodes_and_seed, own, built_ins)
        tasks.append(
            replace(scores, stated=stated, asked_for=tuple(name for name in scoring.policies if name in built_ins))
        )
    return tasks, failures


def store(folder: Path, tasks: Sequence[TaskScores]) -> None:
    if not tasks:
        (folder / FILE).unlink(missing_ok=True)
        return
    stored = [
        {
            "title": task.title,
            "test": as_json(task),
            "costs": task.by_episode,
            "stated": task.stated._asdict(),
            "asked_for": task.asked_for,
        }
        for task in tasks
    ]
    write_atomically(folder / FILE, json.dumps({"format": FORMAT, "aoi_gym_tasks": stored}) + "\n")


def is_stored_in(folder: Path) -> bool:
    """A file of the user's may have the same name."""
    try:
        with (folder / FILE).open("rb") as file:
            return b'"aoi_gym_tasks"' in file.read(100)
    except OSError:
        return False


def read(folder: Path) -> list[TaskScores]:
    tasks = []
    with reading_json(folder / FILE, FORMAT) as content:
        for stored in content["aoi_gym_tasks"]:
            test = StoredTest.read(stored["test"])
            test.fingerprint.check()
            costs = {name: np.array(each, np.float64).reshape(test.episodes) for name, each in stored["costs"].items()}
            scores = TaskScores.of_stored(stored["title"], test, costs, test.policies | test.yardsticks)
            stored = upgraded_policies(stored, content["format"])
            tasks.append(replace(scores, stated=Stated(**stored["stated"]), asked_for=tuple(stored["asked_for"])))
    return tasks


def with_policies(trained: Sequence[TaskScores], scored: Sequence[TaskScores]) -> list[TaskScores]:
    """Add the policies to each task that has the same episodes. Tasks that no learner has come last."""
    tasks = list(trained)
    for extra in scored:
        places = [place for place, task in enumerate(tasks) if _episodes_of(task) == _episodes_of(extra)]
        if not places or not any(tasks[place].learners or tasks[place].title == extra.title for place in places):
            tasks.append(extra)
            continue
        for place in places:
            task = tasks[place]
            added = {
                f"{name} (policy)" if name in task.learners else name: own
                for name, own in extra.policies.items()
                if name not in ENTRIES or name not in (*task.policies, *extra.yardsticks)
            }
            tasks[place] = replace(task, policies=added | task.policies, asked_for=extra.asked_for)
    return tasks


def _episodes_of(task: TaskScores) -> tuple[object, ...]:
    return task.facts.fingerprint.key, task.facts.episodes, task.facts.seed
