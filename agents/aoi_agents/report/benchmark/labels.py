"""Short labels for several tasks side by side."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from aoi_agents.config.titles import differing_keys, short_name, spelled, title_of
from aoi_agents.results.scores import TaskScores
from aoi_gym.core import registry

_LONGEST = 40


class Labels(NamedTuple):
    """What sets each task apart, by its title, and a note on what they share. A user's title is its own label."""

    by_title: dict[str, str]
    shared: list[str]

    @classmethod
    def of(cls, tasks: Sequence[TaskScores]) -> Self:
        titles = {task.title: task.title for task in tasks}
        trained = [task for task in tasks if task.facts.test_on is None]
        if len(trained) == 1 < len(tasks):
            others = {task.title: task.facts.test_on for task in tasks if task.facts.test_on}
            if len(set(others.values())) == len(others):
                return cls(titles | others, [f"All learners were trained on {trained[0].title} alone."])
        prints = [task.facts.fingerprint for task in tasks]
        is_one_family = len(trained) == len(tasks) > 1 and len({each.canonical["kind"] for each in prints}) == 1
        if not is_one_family or registry.IDS.keys() >= titles.keys() or [*map(title_of, prints)] != [*titles]:
            return cls(titles, [])
        keys = differing_keys(prints)
        labels = [
            ", ".join(f"{short_name(key)} {spelled(each.described[key])}" for key in keys if key in each.described)
            for each in prints
        ]
        if max(map(len, labels)) > _LONGEST or len(set(labels)) < len(labels):
            return cls(titles, [])
        shared = min((title_of(each, ignoring=keys) for each in prints), key=len)
        return cls(dict(zip(titles, labels, strict=True)), [f"In all else, the tasks are {shared}."])

    def __call__(self, task: TaskScores) -> str:
        return self.by_title[task.title]
