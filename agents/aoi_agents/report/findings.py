"""What a reader of a table should know about the policies in it."""

from collections.abc import Collection, Iterator, Sequence

from aoi_agents.results.curves import collapse_notes
from aoi_agents.results.findings import Finding
from aoi_agents.results.scores import NamedRun, TaskScores, budget_notes, counting_notes
from aoi_gym.core import FEW_EPISODES


def policy_note(name: str, note: str) -> Finding:
    return Finding.stored(f"Warning for {name}: {note}")


def findings_on(tasks: Sequence[TaskScores], names: Collection[str] | None = None) -> list[str]:
    """Return those on these policies, or on all, over several tasks."""
    notes: list[str] = []
    for name in names or dict.fromkeys(name for task in tasks for name in task.policies):
        own = [task for task in tasks if name in task.policies]
        notes += [policy_note(name, note) for task in own for note in task.policies[name].notes]
        runs = [result for task in own for result in task.learners.get(name, ())]
        notes += [note for task in own if name in task.learners for note in _on_training(name, task.learners[name])]
        curves = [task.curve for task in own if task.curve and name == next(iter(task.policies))]
        notes += collapse_notes(name, [*curves, *{result.run: result.curve for result in runs}.values()])
    return list(dict.fromkeys(notes))


def _on_training(learner: str, results: Sequence[NamedRun]) -> Iterator[str]:
    for training in (result.run.training for result in results):
        yield from counting_notes(learner, training.steps, training.steps_are_stated)
        yield from map(Finding.stored, training.failed_tests)
    shortest, *_, longest = sorted([*results, results[0]], key=lambda result: result.run.training.steps)
    if shortest.run.training.steps < shortest.config.total_steps:
        yield from budget_notes(learner, shortest.run.training.steps, shortest.config)
    if longest.run.training.steps > longest.config.total_steps:
        yield from budget_notes(learner, longest.run.training.steps, longest.config)


def interval_findings(scores: TaskScores) -> list[str]:
    """Name the policies that have no interval, unless a note of their own says so."""
    doubtful = [
        name
        for name, policy in scores.policies.items()
        if FEW_EPISODES not in policy.notes and policy.rests_on_few_episodes
    ]
    return [policy_note(", ".join(doubtful), FEW_EPISODES)] if doubtful else []
