"""Policies side by side with the yardsticks, on the same episodes."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES, OPTIMAL, PLAYABLE, YARDSTICKS, Bounds, Entry
from aoi_agents.reporting.tables import Cell, Table
from aoi_agents.runs.folder import RESULTS_FORMAT
from aoi_gym import Estimate, Evaluation, Scenario, UnavailableError, theory
from aoi_gym.scoring.statistics import estimate

_GAPS = {entry: entry.gap for entry in YARDSTICKS.values() if entry.gap}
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
    optimum: theory.OnlineOptimum | None
    notes: list[str]

    @property
    def scores(self) -> dict[str, Evaluation]:
        """The policies, then the yardsticks."""
        return {name: score for name, score in self.policies.items() if name not in YARDSTICKS} | self.yardsticks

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
        rows: list[list[Cell]] = [
            [
                f"{name} ({score.mode})" if score.mode else name,
                estimate(score.ages),
                self.gap_to_bound(name),
                *(self.gap(name, entry) for entry in _GAPS),
            ]
            for name, score in self.scores.items()
        ]
        facts = ["± is the 95% interval."]
        if (bound := catalogue.lower_bound(self.scenario)) is not None:
            facts.append(f"Lower bound (long run only): {bound:.4f}.")
        if self.optimum:
            facts.append(f"Online optimum: {self.optimum.mean_age:.4f}.")
            facts.append("Regret is the gap to its policy, optimal, on the same episodes.")
        return Table(
            title=f"{self.title}: {self.episodes:,} test episodes, seed {self.seed}",
            columns=["Policy", "Mean age", "Bound gap", *(column for column, _ in _GAPS.values())],
            rows=rows,
            notes=[*self.alarms, " ".join(facts), *self.notes],
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of `results.json`."""
        return {
            "format": RESULTS_FORMAT,
            "env": self.env,
            "scenario": json.loads(self.scenario.to_json()),
            "episodes": self.episodes,
            "seed": self.seed,
            "lower_bound": catalogue.lower_bound(self.scenario),
            "online_optimum": self.optimum and self.optimum.mean_age,
            "online_optimum_error": self.optimum and self.optimum.error,
            "policies": {name: self._row_as_dict(name) for name in self.policies},
            "yardsticks": {name: self._row_as_dict(name) for name in self.yardsticks},
            "alarms": self.alarms,
            "notes": self.notes,
        }

    def _row_as_dict(self, name: str) -> dict[str, Any]:
        score = self.scores[name]
        gaps = {key: self.gap(name, entry) for entry, (_, key) in _GAPS.items()}
        return {
            "mean_age": score.mean_age,
            "ci95": list(score.ci95),
            "mode": score.mode,
            "gap_to_lower_bound": self.gap_to_bound(name),
        } | {key: gap and {"mean": gap.mean, "ci95": list(gap.ci95)} for key, gap in gaps.items()}


def compare(
    env: str,
    title: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    scores: dict[str, Evaluation],
    built_ins: Sequence[str] = PLAYABLE,
) -> Comparison:
    """Add built-in policies and all yardsticks to `scores`. What cannot be computed is left out, with a note."""
    notes = list(dict.fromkeys(note for trace in scenario.traces for note in trace.notes(scenario.horizon)))
    notes += [f"Warning for {name}: {note}" for name, score in scores.items() for note in score.notes]
    found = {}
    for name in dict.fromkeys([*built_ins, *YARDSTICKS]):
        try:
            found[name] = catalogue.score_of(ENTRIES[name], scenario, episodes, seed)
        except UnavailableError as reason:
            notes.append(f"Without {name}: {str(reason).rstrip('.')}.")
    optimum = getattr(catalogue.agent_of(OPTIMAL, scenario), "optimum", None) if OPTIMAL.name in found else None
    if optimum and optimum.error >= 5e-5:
        notes.append(f"The online optimum may be too high by about {optimum.error:.1g}, as batteries were cut off.")
    policies = scores | {name: found[name] for name in built_ins if name in found}
    yardsticks = {name: found[name] for name in YARDSTICKS if name in found}
    return Comparison(env, title, scenario, episodes, seed, policies, yardsticks, optimum, notes)
