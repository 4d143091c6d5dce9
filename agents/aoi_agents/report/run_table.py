"""A task's table: the user's policies, the baselines and the yardsticks, on the same episodes."""

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES, YARDSTICKS
from aoi_agents.baselines.generic import LOWER_BOUND
from aoi_agents.report.findings import findings_on, interval_findings
from aoi_agents.report.tables import Cell, Numerals, Percent, Table
from aoi_agents.results.curves import Curve
from aoi_agents.results.findings import Finding
from aoi_agents.results.scores import TaskScores
from aoi_gym import Estimate
from aoi_gym.core import number

GAPS = {entry.name: entry.gap for entry in YARDSTICKS.values() if entry.gap}
RELATIVE, BEST_AND_LAST = "Relative", "Validation: best / last"
LEGEND = {
    RELATIVE: "Relative is the regret as a share of the floor.",
    "Tested": "Tested says which checkpoint met the test episodes: the best on validation, or the last.",
    BEST_AND_LAST: "The regret of both on validation episodes is a mean over seeds.",
}


def tables_of(scores: TaskScores) -> list[Table]:
    """Those of one run: on its own task, and on each of `test_on`."""
    return list(map(table_of, (scores, *scores.elsewhere)))


def table_of(scores: TaskScores, is_of_benchmark: bool = False) -> Table:
    facts, headings = scores.facts, {}
    rows: list[dict[str, Cell]] = []
    groups = {
        "": sorted((name for name in scores.policies if name not in ENTRIES), key=scores.mean),
        "Baselines": sorted((name for name in scores.policies if name in ENTRIES.keys() - YARDSTICKS), key=scores.mean),
        "Yardsticks": scores.yardsticks,
    }
    for heading, names in groups.items():
        if rows and names:
            headings[len(rows)] = heading
        rows += [_row(scores, name) for name in names]
    score = scores.score_name.capitalize()
    if facts.lower_bound is not None:
        rows.append({"Policy": LOWER_BOUND.name, score: facts.lower_bound})
    sentences = ["The lower bound holds in the long run."] * (facts.lower_bound is not None)
    sentences += [f"The {name} is {number(value)}." for name, value in facts.optima.items() if value]
    if scores.curve is not None:
        headings[len(rows)] = "Its checkpoints"
        rows += _checkpoint_rows(scores, scores.curve)
        learner, steps = next(iter(scores.policies)), scores.curve.tested_point.steps
        sentences.append(f"The row of {learner} is its {scores.curve.tested} checkpoint, from step {steps:,}.")
    if scores.floor and not scores.has_shares:
        sentences.append("The floor is near 0, so regret is given as a difference alone.")
    left_out = ("Oracle gap", "Bound gap") if is_of_benchmark else ()  # which has other columns in their place
    columns = [name for name in _row(scores, next(iter(scores.policies))) if name not in left_out]
    episodes = f"{facts.episodes:,} test episodes"
    covered = f"the seeds and {episodes}" if scores.learners else episodes
    return Table(
        scores.title if is_of_benchmark else f"{scores.title}: {episodes}, seed {facts.seed}",
        columns,
        [[row.get(column) for column in columns] for row in rows],
        [*scores.alarms, *filter(None, [" ".join(sentences)]), *readings_of(scores), *notes_of(scores)],
        headings,
        caption=f"Lower is better, and ± is the 95% interval over {covered}. {_regret_caption(scores)}",
        legend=LEGEND,
    )


def _row(scores: TaskScores, name: str) -> dict[str, Cell]:
    own, bound = scores.policies[name], scores.facts.lower_bound
    marks = ", ".join(filter(None, [own.mode, "own rewards" * own.own_rewards]))
    gaps = {column: scores.gap(name, other) for other, (column, _) in GAPS.items()}
    return {
        "Policy": f"{name} ({marks})" if marks else name,
        "Seeds": len(scores.learners.get(name, ())) or None,
        "Tested": scores.tested(name),
        scores.score_name.capitalize(): scores.mean(name) if own.is_one_number else scores.score(name),
        "Its mean age": None if scores.score_name == "mean age" else own.mean_age,
        "Regret at least": None if scores.is_exact else scores.gap(name, scores.reference),
        "Regret at most": None if scores.is_exact else scores.gap(name, scores.floor),
        "Regret": gaps.pop("Regret"),
        RELATIVE: relative(scores, name),
        **gaps,
        "Bound gap": scores.mean(name) - bound if bound else None,
        BEST_AND_LAST: best_and_last(scores, name),
    }


def _checkpoint_rows(scores: TaskScores, curve: Curve) -> list[dict[str, Cell]]:
    """The best and the last checkpoint. They have no paired interval, as a curve holds no single episodes."""
    return [
        {
            "Policy": f"validation: {checkpoint}",
            scores.score_name.capitalize(): Estimate(point.mean_cost, (point.ci95_low, point.ci95_high)),
            "Its mean age": None if scores.score_name == "mean age" else point.mean_age,
            "Regret" if scores.is_exact else "Regret at most": curve.regret_of(point),
            RELATIVE: Percent(curve.regret_of(point) / curve.level) if scores.has_shares and curve.level else None,
        }
        for checkpoint, point in {"best": curve.best, "last": curve.last}.items()
    ]


def relative(task: TaskScores, name: str) -> Percent | None:
    return Percent(task.gap(name, task.floor).mean / task.mean(task.floor)) if task.has_shares else None


def best_and_last(task: TaskScores, name: str) -> Numerals | None:
    """Return a learner's regrets for that column, as shares of the floor if it has any."""
    curves = task.curves(name) if name in task.learners else []
    if not curves or np.isnan(level := np.mean([curve.level for curve in curves])):
        return None
    regrets = np.mean([(curve.regret_of(curve.best), curve.regret_of(curve.last)) for curve in curves], axis=0)
    return Numerals(" / ".join(f"{each / level:z.2%}" if task.has_shares else number(each) for each in regrets))


def notes_of(scores: TaskScores) -> list[str]:
    facts = scores.facts
    on_task = [Finding.stored(note) if note in facts.findings else note for note in facts.task_notes]
    return [*findings_on([scores]), *interval_findings(scores), *scores.remark_on_task, *on_task, *scores.remarks]


def readings_of(scores: TaskScores) -> list[str]:
    return [f"{name} was played as {each.reading}." for name, each in scores.policies.items() if each.reading]


def _regret_caption(scores: TaskScores) -> str:
    floor, reference = scores.floor, scores.reference
    if scores.is_exact:
        return f"Regret is the gap to {floor}, the best policy that cannot see ahead."
    ends = [
        f"at least the gap to {reference}, our best policy here" if reference else "",
        f"at most the gap to {floor}" if floor else "",
    ]
    return f"No exact optimum is known here, so regret is {', and '.join(filter(None, ends)) or 'not given'}."
