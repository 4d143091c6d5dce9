"""Short labels for several tasks side by side."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from aoi_agents.config.titles import differences, short_name, spelled
from aoi_agents.results.scores import TaskScores

_LONGEST = 40


class Labels(NamedTuple):
    """What sets each task apart, by its title, and a sentence on what they share. A user's title is its own label."""

    by_title: dict[str, str]
    shared: str = ""

    @classmethod
    def of(cls, tasks: Sequence[TaskScores]) -> Self:
        titles = {task.title: task.title for task in tasks}
        trained = [task for task in tasks if task.facts.test_on is None]
        if len(trained) == 1 < len(tasks):
            others = {task.title: task.facts.test_on for task in tasks if task.facts.test_on}
            if len(set(others.values())) == len(others):
                return cls(titles | others, f"All learners were trained on {trained[0].title} alone.")
        stated = [task.stated for task in tasks]
        if len(tasks) < 2 or len({each.env for each in stated}) > 1 or [each.title() for each in stated] != [*titles]:
            return cls(titles)
        apart = differences(stated)
        labels = [", ".join(f"{short_name(key)} {spelled(value)}" for key, value in own.items()) for own in apart]
        if max(map(len, labels)) > _LONGEST or len(set(labels)) < len(labels):
            return cls(titles)
        settings = {each.setting for each in stated}
        shared = (
            settings.pop() if len(settings) == 1 and stated[0].swept else stated[0]._replace(swept={}).title(apart[0])
        )
        return cls(dict(zip(titles, labels, strict=True)), f"In all else, the tasks are {shared}.")

    def __call__(self, task: TaskScores) -> str:
        return self.by_title[task.title]
