"""Which tasks lie along one axis."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from aoi_agents.config.overrides import leaves
from aoi_agents.config.titles import differences, in_pairs, spelled
from aoi_agents.results.scores import TaskScores, title_elsewhere
from aoi_gym.core import Json


class Sweep(NamedTuple):
    """Tasks that differ in one key.

    Attributes:
        tasks: by its value: numbers from the lowest on, or else texts.
        setting: the title of what they share.
        companions: the keys that move with it.
        trained_on: the one task that all learners were trained on, if there is one.
    """

    key: str
    tasks: dict[Any, TaskScores]
    setting: str
    companions: list[str]
    trained_on: str | None = None


def sweeps_in(tasks: Sequence[TaskScores]) -> list[Sweep]:
    """Those that a grid named. Other tasks, such as those of `test_on`, make one if they differ in numbers alone."""
    trained = [task for task in tasks if task.facts.test_on is None]
    named = [task for task in trained if task.stated.swept]
    found = list(_along_each_key(named, [task.stated.swept for task in named], [task.stated.setting for task in named]))
    if any(task.stated.changes for task in trained if not task.stated.swept):
        found += _unnamed([task for task in trained if not task.stated.swept])
    for own in trained:
        others = [task for task in tasks if task.title == title_elsewhere(task.facts.test_on or "", own.title)]
        found += [sweep._replace(trained_on=own.title) for sweep in _unnamed([own, *others])]
    return found


def _unnamed(tasks: Sequence[TaskScores]) -> list[Sweep]:
    """Along one number while all else stays, or failing that, along several at once."""
    values = differences([task.stated for task in tasks])
    settings = [tasks[0].stated._replace(swept={}).title(ignoring=values[0])] * len(tasks)
    found = list(_along_each_key(tasks, values, settings))
    if not found and all(number_of(key, value) is not None for own in values for key, value in own.items()):
        found = list(_along_each_key(tasks, [{"": own} for own in values], settings))
    return [sweep for sweep in found if all(isinstance(place, float) for place in sweep.tasks)]


def _along_each_key(tasks: Sequence[TaskScores], values: Sequence[Json], settings: Sequence[str]) -> Iterator[Sweep]:
    lines: dict[tuple[Any, ...], list[tuple[Any, TaskScores]]] = collections.defaultdict(list)
    for task, own, setting in zip(tasks, values, settings, strict=True):
        for key, value in own.items():
            others = in_pairs({other: own[other] for other in own if other != key})
            rest = f"{setting} with {others}" if others else setting
            lines[key, rest, task.facts.episodes, task.facts.seed].append((value, task))
    for (key, setting, *_), points in lines.items():
        if len({spelled(value) for value, _ in points}) > 1:
            yield _sweep(key, points, setting)


def _sweep(key: str, points: Sequence[tuple[Any, TaskScores]], setting: str) -> Sweep:
    """A value may hold several keys. The axis is then the first of them that is another number at each point."""
    inner = [{name.removeprefix("."): item for name, item in leaves({key: value}).items()} for value, _ in points]
    moving = [name for name in inner[0] if any(own.get(name) != inner[0][name] for own in inner)]
    for name in moving:
        by_place = {number_of(name, own.get(name)): task for own, (_, task) in zip(inner, points, strict=True)}
        if None not in by_place and len(by_place) == len(points):
            return Sweep(name, dict(sorted(by_place.items())), setting, [other for other in moving if other != name])
    return Sweep(key or "task", {spelled(value): task for value, task in points}, setting, [])


def number_of(key: str, value: Any) -> float | None:
    """Return a field's value as a place on an axis, if it has one."""
    if key == "service_times" and isinstance(value, list):
        return math.fsum(value)
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None
