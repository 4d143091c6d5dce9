"""The built-in policies of a `Scenario`, and what else the shared code asks about it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.baselines.family import Entry, Family
from aoi_agents.baselines.generic import OPTIMAL, PRICED_FLOOR, RANDOM
from aoi_agents.baselines.relay.entries import (
    BELIEF,
    ENTRIES,
    OFFLINE,
    ORACLE,
    REVEALED,
    TWO_SMALLEST,
)
from aoi_agents.baselines.relay.rules import rules_of
from aoi_agents.baselines.relay.scheduling import RelayScheduling
from aoi_agents.report.relay.thresholds import to_store
from aoi_gym import Evaluation, Scenario, UnavailableError, theory
from aoi_gym.core.arrays import Actions, Bools, Ints, Observations
from aoi_gym.core.records import Json
from aoi_gym.core.statistics import estimate
from aoi_gym.relay.observations import Layout
from aoi_gym.relay.replay import replay_sources
from aoi_gym.relay.solvers.exact import check_solvable
from aoi_gym.relay.solvers.offline.solver import IGNORES_ERASURES
from aoi_gym.scoring.player import Player

if TYPE_CHECKING:
    from aoi_agents.config.settings import Inputs
    from aoi_agents.report.pages import Sections
    from aoi_agents.results.folder import Run
    from aoi_agents.results.scores import TaskScores

_EXPECTED_AGES = "Without feedback, every age is the expected one, given what was sent."


class RelayFamily(Family):
    """Torch and Matplotlib are slow to import, so its methods import what needs them."""

    task: Scenario
    entries = ENTRIES

    def __init__(self, task: Scenario) -> None:
        super().__init__(task)
        self._rules = rules_of(task)

    def entries_of_task(self) -> list[Entry]:
        task = self.task
        names = {RANDOM.name, (REVEALED if task.hides_state else OPTIMAL).name, *self._rules.policies}
        is_needless = {BELIEF: not task.hides_state, TWO_SMALLEST: task.nodes <= 2, ORACLE: task.is_lossy}
        return [entry for entry in self.entries if entry.name in names and not is_needless.get(entry)]

    def expected_floor(self) -> Entry:
        """The oracle's search may yet turn out too large."""
        with contextlib.suppress(UnavailableError):
            check_solvable(self.task.revealed())
            return REVEALED if self.task.hides_state else OPTIMAL
        return next((entry for entry in (PRICED_FLOOR, ORACLE) if entry in self.entries_of_task()), OFFLINE)

    def check_has(self, name: str) -> None:
        self._rules.check_has(name)

    def greedy(self, obs: Observations) -> Bools:
        return np.ones(len(obs), dtype=np.bool_)

    def scheduling(self) -> RelayScheduling:
        return RelayScheduling(self.task)

    def optimal(self, optimum: Any, obs: Observations, step: int) -> Ints | Bools:
        return self._rules.optimal(optimum, obs, step)

    def is_at_start(self, obs: Observations) -> Bools:
        return self._rules.is_at_start(obs)

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        notes = [IGNORES_ERASURES] * (self.task.is_lossy and OFFLINE.name in found)
        notes += [_EXPECTED_AGES] * self.task.age_is_expected
        try:
            theory.lower_bound(self.task)
        except UnavailableError as reason:
            notes.append(f"Without a lower bound: {reason}.")
        return notes

    def fault_of(self, optimum: Any) -> str:
        size = f"by about {optimum.error:.1g}"
        if not optimum.has_thresholds:
            return f"off {size}, as old ages are kept on a grid"
        if not self.task.age_is_expected:
            return f"too high {size}, as batteries were cut off"
        way = "too low" if optimum.cutoffs == self.task.node_capacity else "off"
        return f"{way} {size}, as the expected age is kept on a grid"

    @property
    def age_of_silence(self) -> float:
        """It takes a silence of half an episode, and energy and losses do not explain it."""
        task = self.task
        return max(task.horizon / 4, 4 * task.sources * task.slot / min(task.delivery_chances))

    @property
    def form(self) -> str:
        return self.task.layout.form

    @staticmethod
    def features(inputs: "Inputs") -> tuple[type, Json]:
        from aoi_agents.train.networks.relay import Features

        return Features, inputs.model_dump(include={"names", "slot", "horizon"})

    @staticmethod
    def masks(inputs: "Inputs", obs: Observations) -> Bools:
        """It cannot tell the nodes apart at time 0. All may then try, and a relay's try is a wait."""
        form: Any = inputs.form
        return Layout(inputs.names, form).view(obs, "all").mask

    def by_source(self, played: Mapping[str, Callable[[], Actions]], seeds: Sequence[int]) -> Json | None:
        if self.task.sources == 1:
            return None
        policies = {}
        for name, actions in played.items():
            ages, shares = replay_sources(self.task, seeds, actions())
            policies[name] = {
                "mean_age": ages.mean(axis=1).tolist(),
                "ci95": [list(estimate(each).ci95) for each in ages],
                "link_share": shares.mean(axis=1).tolist(),
            }
        return {"episodes": len(seeds), "policies": policies}

    def thresholds(self, player: Player) -> Json | None:
        return to_store(player) if self.task.sources == 1 else None

    def analysis(self, run: "Run", scores: "TaskScores") -> Any:
        from aoi_agents.report.relay.regret_split import regret_split

        return regret_split(self.task, run, scores)

    def sections(self, run: "Run", scores: "TaskScores", folder: Path, analysis: Callable[[], Any]) -> "Sections":
        from aoi_agents.report.relay.sections import sections

        return sections(self.task, run, scores, folder, analysis)

    def draw_losses(self, paths: Sequence[Path], regrets: Mapping[str, Any]) -> None:
        from aoi_agents.report.relay.losses import draw_losses

        draw_losses(paths, regrets, self.task.horizon)
