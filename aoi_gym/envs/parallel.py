"""The PettingZoo env."""

import contextlib
import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from aoi_gym.core import Batch, InputError, Ints, Observations, Task, check_agent_names, whole_number
from aoi_gym.envs import rendering
from aoi_gym.envs.mixins import RedrawsFuture

Infos = dict[str, dict[str, Any]]


class AoIParallelEnv(RedrawsFuture, ParallelEnv):  # type: ignore[misc]
    """Several agents decide apart: the nodes of a `Scenario`, or the sources of a `SlottedNetwork`.

    `aoi_gym.parallel_env` makes one, and `scenario.view(obs)` names an observation's entries. Each info holds an
    `action_mask`, and the last one the score, `mean_age`.
    """

    own_rewards = False
    metadata = rendering.METADATA | {"name": "aoi_two_agent_v0", "is_parallelizable": True}

    def __init__(self, scenario: Task, render_mode: str | None = None, own_rewards: bool = False) -> None:
        self.scenario = scenario
        scenario.check_agents(are_several=True)
        self.own_rewards = scenario.checked_own_rewards(own_rewards)
        self.render_mode = render_mode
        self._renderer = rendering.renderer(render_mode)
        self.possible_agents = list(scenario.agents)
        self.agents: list[str] = []
        observation, action = scenario.observation_space, scenario.action_space
        self.observation_spaces = {agent: copy.copy(observation) for agent in self.possible_agents}
        self.action_spaces: dict[str, Any] = {agent: copy.copy(action) for agent in self.possible_agents}
        self.batch = Batch(scenario, 1)
        self.state_space = self.batch.simulator.state_space

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        if seed is not None:
            seed = whole_number("seed", seed, 0)
            self._np_random, self._np_random_seed = seeding.np_random(seed)
        obs = self.batch.start_all([seed])
        self.agents = list(self.possible_agents)
        if self._renderer:
            self._renderer.note(self.batch)
        return dict(zip(self.agents, obs[0], strict=True)), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise gym.error.ResetNeeded("no episode is under way: call reset() before step()")
        obs, rewards, ended = self.batch.step(self._as_array(actions))
        if self._renderer:
            self._renderer.note(self.batch)
        agents = self.possible_agents
        infos = self._infos()
        each = self.batch.simulator.own_rewards()[0].tolist() if self.own_rewards else rewards.tolist() * len(agents)
        if ended:
            self.agents = []
            scores = {name: score.item() for name, score in self.batch.scores().items()}
            for info in infos.values():
                info |= scores
        return (
            dict(zip(agents, obs[0], strict=True)),
            dict(zip(agents, each, strict=True)),
            dict.fromkeys(agents, bool(ended) and self.scenario.deadline),
            dict.fromkeys(agents, bool(ended) and not self.scenario.deadline),
            infos,
        )

    def state(self) -> Observations:
        """Return the whole state, for a central critic."""
        return self.batch.simulator.whole_state()[0]

    def render(self) -> Any:
        return rendering.render(self._renderer, self.batch)[0]

    def _infos(self) -> Infos:
        masks = self.batch.masks()[0].astype(np.int8)  # the type that Discrete.sample takes
        return {agent: {"action_mask": mask} for agent, mask in zip(self.possible_agents, masks, strict=True)}

    def _as_array(self, actions: Mapping[str, Any]) -> Ints:
        if not isinstance(actions, Mapping):
            example = dict.fromkeys(self.agents[:2], 0)
            raise InputError(f"step() takes an action for each agent, such as {example}; got {actions!r:.80}")
        check_agent_names(actions, self.possible_agents, "action")
        checked = self.batch.scenario.actions.checked
        if all(type(action) in (int, np.int64) for action in actions.values()):  # one check for all is far quicker
            with contextlib.suppress(InputError):
                return checked([[actions[name] for name in self.agents]], (1, len(self.agents)))
        return np.array([[checked(actions[name], (), f"the action of {name}") for name in self.agents]])
