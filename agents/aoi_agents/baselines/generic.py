"""The agents that every kind of task can have, and the entries of its tables for them."""

from collections.abc import Sequence

import numpy as np

from aoi_agents.baselines.built_in import BuiltInAgent
from aoi_agents.baselines.lineup import Bounds, Entry
from aoi_gym import InputError, Scenario, Task, UnavailableError
from aoi_gym.core import Bools, Choices, Floats, Ints, Observations
from aoi_gym.mdp import UnprovenError
from aoi_gym.scoring import wait_or_transmit
from aoi_gym.theory import online_optimum, priced_floor


class Random(BuiltInAgent):
    """Transmit with this `probability` in each step. Of several sources or powers, pick any that can send."""

    def __init__(self, scenario: Task | str, probability: float = 0.5) -> None:
        super().__init__(scenario)
        if not 0 <= probability <= 1:
            raise InputError(f"probability should be between 0 and 1, got {probability}")
        self.probability = probability
        self._rng = np.random.default_rng(0)

    def start(self, scenario: Task, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs: Observations, step: int) -> Ints | Bools:
        actions = self.scenario.actions
        if actions.is_binary:
            return self._rng.random(len(obs)) < self.probability
        return actions.drawn(self._probabilities(obs, step, actions), self._rng.random)

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        if self.scenario.actions.is_binary:
            return np.full(len(obs), self.probability)
        return 1 - self._probabilities(obs, step, self.scenario.actions)[..., 0]

    def _probabilities(self, obs: Observations, step: int, actions: Choices) -> Floats:
        if actions.is_binary:
            return wait_or_transmit(self.transmit_probability(obs, step))
        can_send = self.scenario.view(obs).mask[..., 1:]
        sends = self.probability * can_send / np.maximum(can_send.sum(axis=-1, keepdims=True), 1)
        return np.concatenate([1 - sends.sum(axis=-1, keepdims=True), sends], axis=-1)


class Greedy(BuiltInAgent):
    """Transmit whenever there is energy for it. In a `SlottedNetwork` every source does, however few the channels."""

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(scenario)
        self._rules.check_has("greedy")

    def act(self, obs: Observations, step: int) -> Ints | Bools:
        return self._rules.greedy(obs)


class Optimal(BuiltInAgent):
    """Plays the policy of `theory.online_optimum`. With one source, that is an age threshold by energy and step.

    Under per-node control with `reveal`, each node works out who should send, and transmits if that is itself.
    """

    _reads_clock = True

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(scenario)
        self.optimum = online_optimum(self.scenario)

    def act(self, obs: Observations, step: int) -> Ints | Bools:
        return self._rules.optimal(self.optimum, obs, step)


def _lower_end(task: Task) -> float:
    """Return the best floor that is left where an optimum or a priced floor cannot be proven to 0.1%."""
    floors = []
    for solve in (online_optimum, priced_floor):
        try:
            solve(task.revealed() if isinstance(task, Scenario) and task.hides_state else task)
        except UnavailableError as reason:
            floors += [reason.floor] if isinstance(reason, UnprovenError) else []
    if not floors:
        raise UnavailableError("a lower end stands in only for a yardstick that is not proven")
    return max(floors)


RANDOM = Entry("random", "a coin toss", "#999999", (0, (1, 2)), Random)
GREEDY = Entry("greedy", "greedy", "#cc79a7", "-.", Greedy)
OPTIMAL = Entry(
    "optimal",
    "the online optimum",
    "#009e73",
    (0, (6, 2)),
    Optimal,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    gap=("Regret", "regret"),
    stored_as="online_optimum",
    drawn=True,
)
PRICED_FLOOR = Entry(
    "priced floor",
    "the priced floor",
    "#555555",
    "-",
    value=lambda task: priced_floor(task).mean_cost,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    drawn=True,
)
LOWER_END = Entry(
    "lower end",
    "the proven lower end",
    "#555555",
    "-",
    value=_lower_end,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    drawn=True,
)
LOWER_BOUND = Entry("lower bound", "the lower bound", "#000000", ":")  # a number, not a score of episodes
