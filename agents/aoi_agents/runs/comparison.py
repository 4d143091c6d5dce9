"""Policies side by side with the yardsticks, on the same episodes."""

import functools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents.baselines import BestEffort, Greedy, Random, Threshold
from aoi_agents.optimal import Optimal
from aoi_agents.oracle import Oracle
from aoi_agents.reporting.tables import Cell, Table
from aoi_agents.runs.folder import RESULTS_FORMAT
from aoi_gym import Agent, Estimate, Evaluation, Scenario, UnavailableError, theory
from aoi_gym.scoring.evaluation import episode_seeds, play
from aoi_gym.scoring.statistics import estimate

BUILT_IN: dict[str, Callable[[Scenario], Agent]] = {
    "random": Random,
    "greedy": Greedy,
    "best-effort": BestEffort,
    "threshold": Threshold,
    "optimal": Optimal,
    "oracle": Oracle,
}
OFFLINE = "offline optimum"
YARDSTICKS = ("optimal", "oracle", OFFLINE)  # from the tightest to the loosest

_ROUNDING = 1e-9
_ALARM = 2.5  # margins of a 95% interval, so about five standard errors: not luck
_ALARM_EPISODES = 30


@functools.lru_cache(maxsize=16)
def built_in(name: str, scenario: Scenario) -> Agent:
    return BUILT_IN[name](scenario)


@functools.lru_cache(maxsize=64)
def score_built_in(name: str, scenario: Scenario, episodes: int, seed: int, validation: bool = False) -> Evaluation:
    """Cached, because the runs of a benchmark share their baselines."""
    if name == OFFLINE:
        return theory.offline_optimum(scenario, episodes, seed)
    seeds = episode_seeds(episodes, seed, validation=validation)
    return play(built_in(name, scenario), scenario, seeds)


@dataclass(frozen=True)
class Comparison:
    env: str
    title: str
    scenario: Scenario
    seed: int
    policies: dict[str, Evaluation]
    yardsticks: dict[str, Evaluation]  # those that exist for this scenario
    optimum: theory.OnlineOptimum | None
    notes: list[str]

    @property
    def scores(self) -> dict[str, Evaluation]:
        """The policies, then the yardsticks."""
        return {name: score for name, score in self.policies.items() if name not in YARDSTICKS} | self.yardsticks

    @property
    def episodes(self) -> int:
        return len(self.yardsticks[OFFLINE].ages)

    def gap(self, name: str, yardstick: str) -> Estimate | None:
        return self.scores[name] - self.yardsticks[yardstick] if yardstick in self.yardsticks else None

    @property
    def alarms(self) -> list[str]:
        """Gaps are never clipped. A policy that beats what bounds it has found a bug, and these say so."""
        alarms = []
        for name, score in self.scores.items():
            bound = OFFLINE if name == "oracle" or "oracle" not in self.yardsticks else "oracle"
            beaten = np.count_nonzero(score.ages < self.yardsticks[bound].ages * (1 - _ROUNDING))
            if beaten and name != OFFLINE:
                alarms.append(
                    f"BUG: {name} beats the {bound} on {beaten} episodes, which is impossible. Please report it."
                )
            regret = self.gap(name, "optimal")
            if self.optimum and regret and name not in YARDSTICKS and self.episodes >= _ALARM_EPISODES:  # noqa: SIM102
                if regret.mean + _ALARM * regret.margin + self.optimum.error < -_ROUNDING:
                    alarms.append(f"BUG: {name} beats the online optimum. Either it sees the future, or ours is wrong.")
        return alarms

    def table(self) -> Table:
        bound = theory.lower_bound(self.scenario)
        rows: list[list[Cell]] = []
        for name, score in self.scores.items():
            row: list[Cell] = [f"{name} ({score.mode})" if score.mode else name, estimate(score.ages)]
            row.append(score.mean_age - bound if math.isfinite(bound) else None)
            rows.append([*row, self.gap(name, "optimal"), self.gap(name, "oracle")])
        facts = f"Lower bound (long run only): {bound:.4f}."
        if self.optimum:
            facts += (
                f" Online optimum: {self.optimum.mean_age:.4f}. Regret is the gap to its policy, optimal, on the same"
                " episodes."
            )
        return Table(
            title=f"{self.title}: {self.episodes:,} test episodes, seed {self.seed}",
            columns=["Policy", "Mean age", "Bound gap", "Regret", "Oracle gap"],
            rows=rows,
            notes=[*self.alarms, f"± is the 95% interval. {facts}", *self.notes],
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of `results.json`."""
        bound = theory.lower_bound(self.scenario)

        def entry(name: str) -> dict[str, Any]:
            score = self.scores[name]
            gaps = {"regret": self.gap(name, "optimal"), "gap_to_oracle": self.gap(name, "oracle")}
            return {
                "mean_age": score.mean_age,
                "ci95": list(score.ci95),
                "mode": score.mode,
                "gap_to_lower_bound": score.mean_age - bound if math.isfinite(bound) else None,
            } | {key: gap and {"mean": gap.mean, "ci95": list(gap.ci95)} for key, gap in gaps.items()}

        return {
            "format": RESULTS_FORMAT,
            "env": self.env,
            "scenario": json.loads(self.scenario.to_json()),
            "episodes": self.episodes,
            "seed": self.seed,
            "lower_bound": bound if math.isfinite(bound) else None,
            "online_optimum": self.optimum and self.optimum.mean_age,
            "online_optimum_error": self.optimum and self.optimum.error,
            "policies": {name: entry(name) for name in self.policies},
            "yardsticks": {name: entry(name) for name in self.yardsticks},
            "alarms": self.alarms,
            "notes": self.notes,
        }


def compare(
    env: str,
    title: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    scores: dict[str, Evaluation],
    built_ins: Iterable[str] = BUILT_IN,
) -> Comparison:
    """Add built-in policies and all yardsticks to `scores`. What cannot be computed is left out, with a note."""
    notes = list(dict.fromkeys(note for trace in scenario.traces for note in trace.notes(scenario.horizon)))
    notes += [f"Warning for {name}: {note}" for name, score in scores.items() for note in score.notes]
    wanted, found = list(built_ins), {}
    for name in dict.fromkeys([*wanted, *YARDSTICKS]):
        try:
            found[name] = score_built_in(name, scenario, episodes, seed)
        except UnavailableError as reason:
            notes.append(f"Without {name}: {str(reason).rstrip('.')}.")
    optimal = built_in("optimal", scenario) if "optimal" in found else None
    optimum = optimal.optimum if isinstance(optimal, Optimal) else None
    if optimum and optimum.error >= 5e-5:
        notes.append(f"The online optimum may be too high by about {optimum.error:.1g}, as batteries were cut off.")
    policies = scores | {name: found[name] for name in wanted if name in found}
    yardsticks = {name: found[name] for name in YARDSTICKS if name in found}
    return Comparison(env, title, scenario, seed, policies, yardsticks, optimum, notes)
