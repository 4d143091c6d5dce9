"""Pooling run folders that no grid has planned. Only their plain files are read."""

import collections
import json
import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from aoi_agents.config.titles import slug
from aoi_agents.results import folder as run_folder
from aoi_agents.results.findings import Finding
from aoi_agents.results.folder import Run
from aoi_agents.results.migrations.names import FIRST_WITH_NAMES, ListedNames
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_agents.results.versions import differing_modules
from aoi_agents.study import policies
from aoi_agents.study.identity import gather, numbered, settings_of
from aoi_gym import InputError
from aoi_gym.core.progress import progress

_WITHOUT_RECORD = {run_folder.CONFIG, run_folder.RESULTS, run_folder.EPISODES}  # a run that has lost it


def pooled(folders: Sequence[Path], by_code: bool) -> tuple[list[TaskScores], list[str]]:
    """Return the tasks of all runs in or below the folders, and a line for each run that is left out.

    Runs share a task if they recorded the same scenario and test episodes, and a row if they have the same name,
    settings and, with `by_code`, code.
    """
    by_task: dict[Hashable, list[NamedRun]] = {}
    by_seed: dict[Hashable, list[NamedRun]] = collections.defaultdict(list)
    left_out: list[str] = []
    listed = ListedNames(slug)
    places = _run_folders(folders, left_out)
    scored: list[TaskScores] = []
    with progress(f"Reading {len(places):,} runs", in_logs=False) as show:
        for done, place in enumerate(places):
            show(done / len(places))
            try:
                if policies.is_stored_in(place):
                    scored += policies.read(place)
                    continue
                if (result := _read(place, listed)) is None:
                    continue
                task = result.run.fingerprint.key, result.config.test.episodes_and_seed
                result.check_pairs_with(by_task.get(task, [result])[0])
                settings = json.dumps(settings_of(result), sort_keys=True)
                _add_seed(by_seed[task, result.learner, settings, result.config.seed], result, by_code)
                by_task.setdefault(task, []).append(result)
            except InputError as error:
                left_out.append(Finding.left_out(f"Left out: {place}", str(error).removeprefix(f"{place} ")))
    if not by_task and not scored:
        raise InputError("\n".join([f"there is no finished run in {', '.join(map(str, folders))}", *left_out]))
    # Tasks of one title differ in their traces or their test episodes, or were given the same name.
    titles = numbered({task: results[0].task for task, results in by_task.items()})
    by_test: dict[Hashable, list[NamedRun]] = collections.defaultdict(list)
    for key, results in by_task.items():
        for test in (test for result in results for test in replace(result, task=titles[key]).tests):
            by_test[test.task, test.scores.facts.fingerprint.key].append(test)
    titles = numbered({task: tests[0].task for task, tests in by_test.items()})
    tasks = gather((replace(test, task=titles[task]) for task, tests in by_test.items() for test in tests), by_code)
    return policies.with_policies(tasks, scored), left_out


def _run_folders(folders: Sequence[Path], left_out: list[str]) -> list[Path]:
    """Return each once, and add a line to `left_out` for each place that may hold runs but cannot be entered."""
    places: dict[Path, Path] = {}
    for folder in folders:
        found = sorted(_below(folder, left_out))
        if not found:
            raise InputError(f"{folder} is not a run folder, and has none below it. Give folders that train wrote.")
        for place in found:
            places.setdefault(place.resolve(), place)
    return list(places.values())


def _below(folder: Path, left_out: list[str]) -> Iterator[Path]:
    """Links are followed, but not to a folder that has been met or that lies above."""

    def note(error: OSError) -> None:
        left_out.append(f"Left out: {error.filename}: it cannot be read ({error.strerror})")

    met = {folder.resolve(), *folder.resolve().parents}
    for parent, children, files in os.walk(folder, onerror=note, followlinks=True):
        for child in sorted(children):
            if (target := Path(parent, child).resolve()) in met:
                children.remove(child)
            met.add(target)
        if run_folder.RECORD in files or _WITHOUT_RECORD.issubset(files) or policies.is_stored_in(Path(parent)):
            yield Path(parent)
        else:
            broken = [path for name in files if not (path := Path(parent, name)).exists() and path.is_symlink()]
            left_out += [f"Left out: {path}: it is a link to {path.readlink()}, which is not there" for path in broken]


def _read(place: Path, listed: ListedNames) -> NamedRun | None:
    """None for a tuner's run, which has no test."""
    run = Run(place)
    if run.is_finished and not run.tests:
        return None
    run.check_unchanged(run.fingerprint)
    result = NamedRun.read(run, run.title, run.config.label, place)
    names = run.listed_as if run.origin.format >= FIRST_WITH_NAMES else listed.of(place, result.own.mean_age)
    return result if names is None else replace(result, task=names[0], learner=names[1], is_listed=True)


def _add_seed(namesakes: list[NamedRun], new: NamedRun, by_code: bool) -> None:
    for old in namesakes:
        if not (by_code and differing_modules(old.run.code, new.run.code)):
            raise InputError(f"it has the name, the settings and the seed of {old.place}, and a seed counts once")
    namesakes.append(new)
