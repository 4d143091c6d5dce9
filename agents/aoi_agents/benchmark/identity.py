"""Which runs of one name are seeds of one learner, going by the user's code that they recorded."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from aoi_agents.learning.settings import SCRIPT
from aoi_agents.runs import provenance
from aoi_agents.runs.folder import Run
from aoi_agents.runs.scores import Result, TaskScores
from aoi_agents.runs.versions import Likeness, likenesses, may_pool


def gather(results: Iterable[Result]) -> list[TaskScores]:
    """Pool runs by task. Those of one name that different code of the user's made become learners of their own."""
    by_task: dict[str, dict[str, list[Result]]] = {}
    for result in results:
        by_task.setdefault(result.task, {}).setdefault(result.learner, []).append(result)
    tasks = []
    for title, by_name in by_task.items():
        learners: dict[str, list[Result]] = {}
        doubts = []
        for name, namesakes in by_name.items():
            runs = [each.run for each in namesakes]
            doubts += _doubts_of_parting(name, runs)
            for result, version in zip(namesakes, version_names(runs), strict=True):
                learner = f"{name} ({version})" if version else name
                learners.setdefault(learner, []).append(replace(result, learner=learner))
        tasks.append(replace(TaskScores.of_seeds(title, learners), remarks=doubts))
    return tasks


def version_names(runs: Sequence[Run]) -> list[str]:
    """Return what tells each run from those of other code: the same for the seeds of one learner, or empty for all."""
    groups: list[list[Run]] = []
    for run in runs:
        group = next((group for group in groups if all(may_pool(run.code, each.code) for each in group)), None)
        if group is None:
            groups.append(group := [])
        group.append(run)
    apart = dict.fromkeys(name for name, found in _compared(runs) if not found.may_pool)
    names: dict[Run, str] = {}
    for number, group in enumerate(groups):
        code = {name: version for run in reversed(group) for name, version in run.code.items()}
        name = ", ".join(f"{code[name]['file']} {code[name]['sha256'][:6]}" for name in apart if name in code)
        names |= dict.fromkeys(group, f"{name}, variant {number + 1}" if name in names.values() else name)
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
    arguments = {_arguments_of(run): run.record["command"] for run in runs}
    if len(arguments) == 1:
        return []
    return [f"their commands differ, such as {' and '.join(map(repr, list(arguments.values())[:2]))}"]


def _arguments_of(run: Run) -> str:
    """Return its command without the script's name, and with a mark in place of what can be seen to be its seed."""
    arguments = run.record["command"].partition(" ")[2]
    seed = rf"{run.config.seed}(?![\d.])"
    if "seed" in arguments.lower():
        return re.sub(rf"(seed\W{{0,2}}|\S*/\S*?(?<!\d)){seed}", r"\1{seed}", arguments, flags=re.IGNORECASE)
    return re.sub(rf"(?<![\d.]){seed}", "{seed}", arguments, count=1)


def _compared(runs: Sequence[Run]) -> list[tuple[str, Likeness]]:
    """Compare each module between each two runs that did not record the very same."""
    codes = {str(run.code): run.code for run in runs}.values()
    return [found for one, other in itertools.combinations(codes, 2) for found in likenesses(one, other).items()]
