"""What each kind of task adds to a run's report. Matplotlib is slow to import, so methods import what draws."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from aoi_agents.report.pages import Sections
from aoi_agents.report.relay.regret_split import regret_split
from aoi_agents.report.relay.thresholds import to_store
from aoi_agents.report.slotted.replay import by_kind
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_gym import Task, UnavailableError
from aoi_gym.core import Actions, Json, estimate
from aoi_gym.relay import replay_sources
from aoi_gym.scoring import Player


class KindReport:
    """For one task. As it stands, it adds nothing."""

    def __init__(self, task: Any) -> None:
        self.task = task

    def by_source(self, played: Mapping[str, Callable[[], Actions]], seeds: Sequence[int]) -> Json | None:
        """Return what to store of how these policies treat each source. Each gives its actions in these episodes."""
        return None

    def thresholds(self, player: Player) -> Json | None:
        """Return what to store of a user's policy, which is not stored itself, for its figure."""
        return None

    def analysis(self, run: Run, scores: TaskScores) -> Any:
        """Work out the slow part of a report. Another process may do this meanwhile."""

    def sections(self, run: Run, scores: TaskScores, folder: Path, agent: Any, analysis: Callable[[], Any]) -> Sections:
        """Return the tables, pictures and notes that a run's page has for this kind. Figures go into `folder`.

        `agent` is the network of a built-in learner, or else None.
        """
        return [], [], []

    def draw_losses(self, paths: Sequence[Path], regrets: Mapping[str, Any]) -> None:
        """Draw what `theory.regret` gave for each policy."""
        raise UnavailableError("the losses of this kind of task cannot be drawn")


class _RelayReport(KindReport):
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

    def analysis(self, run: Run, scores: TaskScores) -> Any:
        return regret_split(self.task, run, scores)

    def sections(self, run: Run, scores: TaskScores, folder: Path, agent: Any, analysis: Callable[[], Any]) -> Sections:
        from aoi_agents.report.relay.sections import sections

        return sections(self.task, run, scores, folder, agent, analysis)

    def draw_losses(self, paths: Sequence[Path], regrets: Mapping[str, Any]) -> None:
        from aoi_agents.report.relay.losses import draw_losses

        draw_losses(paths, regrets, self.task.horizon)


class _SlottedReport(KindReport):
    def by_source(self, played: Mapping[str, Callable[[], Actions]], seeds: Sequence[int]) -> Json:
        policies = {name: by_kind(self.task, seeds, actions()) for name, actions in played.items()}
        return {"episodes": len(seeds), "policies": policies}

    def sections(self, run: Run, scores: TaskScores, folder: Path, agent: Any, analysis: Callable[[], Any]) -> Sections:
        from aoi_agents.report.slotted.sections import sections

        return sections(self.task, scores.facts.sources, folder) if scores.facts.sources else ([], [], [])


REPORTS: dict[str, type[KindReport]] = {"relay": _RelayReport, "slotted": _SlottedReport}


def report_of(task: Task) -> KindReport:
    return REPORTS.get(task.kind, KindReport)(task)
