"""When a learner is validated."""

import math

MILESTONES = (100_000, 1_000_000)  # the step counts at which benchmarks give the regret
_PER_DECADE = (1, 1.5, 2, 3, 5, 7)


def is_due(steps: int, validated: int, stride: int, total: int, every: int | None) -> bool:
    """Whether to validate at `steps`, if the last validation was at `validated` and reports come `stride` apart.

    By default the marks are spaced on a log scale from a hundredth of the run on, and each is served by the last
    report that does not pass it. So "regret at 100,000 steps" is never measured on more steps than that.

    >>> [steps for steps in range(30, 400, 30) if is_due(steps, steps - 30, 30, 390, None)]
    [30, 60, 90, 150, 180, 300, 390]
    """
    if stride == 0:  # this step has had its report
        return False
    if validated < total <= steps:
        return True
    if every is not None:
        return steps // every > validated // every
    mark = _first_mark_from(max(validated + stride, min(total / 100, MILESTONES[0]), 1))
    return mark < steps + stride and mark != total


def _first_mark_from(steps: float) -> float:
    decade = 10 ** math.floor(math.log10(steps))
    return next(factor * decade for factor in (*_PER_DECADE, 10) if factor * decade >= steps)
