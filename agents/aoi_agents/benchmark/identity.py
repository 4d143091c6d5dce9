"""Which runs of one name are seeds of one learner, going by the settings and the user's code that they recorded."""

import collections
import itertools
import json
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from aoi_agents.catalogue import apart_from_built_ins
from aoi_agents.config.overrides import leaves
from aoi_agents.config.settings import SCRIPT
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_agents.results.versions import Likeness, Witnesses, likenesses
from aoi_agents.runs import provenance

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
}
_KEYS_SHOWN = 3
_Key = TypeVar("_Key", bound=Hashable)


def gather(results: Iterable[NamedRun]) -> list[TaskScores]:
    """Pool runs by task and learner. Runs of one name become several learners if they differ within some task."""
    by_settings = _parted(list(results), _settings_apart)
    named = _parted(by_settings, _code_apart)
    remarks: dict[str, list[str]] = collections.defaultdict(list)
    for (task, name), own in _grouped(by_settings, lambda result: (result.task, result.learner)).items():
        remarks[task] += _doubts_of_parting(name, [result.run for result in own])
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
    groups: dict[Witnesses, list[Run]] = {}
    for run in runs:
        witnesses = next((each for each in groups if each.may_pool(run.code)), None) or Witnesses()
        witnesses.add(run.code)
        groups.setdefault(witnesses, []).append(run)
    apart = dict.fromkeys(name for name, found in _compared(runs) if not found.may_pool)
    hashes = {}
    for witnesses, group in groups.items():
        code = {name: version for run in reversed(group) for name, version in run.code.items()}
        hashes[witnesses] = ", ".join(
            f"{code[name]['file']} {code[name]['sha256'][:6]}" for name in apart if name in code
        )
    names = {run: name for witnesses, name in numbered(hashes).items() for run in groups[witnesses]}
    return [names[run] for run in runs]


def doubts_of_pooling(learner: str, runs: Sequence[Run]) -> list[str]:
    """Say where we cannot tell that runs which share a row are seeds of one learner."""
    doubts = [
        f"{', '.join(sorted({run.code[name]['file'] for run in runs if name in run.code}))} differ in {found.value}"
        for name, found in dict.fromkeys(_compared(runs))
        if found is not Likeness.SAME
    ]
    if len(runs) > 1 and runs[0].config.algorithm == SCRIPT:
        doubts += _doubts_of_scripts(runs)
    if not doubts:
        return []
    return [
        f"We cannot tell that the runs of {learner} differ in their seed alone: {'; '.join(doubts)}. They are pooled "
        "as seeds of one learner; if they are not, give each learner a name of its own."
    ]


def _doubts_of_parting(learner: str, runs: Sequence[Run]) -> list[str]:
    """Say where runs of one name stand apart although they may be seeds of one learner."""
    if all(found is not Likeness.UNKNOWN for _, found in _compared(runs)):
        return []
    return [f"The runs of {learner} stand apart, as their files differ in {Likeness.UNKNOWN.value}."]


def _doubts_of_scripts(runs: Sequence[Run]) -> list[str]:
    if any(provenance.SCRIPT not in run.code for run in runs):
        return ["their script was not recorded, as it was typed into a shell or run with an early aoi-gym"]
    cells = {run.code[provenance.SCRIPT].get("cell") for run in runs}
    if cells != {None}:
        if len(cells) == 1:
            return []
        return ["they come from a notebook, whose definitions we compared, but not all that its cells may have changed"]
    arguments = {_arguments_of(run): run.origin.command for run in runs}
    if len(arguments) == 1:
        return []
    return [f"their commands differ, such as {' and '.join(map(repr, list(arguments.values())[:2]))}"]


def _arguments_of(run: Run) -> str:
    """Return its command without the script's name, and with a mark in place of what can be seen to be its seed."""
    arguments = run.origin.command.partition(" ")[2]
    seed = rf"{run.config.seed}(?![\d.])"
    if "seed" in arguments.lower():
        return re.sub(rf"(seed\W{{0,2}}|\S*/\S*?(?<!\d)){seed}", r"\1{seed}", arguments, flags=re.IGNORECASE)
    return re.sub(rf"(?<![\d.]){seed}", "{seed}", arguments, count=1)


def _compared(runs: Sequence[Run]) -> list[tuple[str, Likeness]]:
    """Compare each module between each two runs, but for those that others speak for."""
    witnesses = Witnesses()
    for run in runs:
        witnesses.add(run.code)
    pairs = itertools.combinations(witnesses.codes, 2)
    return [found for one, other in pairs for found in likenesses(one, other).items()]
