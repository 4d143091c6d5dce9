"""Which runs of one name are seeds of one learner, going by the settings and the user's code that they recorded."""

import collections
import itertools
import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from aoi_agents.baselines.catalogue import apart_from_built_ins
from aoi_agents.config.overrides import leaves
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_agents.results.versions import Code, Version, differing_modules

# These name the task or the seed, or have no bearing on what is learned.
_NOT_OF_THE_LEARNER = {
    "format",
    "env",
    "scenario",
    "test",
    "seed",
    "name",
    "task_name",
    "test_on",
    "checkpoint_every",
    "threads",
    "tables",
}
_KEYS_SHOWN = 3
_Key = TypeVar("_Key", bound=Hashable)


def gather(results: Iterable[NamedRun], by_code: bool = True) -> list[TaskScores]:
    """Pool runs by task and learner. Runs of one name become several learners if they differ within some task."""
    named = _parted(list(results), _settings_apart)
    if by_code:
        named = _parted(named, _code_apart)
    remarks: dict[str, list[str]] = collections.defaultdict(list)
    for name, own in _by_learner(named).items():
        remarks[own[0].task] += _settings_by_task(name, own)
    return [
        replace(TaskScores.of_seeds(task, _by_learner(own)), remarks=remarks[task])
        for task, own in _by_task(named).items()
    ]


def settings_of(result: NamedRun) -> dict[str, Any]:
    values = leaves(result.config.model_dump(mode="json", exclude=_NOT_OF_THE_LEARNER))
    return values | {"algorithm": result.config.algorithm.rpartition(".py:")[2]}  # a file goes by its content


def numbered(names: Mapping[_Key, str]) -> dict[_Key, str]:
    """Number the names that several keys have.

    >>> numbered({1: "a", 2: "b", 3: "a"})
    {1: 'a, variant 1', 2: 'b', 3: 'a, variant 2'}
    """
    counts = collections.Counter(names.values())
    numbers = {name: itertools.count(1) for name in counts}
    return {key: f"{name}, variant {next(numbers[name])}" if counts[name] > 1 else name for key, name in names.items()}


def _grouped(results: Iterable[NamedRun], key: Callable[[NamedRun], _Key]) -> dict[_Key, list[NamedRun]]:
    groups: dict[_Key, list[NamedRun]] = {}
    for result in results:
        groups.setdefault(key(result), []).append(result)
    return groups


def _by_task(results: Iterable[NamedRun]) -> dict[str, list[NamedRun]]:
    return _grouped(results, lambda result: result.task)


def _by_learner(results: Iterable[NamedRun]) -> dict[str, list[NamedRun]]:
    return _grouped(results, lambda result: result.learner)


def _parted(results: Sequence[NamedRun], apart: Callable[[Sequence[NamedRun]], list[str]]) -> list[NamedRun]:
    """Add to each name what tells its runs apart. That is done over all tasks at once, so a name means one learner."""
    keys = {
        result.run: (name, detail)
        for name, namesakes in _by_learner(results).items()
        for result, detail in zip(namesakes, apart(namesakes), strict=True)
    }
    names = numbered(
        {
            (name, detail): f"{name} ({detail})" if detail else apart_from_built_ins(name)
            for name, detail in sorted(keys.values())
        }
    )
    return [replace(result, learner=names[keys[result.run]]) for result in results]


def _differing_keys(results: Sequence[NamedRun]) -> list[str]:
    first, *others = settings = list(map(settings_of, results))
    keys = dict.fromkeys(itertools.chain(*settings))
    return [key for key in keys if any(each.get(key, ...) != first.get(key, ...) for each in others)]


def _settings_apart(namesakes: Sequence[NamedRun]) -> list[str]:
    """Return each run's values of the keys that differ within a task, or a number if those are many."""
    keys = list(dict.fromkeys(key for own in _by_task(namesakes).values() for key in _differing_keys(own)))
    values = [{key: own.get(key, "unset") for key in keys} for own in map(settings_of, namesakes)]
    spelled = [json.dumps(own, sort_keys=True) for own in values]
    details = {
        text: ", ".join(f"{key.removeprefix('hyperparameters.')}={value}" for key, value in own.items())
        for text, own in zip(spelled, values, strict=True)
    }
    if len(keys) > _KEYS_SHOWN or len(set(details.values())) < len(details):
        details = {text: f"variant {number}" for number, text in enumerate(sorted(details), start=1)}
    return [details[text] for text in spelled]


def _settings_by_task(learner: str, results: Sequence[NamedRun]) -> list[str]:
    """A learner may be tuned for each task. Unless a grid has said that it is, the reader is told."""
    if all(result.is_listed for result in results) or not (keys := _differing_keys(results)):
        return []
    listed = ", ".join(keys[:_KEYS_SHOWN]) + (" and more" if len(keys) > _KEYS_SHOWN else "")
    return [
        f"The settings of {learner} differ from task to task, in {listed}. If those runs are not of one learner, give "
        "each a name of its own."
    ]


def _code_apart(namesakes: Sequence[NamedRun]) -> list[str]:
    """Scripts for different tasks differ anyway, so code parts the runs of a name only if it does within a task."""
    if any(any(version_names([result.run for result in own])) for own in _by_task(namesakes).values()):
        return version_names([result.run for result in namesakes])
    return [""] * len(namesakes)


def version_names(runs: Sequence[Run]) -> list[str]:
    """Return what tells each run from those of other code: the same for the seeds of one learner, or empty for all."""
    codes: list[Code] = []  # of each group of runs, with the hashes of all its members
    groups = []
    for run in runs:
        group = next((at for at, code in enumerate(codes) if not differing_modules(code, run.code)), len(codes))
        if group == len(codes):
            codes.append({})
        for name, version in run.code.items():
            known = codes[group].setdefault(name, Version(file=version["file"], hashes=[]))["hashes"]
            known += [each for each in version["hashes"] if each not in known]
        groups.append(group)
    apart = dict.fromkeys(name for pair in itertools.combinations(codes, 2) for name in differing_modules(*pair))
    names = numbered(
        {
            at: ", ".join(f"{code[name]['file']} {code[name]['hashes'][0][:6]}" for name in apart if name in code)
            for at, code in enumerate(codes)
        }
    )
    return [names[group] for group in groups]
