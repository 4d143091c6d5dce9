"""The policies of all nodes as one agent, under per-node control."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Ints, Observations
from aoi_gym.errors import InputError, located
from aoi_gym.scenario import Scenario, check_agent_names
from aoi_gym.scoring.adapters import Adapter, as_agent
from aoi_gym.scoring.policies import Agent, Mode, ScenarioAgent, policy_actions
from aoi_gym.scoring.wrappers.stack import Stack


def agent_for(policy: Any, scenario: Scenario, deterministic: bool | None) -> Agent:
    if scenario.is_per_node:
        return Team(policy, scenario, deterministic)
    if isinstance(policy, Mapping):
        raise InputError("a dict of policies by agent is for control='per-node', and this scenario has joint control")
    return as_agent(policy, deterministic)


class Team(Adapter):
    """Maps obs[n, nodes, k] to actions[n, nodes], and shows each policy its own node's observations alone.

    A function or a model gets an adapter for each node, so that no recurrent state passes between nodes.
    """

    def __init__(self, policy: Any, scenario: Scenario, deterministic: bool | None) -> None:
        self._names = scenario.agents
        policies = policy if isinstance(policy, Mapping) else dict.fromkeys(self._names, policy)
        check_agent_names(policies, self._names, "policy")
        agents = [as_agent(policies[name], deterministic)._at_node(node) for node, name in enumerate(self._names)]
        self._members = [
            (agent, [node for node, other in enumerate(agents) if other is agent])
            for agent in {id(agent): agent for agent in agents}.values()
        ]
        self.is_watched = all(isinstance(agent, Adapter) for agent in agents)
        self._is_wrapped = False
        known = [agent._exposures for agent in agents if agent._exposures is not None]
        self._exposures = [met for each in known for met in each] if len(known) == len(agents) else None

    @property
    def mode(self) -> Mode | None:  # type: ignore[override]
        modes = {agent.mode for agent, _ in self._members}
        return "sampled" if "sampled" in modes else "argmax" if "argmax" in modes else None

    def check_fit(self, stack: Stack) -> list[str]:
        self._is_wrapped = bool(stack.wrappers)
        notes = [note for agent, _ in self._members if isinstance(agent, Adapter) for note in agent.check_fit(stack)]
        return list(dict.fromkeys(notes))

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        for agent, nodes in self._members:
            agent.start(scenario, [*episode_seeds] * len(nodes))
            if isinstance(agent, Adapter):
                agent.raw_observations = lambda node=nodes[0]: self._raw()[:, node]

    def act(self, obs: Observations, step: int) -> Ints:
        actions = np.empty(obs.shape[:2], np.int64)
        for agent, nodes in self._members:
            shown = self._raw() if self._is_wrapped and isinstance(agent, ScenarioAgent) else obs
            rows = np.concatenate([shown[:, node] for node in nodes])  # a copy, with no way to the other nodes' rows
            with located(f"the policy of {', '.join(self._names[node] for node in nodes)}"):
                answer = policy_actions(agent.act(rows, step), len(rows))
            actions[:, nodes] = answer.reshape(len(nodes), -1).T
        return actions

    def _raw(self) -> Observations:
        assert self.raw_observations is not None
        return self.raw_observations()
