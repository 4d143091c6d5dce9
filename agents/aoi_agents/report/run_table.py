"""The table of policies beside the baselines and yardsticks, on the same episodes."""

from aoi_agents.baselines.catalogue import YARDSTICKS
from aoi_agents.report.tables import Aside, Cell, Table
from aoi_agents.results.curves import Curve, collapse_notes
from aoi_agents.results.scores import TaskScores
from aoi_gym import Estimate
from aoi_gym.core import FEW_EPISODES, number, rests_on_few_episodes

GAPS = {entry.name: entry.gap for entry in YARDSTICKS.values() if entry.gap}


def tables_of(scores: TaskScores) -> list[Table]:
    """Those of one run: on its own task, and on each of `test_on`."""
    return list(map(table_of, (scores, *scores.elsewhere)))


def table_of(scores: TaskScores) -> Table:
    """The table of one run, or of `aoi-gym evaluate`."""
    facts = scores.facts
    bound = facts.lower_bound
    order, headings = table_order(scores)
    ends = [None, None] if scores.is_exact else [scores.reference, scores.floor]
    rows: list[list[Cell]] = [
        [
            row_label(scores, name),
            score_cell(scores, name),
            None if scores.score_name == "mean age" else scores.policies[name].mean_age,
            scores.mean(name) - bound if bound else None,
            *(scores.gap(name, other) for other in (*ends, *GAPS)),
        ]
        for name in order
    ]
    sentences = ["Lower is better, and ± is the 95% interval."]
    if scores.curve is not None:
        headings[len(rows)] = "Its checkpoints"
        rows += _checkpoint_rows(scores, scores.curve)
        learner, steps = next(iter(scores.policies)), scores.curve.tested_point.steps
        sentences.append(f"The row of {learner} is its {scores.curve.tested} checkpoint, from step {steps:,}.")
    if bound is not None:
        sentences.append(f"The lower bound, which holds in the long run, is {number(bound)}.")
    sentences += [f"The {name} is {number(value)}." for name, value in facts.optima.items() if value]
    columns = [
        "Policy",
        scores.score_name.capitalize(),
        "Its mean age",
        "Bound gap",
        "Regret at least",
        "Regret at most",
    ]
    return Table(
        title=f"{scores.title}: {facts.episodes:,} test episodes, seed {facts.seed}",
        columns=[*columns, *(column for column, _ in GAPS.values())],
        rows=rows,
        notes=[*scores.alarms, " ".join(sentences), regret_note(scores), *readings_of(scores), *notes_of(scores)],
        headings=headings,
    )


def _checkpoint_rows(scores: TaskScores, curve: Curve) -> list[list[Cell]]:
    """The best and the last checkpoint. They have no paired interval, as a curve holds no single episodes."""
    rows: list[list[Cell]] = []
    for checkpoint, point in {"best": curve.best, "last": curve.last}.items():
        regret = curve.regret_of(point)
        rows.append(
            [
                f"validation: {checkpoint}",
                Estimate(point.mean_cost, (point.ci95_low, point.ci95_high)),
                None if scores.score_name == "mean age" else point.mean_age,
                None,
                None,
                None if scores.is_exact else regret,
                *(regret if name == scores.floor and scores.is_exact else None for name in GAPS),
            ]
        )
    return rows


def notes_of(scores: TaskScores) -> list[str]:
    own = [policy_note(name, note) for name, policy in scores.policies.items() for note in policy.notes]
    if scores.curve is not None:
        own += collapse_notes(next(iter(scores.policies)), [scores.curve])
    return [*own, *interval_notes(scores), *scores.remark_on_task, *scores.facts.task_notes, *scores.remarks]


def interval_notes(scores: TaskScores) -> list[str]:
    """Name the policies whose intervals cannot be trusted, unless a note of their own says so."""
    doubtful = [
        name
        for name, policy in scores.policies.items()
        if FEW_EPISODES not in policy.notes
        and not policy.is_one_number
        and rests_on_few_episodes(policy.costs.mean(axis=0))
    ]
    return [policy_note(", ".join(doubtful), FEW_EPISODES)] if doubtful else []


def table_order(scores: TaskScores) -> tuple[list[str], dict[int, str]]:
    """Return a table's rows and its headings: the policies from the best down, then the yardsticks, tightest first."""
    policies = sorted((name for name in scores.policies if name not in YARDSTICKS), key=scores.mean)
    return policies + scores.yardsticks, {len(policies): "Yardsticks"} if policies and scores.yardsticks else {}


def row_label(scores: TaskScores, name: str) -> str:
    own = scores.policies[name]
    marks = ", ".join(filter(None, [own.mode, "own rewards" * own.own_rewards]))
    return f"{name} ({marks})" if marks else name


def score_cell(scores: TaskScores, name: str) -> Estimate | float:
    """A floor that is one number has no interval."""
    return scores.mean(name) if scores.policies[name].is_one_number else scores.score(name)


def policy_note(name: str, note: str) -> str:
    return f"Warning for {name}: {note}"


def readings_of(scores: TaskScores) -> list[str]:
    return [Aside(f"{name} was played as {each.reading}.") for name, each in scores.policies.items() if each.reading]


def regret_note(scores: TaskScores) -> str:
    """Say in words what a table's regret is measured against."""
    floor, reference = scores.floor, scores.reference
    if scores.is_exact:
        best = f"{floor}, the best policy that cannot see ahead"
        return f"Regret is how much higher a {scores.score_name} is than that of {best}."
    ends = [
        f"at least the gap to {reference}, our best policy here (a negative gap is a new record)" if reference else "",
        f"at most the gap to {floor}" if floor else "",
    ]
    return f"No exact optimum is known here, so regret is {', and '.join(filter(None, ends)) or 'not given'}."
