"""Policies side by side with the yardsticks, on the same episodes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES, OFFLINE, OPTIMAL, PLAYABLE, REVEALED, YARDSTICKS, Bounds, Entry
from aoi_agents.reporting.tables import Cell, Table
from aoi_agents.runs.folder import RESULTS_FORMAT
from aoi_gym import Estimate, Evaluation, Scenario, UnavailableError, theory
from aoi_gym.basics.validation import Json
from aoi_gym.scoring.statistics import estimate
from aoi_gym.theory.offline.solver import IGNORES_ERASURES

_GAPS = {entry: entry.gap for entry in YARDSTICKS.values() if entry.gap}
_EXPECTED_AGES = "Without feedback, every age is the expected one, given what was sent."
_ROUNDING = 1e-9
_ALARM = 2.5  # margins of a 95% interval, so about five standard errors: not luck
_ALARM_EPISODES = 30


@dataclass(frozen=True)
class Comparison:
    env: str
    title: str
    scenario: Scenario
    episodes: int
    seed: int
    policies: dict[str, Evaluation]
    yardsticks: dict[str, Evaluation]  # those that exist for this scenario, tightest first
    optimum: theory.OnlineOptimum | None  # behind the floor, if that is an optimum: the scenario's or its twin's
    reference: tuple[str, Evaluation] | None  # the best causal policy that we have
    task_notes: list[str]  # on the scenario and its yardsticks
    remarks: list[str] = field(default_factory=list)  # on this table alone

    @property
    def notes(self) -> list[str]:
        own = [policy_note(name, note) for name, score in self.policies.items() for note in score.notes]
        return [*own, *self.task_notes, *self.remarks]

    @property
    def scores(self) -> dict[str, Evaluation]:
        """The policies, with the reference among them, then the yardsticks."""
        policies = self.policies | dict([self.reference] if self.reference else [])
        return {name: score for name, score in policies.items() if name not in YARDSTICKS} | self.yardsticks

    @property
    def floor(self) -> tuple[str, Evaluation] | None:
        """The tightest yardstick. No causal policy does better in expectation."""
        return next(iter(self.yardsticks.items()), None)

    @property
    def strongest_baseline(self) -> str | None:
        """The built-in policy with the lowest mean age in this table, the yardsticks aside."""
        baselines = [name for name in self.scores if name in ENTRIES and name not in YARDSTICKS]
        return min(baselines, key=lambda name: self.scores[name].mean_age, default=None)

    @property
    def drawn(self) -> list[Entry]:
        """The baselines and yardsticks that figures show."""
        strongest = self.strongest_baseline
        return [entry for name, entry in ENTRIES.items() if (entry.drawn or name == strongest) and name in self.scores]

    @property
    def is_exact(self) -> bool:
        """Whether regret is one number, as the online optimum is both the floor and the reference."""
        return OPTIMAL.name in self.yardsticks

    def regret_against(self, name: str, end: tuple[str, Evaluation] | None) -> Estimate | None:
        return None if end is None else self.scores[name] - end[1]

    def gap(self, name: str, yardstick: Entry) -> Estimate | None:
        return self.scores[name] - self.yardsticks[yardstick.name] if yardstick.name in self.yardsticks else None

    def gap_to_bound(self, name: str) -> float | None:
        bound = catalogue.lower_bound(self.scenario)
        return None if bound is None else self.scores[name].mean_age - bound

    @property
    def alarms(self) -> list[str]:
        """Gaps are never clipped. A policy that beats what bounds it has found a bug, and these say so."""
        return [alarm for name in self.scores for alarm in (*self._episode_alarms(name), *self._mean_alarms(name))]

    def _episode_alarms(self, name: str) -> Iterator[str]:
        rows = list(self.scores)
        below = [YARDSTICKS[row] for row in rows[rows.index(name) + 1 :] if row in YARDSTICKS]
        if bound := next((entry for entry in below if entry.bounds is Bounds.EACH_EPISODE), None):
            least = self.yardsticks[bound.name].ages * (1 - _ROUNDING)
            if beaten := np.count_nonzero(self.scores[name].ages < least):
                yield f"BUG: {name} beats {bound.title} on {beaten} episodes, which is impossible. Please report it."

    def _mean_alarms(self, name: str) -> Iterator[str]:
        if name in YARDSTICKS or self.episodes < _ALARM_EPISODES:
            return
        error = self.optimum.error if self.optimum else 0.0
        for entry in YARDSTICKS.values():
            regret = self.gap(name, entry) if entry.bounds is Bounds.MEAN_OF_CAUSAL_POLICIES else None
            if regret and regret.mean + _ALARM * regret.margin + error < -_ROUNDING:
                yield f"BUG: {name} beats {entry.title}. Either it sees the future, or ours is wrong."

    def table(self) -> Table:
        scores = self.scores
        order, headings = table_order({name: score.mean_age for name, score in scores.items()})
        rows: list[list[Cell]] = [
            [
                f"{name} ({scores[name].mode})" if scores[name].mode else name,
                estimate(scores[name].ages),
                self.gap_to_bound(name),
                *(None if self.is_exact else self.regret_against(name, end) for end in (self.reference, self.floor)),
                *(self.gap(name, entry) for entry in _GAPS),
            ]
            for name in order
        ]
        facts = ["Lower is better, and ± is the 95% interval."]
        if (bound := catalogue.lower_bound(self.scenario)) is not None:
            facts.append(f"The lower bound, which holds in the long run, is {bound:.4f}.")
        if self.optimum:
            facts.append(f"The {'online' if self.is_exact else 'revealed'} optimum is {self.optimum.mean_age:.4f}.")
        regret = regret_note(self.floor[0] if self.floor else None, self.reference[0] if self.reference else None)
        return Table(
            title=f"{self.title}: {self.episodes:,} test episodes, seed {self.seed}",
            columns=[
                "Policy",
                "Mean age",
                "Bound gap",
                "Regret at least",
                "Regret at most",
                *(column for column, _ in _GAPS.values()),
            ],
            rows=rows,
            notes=[*self.alarms, " ".join(facts), regret, *self.notes],
            headings=headings,
        )

    def to_dict(self) -> Json:
        """The content of `results.json`."""
        exact, revealed = (self.optimum, None) if self.is_exact else (None, self.optimum)
        return {
            "format": RESULTS_FORMAT,
            "env": self.env,
            "scenario": json.loads(self.scenario.to_json()),
            "episodes": self.episodes,
            "seed": self.seed,
            "lower_bound": catalogue.lower_bound(self.scenario),
            "online_optimum": exact and exact.mean_age,
            "online_optimum_error": exact and exact.error,
            "revealed_optimum": revealed and revealed.mean_age,
            "revealed_optimum_error": revealed and revealed.error,
            "floor": self.floor and self.floor[0],
            "reference": self.reference and self.reference[0],
            "policies": {name: self._row_as_dict(name) for name in self.policies},
            "yardsticks": {name: self._row_as_dict(name) for name in self.yardsticks},
            "alarms": self.alarms,
            "notes": self.notes,
            "task_notes": self.task_notes,
        }

    def _row_as_dict(self, name: str) -> Json:
        score = self.scores[name]
        gaps = {key: self.gap(name, entry) for entry, (_, key) in _GAPS.items()}
        ends = {"regret_at_most": self.floor, "regret_at_least": self.reference}
        return {
            "mean_age": score.mean_age,
            "ci95": list(score.ci95),
            "mode": score.mode,
            "notes": list(score.notes),
            "gap_to_lower_bound": self.gap_to_bound(name),
            **{key: gap and _as_dict(gap) for key, gap in gaps.items()},
            **{key: end and _as_dict(score - end[1]) | {"against": end[0]} for key, end in ends.items()},
        }


def _as_dict(gap: Estimate) -> Json:
    return {"mean": gap.mean, "ci95": list(gap.ci95)}


def table_order(mean_ages: Mapping[str, float]) -> tuple[list[str], dict[int, str]]:
    """Return a table's rows and its headings: the policies from the best down, then the yardsticks, tightest first."""
    policies = sorted((name for name in mean_ages if name not in YARDSTICKS), key=mean_ages.__getitem__)
    yardsticks = [name for name in YARDSTICKS if name in mean_ages]
    return policies + yardsticks, {len(policies): "Yardsticks"} if policies and yardsticks else {}


def policy_note(name: str, note: str) -> str:
    return f"Warning for {name}: {note}"


def regret_note(floor: str | None, reference: str | None) -> str:
    """Say in words what a table's regret is measured against, given the names of its two ends."""
    if floor == OPTIMAL.name:
        return f"Regret is how much higher a mean age is than that of {floor}, the best policy that cannot see ahead."
    ends = [
        f"at least the gap to {reference}, our best policy here (a negative gap is a new record)" if reference else "",
        f"at most the gap to {floor}" if floor else "",
    ]
    return f"No exact optimum is known here, so regret is {', and '.join(filter(None, ends)) or 'not given'}."


def _fault_of(scenario: Scenario, optimum: theory.OnlineOptimum) -> str:
    size = f"by about {optimum.error:.1g}"
    if not scenario.age_is_expected:
        return f"too high {size}, as batteries were cut off"
    way = "too low" if optimum.cutoffs == scenario.node_capacity else "off"
    return f"{way} {size}, as the expected age is kept on a grid"


def compare(
    env: str,
    title: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    scores: dict[str, Evaluation],
    built_ins: Sequence[str] | None = None,
) -> Comparison:
    """Add built-in policies, by default all, and the yardsticks to `scores`. A note tells what could not be had."""
    notes = list(dict.fromkeys(note for trace in scenario.traces for note in trace.notes(scenario.horizon)))
    meant = [name for name, entry in ENTRIES.items() if entry.concerns(scenario)]
    wanted = [name for name in meant if name in PLAYABLE] if built_ins is None else built_ins
    found = {}
    for name in dict.fromkeys([*wanted, *(name for name in meant if name in YARDSTICKS)]):
        try:
            found[name] = catalogue.score_of(ENTRIES[name], scenario, episodes, seed)
        except UnavailableError as reason:
            notes.append(f"Without {name}: {str(reason).rstrip('.')}.")
    policies = scores | {name: found[name] for name in wanted if name in found}
    yardsticks = {name: found[name] for name in YARDSTICKS if name in found}

    notes += [IGNORES_ERASURES] * (scenario.is_lossy and OFFLINE.name in yardsticks)
    notes += [_EXPECTED_AGES] * scenario.age_is_expected
    optimum = None
    for name in yardsticks.keys() & {OPTIMAL.name, REVEALED.name}:
        optimum = vars(catalogue.agent_of(ENTRIES[name], scenario))["optimum"]
        if optimum.error >= 5e-5:
            title = ENTRIES[name].title.capitalize()
            notes.append(f"{title} may be {_fault_of(scenario, optimum)}.")
    best = OPTIMAL if OPTIMAL.name in yardsticks else catalogue.best_baseline(scenario)
    reference = None if best is None else (best.name, catalogue.score_of(best, scenario, episodes, seed))
    return Comparison(env, title, scenario, episodes, seed, policies, yardsticks, optimum, reference, notes)
