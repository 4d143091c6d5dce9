"""The built-in policies beside a user's: their scores, and all else that a run stores so that no report plays them."""

import contextlib
import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence

from aoi_agents.baselines import catalogue
from aoi_agents.baselines.catalogue import YARDSTICKS, entry_of, lineup_of
from aoi_agents.baselines.generic import LOWER_END, OPTIMAL
from aoi_agents.baselines.lineup import Bounds
from aoi_agents.config.loading import Config
from aoi_agents.report.kinds import report_of
from aoi_agents.report.run_table import GAPS, notes_of
from aoi_agents.results.folder import RESULTS_FORMAT
from aoi_agents.results.records import Facts
from aoi_agents.results.scores import PolicyScores, TaskScores
from aoi_gym import Evaluation, Task, UnavailableError
from aoi_gym.core import Actions, Estimate, Json
from aoi_gym.mdp import UnprovenError


def compare(
    env: str,
    title: str,
    scenario: Task,
    episodes: int,
    seed: int,
    own: Mapping[str, Evaluation],
    built_ins: Sequence[str] | None = None,
) -> TaskScores:
    """Add built-in policies, by default all, and the yardsticks to a user's own. A note tells what could not be had."""
    lineup = lineup_of(scenario)
    findings = list(dict.fromkeys(note for trace in scenario.traces for note in trace.notes(scenario.horizon)))
    notes = [*findings]
    meant = [entry.name for entry in lineup.entries_of_task()]
    wanted = [name for name in meant if name in catalogue.playable()] if built_ins is None else built_ins
    found = {}
    for name in dict.fromkeys([*wanted, *(name for name in meant if name in YARDSTICKS)]):
        try:
            found[name] = catalogue.score_of(entry_of(name, scenario), scenario, episodes, seed)
        except UnavailableError as reason:
            notes.append(f"Without {name}: {str(reason).rstrip('.')}.")
            if isinstance(reason, UnprovenError):
                found[LOWER_END.name] = catalogue.score_of(LOWER_END, scenario, episodes, seed)
    floors = [name for name in found if entry_of(name, scenario).bounds not in (Bounds.NOTHING, Bounds.UNKNOWN)]
    if LOWER_END.name in floors and max(floors, key=lambda name: found[name].mean_cost) != LOWER_END.name:
        del found[LOWER_END.name]  # the first yardstick is the floor, and a later one is tighter
    listed = (*own, *(name for name in wanted if name in found))
    reference = entry_of(OPTIMAL.name, scenario) if OPTIMAL.name in found else catalogue.best_baseline(scenario)
    if reference is not None:
        found[reference.name] = catalogue.score_of(reference, scenario, episodes, seed)
    if scenario.cost is not None:
        notes.append(f"The cost per unit of time is {scenario.cost}.")
    notes += lineup.notes(found)

    known: Json = {f"{name}_optimum{error}": None for name in ("online", "revealed") for error in ("", "_error")}
    if scenario.cost is not None:
        known["typical_cost"] = scenario.typical_cost
    for entry in (entry for entry in lineup.entries if entry.stored_as and entry.name in found):
        optimum = catalogue.optimum_of(entry, scenario)
        known |= {f"{entry.stored_as}": optimum.mean_cost, f"{entry.stored_as}_error": optimum.error}
    facts = Facts(
        env=env,
        scenario=json.loads(scenario.to_json()),
        traces=scenario.fingerprint.traces,
        episodes=episodes,
        seed=seed,
        score=scenario.score_name,
        lower_bound=catalogue.lower_bound(scenario),
        reference=reference.name if reference else None,
        task_notes=notes,
        findings=findings,
        **known,
    )
    yardsticks = [entry.name for entry in lineup.entries if entry.name in found and entry.name in YARDSTICKS]
    policies = {name: PolicyScores.of(each) for name, each in own.items()}
    for name in [*(name for name in found if name not in YARDSTICKS), *yardsticks]:
        policies[name] = PolicyScores.of(found[name], entry_of(name, scenario).value is not None)
    return TaskScores(title, facts, policies, listed=listed)


def as_json(scores: TaskScores) -> Json:
    """The content of `results.json`, less its part on training."""
    return scores.facts.model_dump(exclude_unset=True) | {
        "format": RESULTS_FORMAT,
        "floor": scores.floor,
        "policies": {name: _row_as_json(scores, name) for name in scores.listed},
        "yardsticks": {name: _row_as_json(scores, name) for name in scores.yardsticks},
        "alarms": scores.alarms,
        "notes": notes_of(scores),
    }


def _row_as_json(scores: TaskScores, name: str) -> Json:
    def paired(other: str | None, **more: str | None) -> Json | None:
        gap = scores.gap(name, other)
        return None if math.isnan(gap.mean) else {"mean": gap.mean, "ci95": _ends(gap), **more}

    own, bound = scores.policies[name], scores.facts.lower_bound
    return {
        "mean_age": None if math.isnan(own.mean_age) else own.mean_age,  # a floor on a cost has none
        "mean_cost": scores.mean(name),
        "ci95": _ends(scores.score(name)),
        "mode": own.mode,
        "notes": list(own.notes),
        "reading": own.reading,
        "gap_to_lower_bound": None if bound is None else scores.mean(name) - bound,
        **{key: paired(yardstick) for yardstick, (_, key) in GAPS.items()},
        "regret_at_most": paired(scores.floor, against=scores.floor),
        "regret_at_least": paired(scores.reference, against=scores.reference),
    }


def _ends(found: Estimate) -> list[float] | None:
    return list(found.ci95) if math.isfinite(found.margin) else None


def validation_levels(scores: TaskScores, scenario: Task, config: Config) -> dict[str, float]:
    """Return the scores on the run's validation episodes of the yardsticks, and of the baselines that are drawn."""
    levels = {}
    for name in dict.fromkeys([*scores.yardsticks, *(entry.name for entry in scores.drawn)]):
        with contextlib.suppress(UnavailableError):
            played = catalogue.score_of(
                entry_of(name, scenario), scenario, config.validation.episodes, config.seed, True
            )
            levels[name] = played.mean_cost
    return levels


def first_episodes(scores: TaskScores, scenario: Task, episode_seed: int) -> dict[str, Actions]:
    """Return the actions in one episode of the strongest baseline, and of the tightest yardstick that can be played."""
    yardstick = next((name for name in scores.yardsticks if entry_of(name, scenario).agent), None)
    names = filter(None, [scores.strongest_baseline, yardstick])
    return {name: catalogue.actions_of(entry_of(name, scenario), scenario, [episode_seed])[:, 0] for name in names}


def by_source(scores: TaskScores, scenario: Task, learner: str, actions: Actions, seeds: Sequence[int]) -> Json | None:
    """Return each source's lot under the learner and under our best policy, in the episodes whose actions were kept."""
    seeds = list(seeds[: actions.shape[1]])
    played: dict[str, Callable[[], Actions]] = {learner: lambda: actions}
    if (name := scores.reference) is not None:
        played[name] = functools.partial(catalogue.actions_of, entry_of(name, scenario), scenario, seeds)
    return report_of(scenario).by_source(played, seeds)
