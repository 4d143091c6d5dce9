"""The built-in policies of a `SlottedNetwork`: the rows that its tables can have."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from aoi_agents.baselines import generic as baselines
from aoi_agents.baselines.generic import GREEDY, LOWER_END, OPTIMAL, RANDOM
from aoi_agents.baselines.lineup import Bounds, Entry, Lineup
from aoi_agents.baselines.schedulers import INDEX, MAX_WEIGHT, OLDEST_FIRST, TUNED_RULE
from aoi_agents.baselines.slotted.agents import ALOHA, MYOPIC, PRICED, SELFISH, THRESHOLD_ALOHA, WHITTLE
from aoi_gym import Evaluation, SlottedNetwork, UnavailableError, episode_seeds, theory
from aoi_gym.core import number
from aoi_gym.slotted.solvers import check_solvable, minutes_of_ranking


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
_MOST_MINUTES = 0.3  # that a table waits for a baseline which nobody has named
_JOINT = (OLDEST_FIRST, MAX_WEIGHT, TUNED_RULE, MYOPIC, WHITTLE, INDEX)
_APART = (ALOHA, THRESHOLD_ALOHA, SELFISH, PRICED)


class SlottedLineup(Lineup):
    task: SlottedNetwork
    entries = (RANDOM, GREEDY, *_JOINT, *_APART, OPTIMAL, LOWER_END, PRICED_FLOOR, ONE_CONTROLLER)

    def entries_of_task(self) -> list[Entry]:
        """With one source all baselines can play, but most would repeat the optimum."""
        network, is_own = self.task, self.task.has_own_sources
        simple = [RANDOM] if is_own else [RANDOM, GREEDY]
        if network.agent_axis:
            apart = [entry for entry in _APART if entry is not THRESHOLD_ALOHA or network.has_age]
            return [*simple, *apart, PRICED_FLOOR, ONE_CONTROLLER]
        if network.sources == 1:
            return [*simple, *([MYOPIC] if is_own else [MAX_WEIGHT, TUNED_RULE]), OPTIMAL]
        rules = [MYOPIC] if is_own else [OLDEST_FIRST, MAX_WEIGHT, TUNED_RULE]
        rules += [WHITTLE] * (self._has_index and not self._ranks_slowly)
        return [*simple, *rules, INDEX, *[OPTIMAL] * (network.sources <= _FEW_SOURCES), PRICED_FLOOR]

    @property
    def _has_index(self) -> bool:
        return self.task.actions.width == 2 and self.task.sources > 1 and not self.task.agent_axis

    @property
    def _ranks_slowly(self) -> bool:
        """A source without an index is refused at once."""
        with contextlib.suppress(UnavailableError):
            return minutes_of_ranking(self.task) > _MOST_MINUTES
        return False

    def expected_floor(self) -> Entry:
        with contextlib.suppress(UnavailableError):
            check_solvable(self.task)
            return OPTIMAL
        return PRICED_FLOOR

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        notes = []
        if self._has_index and self._ranks_slowly and WHITTLE.name not in found:
            notes.append("Without whittle: its indices would take long to compute. To get it, ask for it by name.")
        if PRICED_FLOOR.name in found:
            floor = number(theory.priced_floor(self.task).mean_cost)
            notes.append(f"The priced floor is {floor} in expectation; its row is as played on these episodes.")
        if ONE_CONTROLLER.name in found:
            notes.append("One controller is the index policy, which sees all sources and acts for them all.")
        if self.task.agent_axis:
            notes.append(f"A step is one slot of one env, in which each of the {self.task.sources:,} sources decides.")
        return notes
