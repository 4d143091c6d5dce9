"""The built-in policies of a `SlottedNetwork`, and what else the shared code asks about it."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.baselines import generic as baselines
from aoi_agents.baselines.family import Bounds, Entry, Family
from aoi_agents.baselines.generic import GREEDY, OPTIMAL, RANDOM
from aoi_agents.baselines.schedulers import INDEX, MAX_WEIGHT, OLDEST_FIRST, TUNED_RULE
from aoi_agents.baselines.slotted.agents import ALOHA, PRICED, SELFISH, THRESHOLD_ALOHA, WHITTLE
from aoi_agents.baselines.slotted.scheduling import SlottedScheduling
from aoi_agents.report.slotted.replay import by_kind
from aoi_gym import Evaluation, SlottedNetwork, UnavailableError, episode_seeds, theory
from aoi_gym.core.arrays import Actions, Bools, Ints, Observations
from aoi_gym.core.digits import number
from aoi_gym.core.records import Json
from aoi_gym.slotted.observations import SlottedView

if TYPE_CHECKING:
    from aoi_agents.config.settings import Inputs
    from aoi_agents.report.pages import Sections
    from aoi_agents.results.folder import Run
    from aoi_agents.results.scores import TaskScores


def _played_floor(network: SlottedNetwork, episodes: int, seed: int, validation: bool) -> Evaluation:
    floor: Any = theory.priced_floor(network)
    return floor.played(episode_seeds(episodes, seed, validation=validation))


def _jointly(network: SlottedNetwork) -> SlottedNetwork:
    return network.model_copy(update={"control": "joint"})


PRICED_FLOOR = dataclasses.replace(baselines.PRICED_FLOOR, value=None, solver=_played_floor)
ONE_CONTROLLER = Entry(
    "one controller", "one controller", "#009e73", (0, (6, 2)), INDEX.agent, bounds=Bounds.UNKNOWN, played_on=_jointly
)
_FEW_SOURCES = 8  # with more, nobody needs to be told that there is no exact optimum
_JOINT = (OLDEST_FIRST, MAX_WEIGHT, TUNED_RULE, WHITTLE, INDEX)
_APART = (ALOHA, THRESHOLD_ALOHA, SELFISH, PRICED)


class SlottedFamily(Family):
    """Torch, Matplotlib and the solvers are slow to import, so its methods import what needs them."""

    task: SlottedNetwork
    entries = (RANDOM, GREEDY, *_JOINT, *_APART, OPTIMAL, PRICED_FLOOR, ONE_CONTROLLER)

    def entries_of_task(self) -> list[Entry]:
        """With one source all baselines can play, but most would repeat the optimum."""
        if self.task.agent_axis:
            return [RANDOM, GREEDY, *_APART, PRICED_FLOOR, ONE_CONTROLLER]
        if self.task.sources == 1:
            return [RANDOM, GREEDY, MAX_WEIGHT, TUNED_RULE, OPTIMAL]
        joint = [entry for entry in _JOINT if entry is not WHITTLE or len(self.task.powers) == 1]
        return [RANDOM, GREEDY, *joint, *[OPTIMAL] * (self.task.sources <= _FEW_SOURCES), PRICED_FLOOR]

    def expected_floor(self) -> Entry:
        from aoi_gym.slotted.solvers.exact import check_solvable

        with contextlib.suppress(UnavailableError):
            check_solvable(self.task)
            return OPTIMAL
        return PRICED_FLOOR

    def check_has(self, name: str) -> None:
        others = _JOINT if self.task.agent_axis else _APART if self.task.sources > 1 else ()
        if name in [entry.name for entry in others]:
            raise UnavailableError(f"the {name} agent does not model control={self.task.control!r}")

    def greedy(self, obs: Observations) -> Ints:
        """Each source sends at the cheapest power, if it can."""
        cheapest = 1 + int(np.argmin(self.task.powers))
        return cheapest * self.task.view(obs).mask[..., cheapest]

    def scheduling(self) -> SlottedScheduling:
        return SlottedScheduling(self.task)

    def is_at_start(self, obs: Observations) -> Bools:
        return (self.task.view(obs).age == 0).reshape(len(obs), -1).all(axis=1)

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        notes = []
        if PRICED_FLOOR.name in found:
            floor = number(theory.priced_floor(self.task).mean_cost)
            notes.append(f"The priced floor is {floor} in expectation; its row is as played on these episodes.")
        if ONE_CONTROLLER.name in found:
            notes.append("One controller is the index policy, which sees all sources and acts for them all.")
        if self.task.agent_axis:
            notes.append(f"A step is one slot of one env, in which each of the {self.task.sources:,} sources decides.")
        return notes

    def fault_of(self, optimum: Any) -> str:
        return f"too low by about {optimum.error:.1g}, as old ages were cut off"

    @property
    def form(self) -> str:
        """The energy of each power, which masks need."""
        return ",".join(map(str, self.task.powers))

    @staticmethod
    def features(inputs: "Inputs") -> tuple[type, Json]:
        from aoi_agents.train.networks.slotted import SlottedFeatures

        return SlottedFeatures, inputs.model_dump(include={"names", "slot"})

    @staticmethod
    def masks(inputs: "Inputs", obs: Observations) -> Bools:
        return SlottedView(obs, inputs.names, list(map(int, inputs.form.split(",")))).mask

    def by_source(self, played: Mapping[str, Callable[[], Actions]], seeds: Sequence[int]) -> Json:
        policies = {name: by_kind(self.task, seeds, actions()) for name, actions in played.items()}
        return {"episodes": len(seeds), "policies": policies}

    def sections(self, run: "Run", scores: "TaskScores", folder: Path, analysis: Callable[[], Any]) -> "Sections":
        from aoi_agents.report.slotted.sections import sections

        return sections(self.task, scores.facts.sources, folder) if scores.facts.sources else ([], [], [])
