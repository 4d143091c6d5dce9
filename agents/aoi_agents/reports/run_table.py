"""Policies side by side with the baselines and yardsticks, on the same episodes: their table, and `results.json`."""

import json
import math
from collections.abc import Mapping, Sequence

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES, OFFLINE, OPTIMAL, PLAYABLE, REVEALED, YARDSTICKS
from aoi_agents.reports.tables import Cell, Table
from aoi_agents.results.curves import Curve, collapse_notes
from aoi_agents.results.folder import RESULTS_FORMAT
from aoi_agents.results.scores import PolicyScores, TaskScores
from aoi_gym import Estimate, Evaluation, Scenario, UnavailableError, theory
from aoi_gym.basics.digits import number
from aoi_gym.basics.statistics import FEW_EPISODES, rests_on_few_episodes
from aoi_gym.basics.validation import Json
from aoi_gym.costs import typical_cost
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.solvers.offline.solver import IGNORES_ERASURES

_GAPS = {entry.name: entry.gap for entry in YARDSTICKS.values() if entry.gap}
_EXPECTED_AGES = "Without feedback, every age is the expected one, given what was sent."
_NOTICEABLE = 5e-5  # as the error of an optimum: half of a table's last digit
_OPTIMA = {OPTIMAL.name: "online_optimum", REVEALED.name: "revealed_optimum"}  # their keys in results.json


def compare(
    env: str,
    title: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    own: Mapping[str, Evaluation],
    built_ins: Sequence[str] | None = None,
) -> TaskScores:
    """Add built-in policies, by default all, and the yardsticks to a user's own. A note tells what could not be had."""
    notes = list(dict.fromkeys(note for trace in scenario.traces for note in trace.notes(scenario.horizon)))
    meant = [name for name, entry in ENTRIES.items() if entry.concerns(scenario)]
    wanted = [name for name in meant if name in PLAYABLE] if built_ins is None else built_ins
    found = {}
    for name in dict.fromkeys([*wanted, *(name for name in meant if name in YARDSTICKS)]):
        try:
            found[name] = catalogue.score_of(ENTRIES[name], scenario, episodes, seed)
        except UnavailableError as reason:
            notes.append(f"Without {name}: {str(reason).rstrip('.')}.")
    listed = [*own, *(name for name in wanted if name in found)]
    reference = OPTIMAL if OPTIMAL.name in found else catalogue.best_baseline(scenario)
    if reference is not None:
        found[reference.name] = catalogue.score_of(reference, scenario, episodes, seed)
    if scenario.is_lossy and OFFLINE.name in found:
        notes.append(IGNORES_ERASURES)
    if scenario.cost is not None:
        notes.append(f"The cost per unit of time is {scenario.cost}.")
    if scenario.age_is_expected:
        notes.append(_EXPECTED_AGES)

    try:
        theory.lower_bound(scenario)
    except UnavailableError as reason:
        notes.append(f"Without a lower bound: {reason}.")

    facts: Json = {
        "format": RESULTS_FORMAT,
        "env": env,
        "scenario": json.loads(scenario.to_json()),
        "episodes": episodes,
        "seed": seed,
        "score": dynamics_of(scenario).score_name,
        "lower_bound": catalogue.lower_bound(scenario),
    }
    if scenario.cost is not None:
        facts["typical_cost"] = typical_cost(scenario.cost, scenario.sources * scenario.slot, scenario.horizon)
    for name, key in _OPTIMA.items():
        optimum = catalogue.optimum_of(ENTRIES[name], scenario) if name in found else None
        facts |= {key: optimum and optimum.mean_cost, f"{key}_error": optimum and optimum.error}
        if optimum and optimum.error > _NOTICEABLE * min(optimum.mean_cost, 1):
            notes.append(f"{ENTRIES[name].title.capitalize()} may be {_fault_of(scenario, optimum)}.")
    facts |= {"reference": reference and reference.name, "policies": dict.fromkeys(listed), "task_notes": notes}
    order = [*(name for name in found if name not in YARDSTICKS), *(name for name in YARDSTICKS if name in found)]
    evaluations = {**own, **{name: found[name] for name in order}}
    return TaskScores(title, facts, {name: PolicyScores.of(each) for name, each in evaluations.items()})


def _fault_of(scenario: Scenario, optimum: theory.OnlineOptimum) -> str:
    size = f"by about {optimum.error:.1g}"
    if not optimum.has_thresholds:
        return f"off {size}, as old ages are kept on a grid"
    if not scenario.age_is_expected:
        return f"too high {size}, as batteries were cut off"
    way = "too low" if optimum.cutoffs == scenario.node_capacity else "off"
    return f"{way} {size}, as the expected age is kept on a grid"


def table_of(scores: TaskScores) -> Table:
    """The table of one run, or of `aoi-gym evaluate`."""
    facts = scores.facts
    bound = facts["lower_bound"]
    order, headings = table_order(scores)
    ends = [None, None] if scores.is_exact else [scores.reference, scores.floor]
    rows: list[list[Cell]] = [
        [
            row_label(scores, name),
            score_cell(scores, name),
            None if scores.score_name == "mean age" else scores.policies[name].mean_age,
            scores.mean(name) - bound if bound else None,
            *(scores.gap(name, other) for other in (*ends, *_GAPS)),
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
    optima = {key.replace("_", " "): facts[key] for key in _OPTIMA.values() if facts.get(key)}
    sentences += [f"The {name} is {number(value)}." for name, value in optima.items()]
    columns = [
        "Policy",
        scores.score_name.capitalize(),
        "Its mean age",
        "Bound gap",
        "Regret at least",
        "Regret at most",
    ]
    return Table(
        title=f"{scores.title}: {facts['episodes']:,} test episodes, seed {facts['seed']}",
        columns=[*columns, *(column for column, _ in _GAPS.values())],
        rows=rows,
        notes=[*scores.alarms, " ".join(sentences), regret_note(scores), *readings_of(scores), *_notes_of(scores)],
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
                *(regret if name == scores.floor and scores.is_exact else None for name in _GAPS),
            ]
        )
    return rows


def as_json(scores: TaskScores) -> Json:
    """The content of `results.json`, less its part on training."""
    return scores.facts | {
        "floor": scores.floor,
        "policies": {name: _row_as_json(scores, name) for name in scores.facts["policies"]},
        "yardsticks": {name: _row_as_json(scores, name) for name in scores.yardsticks},
        "alarms": scores.alarms,
        "notes": _notes_of(scores),
    }


def _row_as_json(scores: TaskScores, name: str) -> Json:
    def paired(other: str | None, **more: str | None) -> Json | None:
        gap = scores.gap(name, other)
        return None if math.isnan(gap.mean) else {"mean": gap.mean, "ci95": list(gap.ci95), **more}

    own, bound = scores.policies[name], scores.facts["lower_bound"]
    return {
        "mean_age": None if math.isnan(own.mean_age) else own.mean_age,  # a floor on a cost has none
        "mean_cost": scores.mean(name),
        "ci95": list(scores.score(name).ci95),
        "mode": own.mode,
        "notes": list(own.notes),
        "reading": own.reading,
        "gap_to_lower_bound": None if bound is None else scores.mean(name) - bound,
        **{key: paired(yardstick) for yardstick, (_, key) in _GAPS.items()},
        "regret_at_most": paired(scores.floor, against=scores.floor),
        "regret_at_least": paired(scores.reference, against=scores.reference),
    }


def _notes_of(scores: TaskScores) -> list[str]:
    own = [policy_note(name, note) for name, policy in scores.policies.items() for note in policy.notes]
    if scores.curve is not None:
        own += collapse_notes(next(iter(scores.policies)), [scores.curve])
    return [*own, *interval_notes(scores), *scores.facts["task_notes"], *scores.remarks]


def interval_notes(scores: TaskScores) -> list[str]:
    """Name the policies whose intervals cannot be trusted, unless a note of their own says so."""
    doubtful = [
        name
        for name, policy in scores.policies.items()
        if FEW_EPISODES not in policy.notes
        and not (name in ENTRIES and ENTRIES[name].value)
        and rests_on_few_episodes(policy.costs.mean(axis=0))
    ]
    return [policy_note(", ".join(doubtful), FEW_EPISODES)] if doubtful else []


def table_order(scores: TaskScores) -> tuple[list[str], dict[int, str]]:
    """Return a table's rows and its headings: the policies from the best down, then the yardsticks, tightest first."""
    policies = sorted((name for name in scores.policies if name not in YARDSTICKS), key=scores.mean)
    return policies + scores.yardsticks, {len(policies): "Yardsticks"} if policies and scores.yardsticks else {}


def row_label(scores: TaskScores, name: str) -> str:
    mode = scores.policies[name].mode
    return f"{name} ({mode})" if mode else name


def score_cell(scores: TaskScores, name: str) -> Estimate | float:
    """A floor that is one number has no interval."""
    return scores.mean(name) if name in ENTRIES and ENTRIES[name].value else scores.score(name)


def policy_note(name: str, note: str) -> str:
    return f"Warning for {name}: {note}"


def readings_of(scores: TaskScores) -> list[str]:
    return [f"We read {name} as {each.reading}." for name, each in scores.policies.items() if each.reading]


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
