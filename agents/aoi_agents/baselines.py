"""Simple causal policies."""

from collections.abc import Sequence

import numpy as np

from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Agent, InputError, Scenario
from aoi_gym.basics.arrays import Bools, Floats, Observations


class BestEffort(BuiltInAgent):
    """The paper's best-effort uniform policy: try at times n × slot, and if a battery is empty, skip that slot.

    Where `dt` does not divide the slot, it tries at the first step of each slot. Under per-node control the source
    tries so, and a relay forwards at once or never. With several relays, `agent` names the one that it plays.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str, agent: str | None = None) -> None:
        super().__init__(scenario)
        own = self.scenario
        if agent is not None and not (own.is_per_node and agent in own.agents):
            raise InputError(f"agent should be one of {', '.join(own.agents)}, under per-node control; got {agent!r}")
        self._slot = own.slot
        self._node = None if agent is None else own.agents.index(agent)
        if own.is_per_node:
            # The age of an update that has been forwarded at once, as each node can first act on it.
            self._fresh_ages = np.cumsum([0, *np.maximum(own.step_at(own.service_times), 1)]) * own.dt
            self._slot = max(own.slot, self._fresh_ages[-1])

    def _at_node(self, node: int) -> Agent:
        return BestEffort(self.scenario, self.scenario.agents[node]) if self.scenario.is_per_node else self

    def act(self, obs: Observations, step: int) -> Bools:
        nearby = int(step * self.scenario.dt / self._slot) + np.arange(-1, 2)
        slot_starts = step in self.scenario.step_at(nearby * self._slot)
        if not self.scenario.is_per_node:
            return np.full(len(obs), slot_starts)
        if self._node is None and self.scenario.nodes > 2:
            raise InputError("an observation does not tell relays apart; name each: BestEffort(env, agent='relay_1')")
        held_age = self.scenario.view(obs).held_age
        has_just_landed = abs(held_age - self._fresh_ages[self._node or 1]) < self.scenario.dt / 2
        return np.where(held_age == 0, slot_starts, has_just_landed)


class Greedy(BuiltInAgent):
    """Transmit whenever every node has energy and the link is free."""

    def act(self, obs: Observations, step: int) -> Bools:
        return np.ones(len(obs), dtype=np.bool_)


class Random(BuiltInAgent):
    """Toss a coin each step, with the given `probability` of a transmit."""

    def __init__(self, scenario: Scenario | str, probability: float = 0.5) -> None:
        super().__init__(scenario)
        if not 0 <= probability <= 1:
            raise InputError(f"probability should be between 0 and 1, got {probability}")
        self.probability = probability
        self._rng = np.random.default_rng(0)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rng.random(len(obs)) < self.probability

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        return np.full(len(obs), self.probability)
