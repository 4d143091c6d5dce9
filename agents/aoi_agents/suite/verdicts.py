"""A card in plain sentences. Where regret is a range they go by its lower end, and so blame only what is sure."""

from aoi_agents.suite.dials import Dial
from aoi_agents.suite.grades import FAILED, Card, Grade

BREAKS_AT = 0.05  # of the optimum


def verdict(card: Card, dial: Dial) -> str:
    """Say at which level the learner first breaks."""
    for at, level in enumerate(dial.levels):
        grade = card.grades[dial.task(level)]
        held = f"Holds up to {dial.describe([dial.levels[at - 1]])}, and " if at else ""
        place = dial.describe([level])
        if isinstance(grade, str):
            where = f" at {place}" if at or any(card.grades[each] != grade for each in dial.tasks) else ""
            return f"{held}{'fails' if grade == FAILED else 'was not run'}{where}.".capitalize()
        if grade.at_least.estimate.mean > BREAKS_AT:
            seeds = grade.at_least.seeds
            broken = sum(seed > BREAKS_AT for seed in seeds)
            some = f" in {broken} of {len(seeds)} seeds" if broken < len(seeds) else ""
            return f"{held}breaks{'' if at else ' already'} at {place}{some}, with {_size(grade)}.".capitalize()
    _, worst = max(_graded(card, dial), key=lambda each: each[1].at_most.estimate.mean)
    opening = "Holds at every level" if worst.at_most.estimate.mean <= BREAKS_AT else "Is not shown to break"
    return f"{opening}, with {_size(worst)} at its worst."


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
