"""Pooling run folders that no grid has planned. Only their plain files are read."""

import csv
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from aoi_agents.benchmark.grid import slug
from aoi_agents.benchmark.identity import gather
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.folder import Run
from aoi_agents.runs.overrides import leaves
from aoi_agents.runs.scores import Result, TaskScores
from aoi_agents.runs.versions import may_pool
from aoi_gym import InputError

# These name the task or the seed, or have no bearing on what is learned.
_NOT_OF_THE_LEARNER = {"format", "env", "scenario", "test", "seed", "name", "checkpoint_every", "threads"}
_KEYS_SHOWN = 3

Row = dict[str, str]


def pool(folders: Sequence[Path]) -> tuple[list[TaskScores], list[str]]:
    """Return the tasks of all runs in or below the folders, and a line for each run that is left out.

    Runs share a task if they recorded the same scenario and test episodes, and a row if they differ in seed alone.
    """
    by_task: list[list[Result]] = []
    left_out = []
    listed = functools.cache(_listed_in)
    for place in _run_folders(folders):
        try:
            run = Run(place)
            if run.results is not None and not run.is_tested:  # a tuner's
                continue
            run.check_unchanged(run.fingerprint)
            result = Result.read(run, *_first_names(run, listed), place)
            alike = next((results for results in by_task if _same_task(results[0], result)), None)
            if alike is None:
                by_task.append([result])
            else:
                _check_adds_to(alike, result)
                alike.append(result)
        except InputError as error:
            left_out.append(f"Left out: {place}: {str(error).removeprefix(f'{place} ')}")
    if not by_task:
        raise InputError("\n".join([f"there is no finished run in {', '.join(map(str, folders))}", *left_out]))
    titles = _numbered([results[0].task for results in by_task])
    named = [
        replace(result, task=title, learner=name)
        for title, results in zip(titles, by_task, strict=True)
        for result, name in zip(results, _learner_names(results), strict=True)
    ]
    return gather(named), left_out


def _run_folders(folders: Sequence[Path]) -> Iterator[Path]:
    seen = set()
    for folder in folders:
        found = sorted(record.parent for record in folder.rglob(run_folder.RECORD))
        if not found:
            raise InputError(f"{folder} is not a run folder, and has none below it. Give folders that train wrote.")
        for place in found:
            if place.resolve() not in seen:
                seen.add(place.resolve())
                yield place


def _first_names(run: Run, listed: Callable[[Path], dict[str, Row]]) -> tuple[str, str]:
    """Return its task's and its learner's. A benchmark keeps a run in runs/TASK/LEARNER/seed-N.

    Those folders' names are made safe for any file system, so the names as they were given come from its `runs.csv`.
    """
    parts = run.folder.resolve().parts
    if parts[-4:-3] != ("runs",) or parts[-1] != f"seed-{run.config.seed}":
        return run.config.title, run.config.label
    learner = parts[-2]
    row = listed(Path(*parts[:-4])).get("/".join(parts[-4:]), {})
    written = row.get("learner") or ""
    names = [run.config.label, written, written.removeprefix("'")]  # the apostrophe guards against formulas
    return row.get("task") or run.config.title, next((name for name in names if slug(name) == learner), learner)


def _listed_in(benchmark: Path) -> dict[str, Row]:
    """Return the rows of its `runs.csv` by their folders, or none if that cannot be read."""
    try:
        with (benchmark / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
            return {row["folder"]: row for row in csv.DictReader(file)}
    except (OSError, ValueError, KeyError, csv.Error):
        return {}


def _same_task(one: Result, other: Result) -> bool:
    has_same_episodes = one.config.test.episodes_and_seed == other.config.test.episodes_and_seed
    return has_same_episodes and not one.run.fingerprint.differences(other.run.fingerprint)


def _check_adds_to(results: Sequence[Result], new: Result) -> None:
    new.check_pairs_with(results[0])
    for old in results:
        is_alike = (old.learner, old.config.seed, _settings(old)) == (new.learner, new.config.seed, _settings(new))
        if is_alike and may_pool(old.run.code, new.run.code):
            raise InputError(f"it has the name, the settings and the seed of {old.place}, and a seed counts once")


def _settings(result: Result) -> dict[str, Any]:
    values = leaves(result.config.model_dump(mode="json", exclude=_NOT_OF_THE_LEARNER))
    return values | {"algorithm": result.config.algorithm.rpartition(".py:")[2]}  # `gather` goes by a file's content


def _learner_names(results: Sequence[Result]) -> list[str]:
    """Tell runs of one name apart by the settings in which they differ."""
    names = []
    for result in results:
        own = _settings(result)
        namesakes = [_settings(other) for other in results if other.learner == result.learner]
        variants = [each for at, each in enumerate(namesakes) if each not in namesakes[:at]]
        keys = [
            key
            for key in dict.fromkeys(itertools.chain(*variants))
            if any(each.get(key) != own.get(key) for each in variants)
        ]
        detail = ", ".join(f"{key.removeprefix('hyperparameters.')}={own.get(key)}" for key in keys)
        if len(keys) > _KEYS_SHOWN:
            detail = f"variant {variants.index(own) + 1}"
        names.append(f"{result.learner} ({detail})" if keys else result.learner)
    return names


def _numbered(titles: Sequence[str]) -> list[str]:
    """Tasks of one title differ in their traces or their test episodes."""
    return [
        f"{title}, variant {titles[: at + 1].count(title)}" if titles.count(title) > 1 else title
        for at, title in enumerate(titles)
    ]
