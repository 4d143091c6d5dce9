"""A card in plain sentences. Where regret is a range they go by its lower end, and so blame only what is sure."""

import itertools
from collections.abc import Sequence

from aoi_agents.study.suite.dials import Dial
from aoi_agents.study.suite.grades import FAILED, Card, Grade

BREAKS_AT = 0.05  # of the optimum


def verdict(card: Card, dial: Dial) -> str:
    """Say what the seeds did at each level, up to the first at which all of them break."""
    clauses = []
    levels = [(level, card.grades[dial.task(level)]) for level in dial.levels]
    for is_sound, stretch in itertools.groupby(levels, key=lambda each: _broken_seeds(each[1]) == 0):
        if is_sound:
            clauses.append(_holding(dial, list(stretch)))
            continue
        for level, grade in stretch:
            place = dial.describe([level])
            if isinstance(grade, str):
                where = f" at {place}" if any(other != grade for _, other in levels) else ""
                return _sentence(card, [*clauses, f"{'fails' if grade == FAILED else 'was not run'}{where}"])
            broken, seeds = _broken_seeds(grade), len(grade.at_least.seeds)
            if broken == seeds:
                count = f"in {seeds} of {seeds} seeds" if seeds > 1 else "in its one seed"
                return _sentence(card, [*clauses, f"breaks at {place} {count}, with {_size(grade)}"])
            clauses.append(f"the seeds disagree at {place}, where it breaks in {broken} of {seeds}")
    return _sentence(card, clauses)


def _broken_seeds(grade: Grade | str) -> int | None:
    return None if isinstance(grade, str) else sum(regret > BREAKS_AT for regret in grade.at_least.seeds)


def _holding(dial: Dial, stretch: Sequence[tuple[float, Grade | str]]) -> str:
    """For levels at which no seed surely breaks."""
    grades = [grade for _, grade in stretch if isinstance(grade, Grade)]
    is_sure = all(max(grade.at_most.seeds) <= BREAKS_AT for grade in grades)
    opening = "holds" if is_sure else "is not shown to break"
    if len(stretch) < len(dial.levels):
        return f"{opening} at {dial.describe([level for level, _ in stretch])}"
    worst = max(grades, key=lambda grade: grade.at_most.estimate.mean)
    return f"{opening} at {'every' if is_sure else 'any'} level, with {_size(worst)} at its worst"


def _sentence(card: Card, clauses: Sequence[str]) -> str:
    text = f"{'in this preview, ' if card.effort.is_preview else ''}{'; '.join(clauses)}."
    return text[0].upper() + text[1:]


def headline(card: Card) -> str:
    graded = [each for dial in card.dials for each in _graded(card, dial)]
    lacking = [dial.name for dial in card.dials if len(_graded(card, dial)) < len(dial.levels)]
    rest = f" It lacks results for {', '.join(lacking)}." if lacking else ""
    if not graded:
        return f"{card.learner} has no grade.{rest}"
    task, worst = max(graded, key=lambda each: each[1].at_least.estimate.mean)
    return f"{card.learner} is weakest on {task}, with {_size(worst)}.{rest}"


def _graded(card: Card, dial: Dial) -> list[tuple[str, Grade]]:
    return [(task, grade) for task in dial.tasks if isinstance(grade := card.grades[task], Grade)]


def _size(grade: Grade) -> str:
    least = "" if grade.is_exact else f"{grade.at_least.estimate.mean:z.1%} to "
    return f"a regret of {least}{grade.at_most.estimate.mean:z.1%}"
