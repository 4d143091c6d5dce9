"""Simple causal policies."""

from collections.abc import Sequence

import numpy as np

from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Action, Agent, InputError, Scenario
from aoi_gym.basics.arrays import Bools, Floats, Ints, Observations
from aoi_gym.basics.ownership import trusted
from aoi_gym.core.spaces import Choices


@trusted
class BestEffort(BuiltInAgent):
    """The paper's best-effort uniform policy: try at times n × slot, and if a battery is empty, skip that slot.

    Where `dt` does not divide the slot, it tries at the first step of each slot. Under per-node control the source
    tries so, and a relay forwards at once or never. With several relays, `agent` names the one that it plays.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str, agent: str | None = None) -> None:
        super().__init__(scenario)
        self._rules.check_has("best-effort")
        agents = self._rules.agents
        if agent is not None and agent not in agents:
            names = ", ".join(self.scenario.agents)
            raise InputError(f"agent should be one of {names}, under per-node control; got {agent!r}")
        self._node = None if agent is None else agents.index(agent)

    def _at_node(self, node: int) -> Agent:
        return BestEffort(self.scenario, self._rules.agents[node]) if self._rules.agents else self

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rules.best_effort(obs, step, self._node)


@trusted
class Greedy(BuiltInAgent):
    """Transmit whenever every node has energy and the link is free."""

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._rules.check_has("greedy")

    def act(self, obs: Observations, step: int) -> Bools:
        return np.ones(len(obs), dtype=np.bool_)


@trusted
class Random(BuiltInAgent):
    """Toss a coin each step, with this `probability` of a transmit. Of several sources, pick any that can send."""

    def __init__(self, scenario: Scenario | str, probability: float = 0.5) -> None:
        super().__init__(scenario)
        if not 0 <= probability <= 1:
            raise InputError(f"probability should be between 0 and 1, got {probability}")
        self.probability = probability
        self._rng = np.random.default_rng(0)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs: Observations, step: int) -> Ints | Bools:
        actions = self._rules.dynamics.actions
        if actions.width == len(Action):
            return self._rng.random(len(obs)) < self.probability
        return actions.drawn(self._probabilities(obs, step, actions), self._rng.random)

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        return np.full(len(obs), self.probability)

    def _probabilities(self, obs: Observations, step: int, actions: Choices, **mask: Bools) -> Floats:
        if actions.width == len(Action):
            return super()._probabilities(obs, step, actions)
        can_send = self._rules.dynamics.masks(obs)[:, 1:]
        sends = self.probability * can_send / np.maximum(can_send.sum(axis=1, keepdims=True), 1)
        return np.column_stack([1 - sends.sum(axis=1), sends])
