"""The actors of all of a task's agents. Agents that share a policy are asked about in one call."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Bools, InputError, Task, action_set, check_agent_names, located
from aoi_gym.scoring import sb3
from aoi_gym.scoring.actor import Actor
from aoi_gym.scoring.check import Witness
from aoi_gym.scoring.episodes import Act, Episodes
from aoi_gym.scoring.networks import across
from aoi_gym.scoring.policies import Agent, OwnLoop, Policies, ScenarioAgent
from aoi_gym.scoring.randomness import generator_states
from aoi_gym.scoring.wrappers import Wrappers


class Team:
    """An actor for each distinct policy. With `is_checked`, each of the user's plays before a witness."""

    def __init__(
        self, policy: Policies, task: Task, wrappers: Wrappers, deterministic: bool | None, is_checked: bool = False
    ) -> None:
        space = wrappers.space("action_space", task)
        actions = task.actions if space == task.action_space else action_set(space)
        policies = _by_agent(policy, task)
        agents_of: dict[int, list[int]] = {}
        for agent, own in enumerate(policies):
            agents_of.setdefault(id(own), []).append(agent)
        self._task = task
        self._has_wrappers = bool(wrappers)
        self._agents = list(agents_of.values())
        self.actors = [Actor(policies[agents[0]], task, actions, deterministic) for agents in self._agents]
        for actor in self.actors:
            if actor.is_model:
                sb3.check_fit(actor.called, task, wrappers)
            if isinstance(actor.called, ScenarioAgent) and actions is not task.actions:
                raise InputError("this agent's actions do not fit those of the wrappers. Pass the scenario instead.")
        self._asked = [
            Witness(actor, task.steps) if is_checked and not actor.is_built_in else actor for actor in self.actors
        ]

    def start(self, seeds: Sequence[int], episodes: Episodes | None = None) -> Act:
        """Return the function that acts in these episodes. A `ScenarioAgent` reads them past any wrappers."""
        acts = []
        for actor, asked, agents in zip(self.actors, self._asked, self._agents, strict=True):
            asked.start(seeds if len(agents) == 1 else [*seeds] * len(agents))
            act: Act = _OfAgents(asked, agents) if self._task.agent_axis else asked.act
            if episodes and self._has_wrappers and isinstance(actor.called, ScenarioAgent):
                act = functools.partial(_on_raw_observations, act, episodes)
            acts.append(act)
        return acts[0] if len(acts) == 1 else functools.partial(self._together, acts)

    def check(self) -> None:
        for asked, agents in zip(self._asked, self._agents, strict=True):
            if isinstance(asked, Witness):
                with self._naming(agents):
                    asked.check()

    def _together(self, acts: list[Act], obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
        actions: list[Any] = [None] * self._task.num_agents
        for act, agents in zip(acts, self._agents, strict=True):
            with self._naming(agents):
                for agent, own in zip(agents, act(obs, masks, step).swapaxes(0, 1), strict=True):
                    actions[agent] = own
        return np.stack(actions, axis=1)

    def _naming(self, agents: list[int]) -> contextlib.AbstractContextManager[None]:
        is_alone = len(self.actors) == 1
        return contextlib.nullcontext() if is_alone else located(f"the policy of {self._task.agents[agents[0]]}")


def _by_agent(policy: Policies, task: Task) -> list[Any]:
    policies = [policy] * task.num_agents
    if isinstance(policy, Mapping):
        if not task.agent_axis:
            raise InputError(f"a dict of policies by agent is for {task.for_several_agents}, and this task has one")
        check_agent_names(policy, task.agents, "policy")
        policies = [policy[name] for name in task.agents]
        if any(isinstance(own, OwnLoop) for own in policies):
            raise InputError("an OwnLoop plays all agents, so pass it alone, and not in a dict")
    return [own._at_node(agent) if isinstance(own, Agent) else own for agent, own in enumerate(policies)]


class _OfAgents:
    """Asks about some agents' rows of obs[episodes, agents, ...], and returns actions[episodes, those agents, ...].

    Rows go agent by agent, which fixes the noise that each gets. That takes a copy. So if a checked policy turns out
    to have neither noise nor a memory, for which the order cannot matter, its later rows stay as they lie.
    """

    def __init__(self, asked: Actor | Witness, agents: list[int]) -> None:
        self._asked = asked
        self._agents = agents
        self._is_by_agent = True

    def __call__(self, obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
        asked, count, is_by_agent = self._asked, len(self._agents), self._is_by_agent
        generators = generator_states() if step == 0 and isinstance(asked, Witness) else None
        actions = asked.act(across(self._as_rows, obs), across(self._as_rows, masks), step)
        if generators and isinstance(asked, Witness):
            self._is_by_agent = asked.actor.has_memory or generators != generator_states()
        if is_by_agent:
            return actions.reshape(count, -1, *actions.shape[1:]).swapaxes(0, 1)
        return actions.reshape(-1, count, *actions.shape[1:])

    def _as_rows(self, array: NDArray[Any]) -> NDArray[Any]:
        own = array if len(self._agents) == array.shape[1] else array[:, self._agents]
        return (own.swapaxes(0, 1) if self._is_by_agent else own).reshape(-1, *array.shape[2:])


def _on_raw_observations(act: Act, episodes: Episodes, obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
    return act(episodes.observe(), masks, episodes.taken)
