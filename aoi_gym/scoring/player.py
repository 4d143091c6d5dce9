"""A policy together with all that its score depends on: its task, its wrappers and its mode."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import (
    Actions,
    Floats,
    InputError,
    Mode,
    Observations,
    Task,
    action_log,
    batch_size,
    episodes_that_fit,
    other_envs_stand_still,
)
from aoi_gym.core.progress import progress
from aoi_gym.energy import Exposure
from aoi_gym.scoring import sb3
from aoi_gym.scoring.episodes import Episodes, mask_source, play_batch, play_own_loop, play_single
from aoi_gym.scoring.networks import evaluation_mode
from aoi_gym.scoring.policies import OwnLoop, Policies, ScenarioAgent
from aoi_gym.scoring.randomness import own_global_generators, seed_generators
from aoi_gym.scoring.team import Team
from aoi_gym.scoring.wrappers import Wrappers

_REHEARSED = 32  # episodes in which an agent is checked
_WRAPPER_REMEMBERS = (
    "an episode went differently when it was played again behind {}. A wrapper may have statistics that still learn, "
    "or a random generator of its own. Freeze the statistics before you hand it in, and draw noise from self.np_random."
)


class Player:
    """A policy behind its frozen wrappers. It takes raw observations, and `evaluate` plays it in its own mode.

    `Trial.policy` and `aoi_agents.load` return one where the score depends on more than the model or module itself.

    Attributes:
        policy: the model or module, as it was reported.
    """

    policy: Any
    wrappers: Wrappers
    deterministic: bool | None

    def __init__(self, policy: Policies, task: Task, wrappers: Wrappers, deterministic: bool | None) -> None:
        if wrappers and isinstance(policy, Player):
            raise InputError("this policy brings its own wrappers, so pass the id or the scenario in place of an env")
        if wrappers and isinstance(policy, OwnLoop):
            raise InputError(
                f"an OwnLoop gets a bare vector env, so this env's {wrappers.names[-1]} would be left out. "
                "Pass the id or the scenario, and wrap the envs inside the loop."
            )
        if isinstance(policy, Player):
            policy.check_wrappers_fit(task)
            deterministic = policy.deterministic if deterministic is None else deterministic
            policy, wrappers = policy.policy, policy.wrappers
        self.policy = policy
        self.task = task
        self.wrappers = sb3.with_own_normaliser(policy, wrappers)
        self.deterministic = deterministic
        self.actors = [] if isinstance(policy, OwnLoop) else self._new_team().actors

    def predict(self, observation: Observations, state: Any = None) -> tuple[NDArray[Any], Any]:
        """Return (actions, state) for a vector env's raw observations. Leave the state out where its episodes start."""
        if self.wrappers.single is not None:
            raise InputError(f"{self.wrappers.names[0]} needs an env to wrap. Play this player's .policy in yours.")
        act, see, step = state or (self._new_team().start(range(len(observation))), self.wrappers.new_filter(), 0)
        with evaluation_mode(self._networks):
            return act(see(observation), self.task.masks(observation), step), (act, see, step + 1)

    def on(self, task: Task) -> "Player":
        """Return the same policy, wrappers and mode for another task."""
        return Player(self, task, Wrappers(), None)

    def check_wrappers_fit(self, task: Task) -> None:
        if self.wrappers and _interface_of(task) != _interface_of(self.task):
            raise InputError(
                f"the wrapper {self.wrappers.names[-1]} was made for other observations or actions. "
                "Do its work inside the policy, or report an OwnLoop."
            )

    @property
    def mode(self) -> Mode | None:
        modes = {actor.mode for actor in self.actors}
        return "sampled" if "sampled" in modes else "argmax" if "argmax" in modes else None

    @property
    def reading(self) -> str:
        """How it is played, in a sentence. There is nothing to say of a built-in policy."""
        if isinstance(self.policy, OwnLoop):
            doubt = "; we cannot check that each agent acts on its own observation alone"
            return "your own loop, unchecked" + (doubt if self.task.agent_axis else "")
        if all(actor.is_built_in for actor in self.actors):
            return ""
        kinds = " and ".join(dict.fromkeys(actor.reading for actor in self.actors))
        names = ", ".join(f"`{name}`" for name in self.wrappers.names)
        unchecked = "; unchecked, as sampling was asked for" if self.deterministic is False else ""
        return f"{kinds}; {f'observations through {names}' if names else 'raw observations'}{unchecked}"

    @property
    def exposures(self) -> list[Exposure] | None:
        """The traces that it was trained on; None if we cannot tell."""
        found = [actor.called._exposures if actor.is_agent else sb3.exposures(actor.called) for actor in self.actors]
        return None if None in found or not found else [met for of_one in found for met in of_one or ()]

    def probabilities(self, obs: Observations, step: int) -> Floats:
        """Return the first agent's probabilities[n, actions] for raw observations. It must have no memory."""
        actor = self.actors[0]
        masks = self.task.masks(obs) if actor.mask_name else None
        seen = obs if isinstance(actor.called, ScenarioAgent) else self.wrappers.new_filter()(obs)
        with evaluation_mode(self._networks):
            return actor.probabilities(seen, masks, step)

    @contextlib.contextmanager
    def asking(self) -> Iterator[None]:
        """The setting in which the policy is called. All of it is undone afterwards."""
        with own_global_generators(0), evaluation_mode(self._networks), other_envs_stand_still():
            yield

    def play(
        self, seeds: Sequence[int], keep: int = 0, batched: bool = True, must_check: bool = False
    ) -> tuple[Floats, Actions]:
        """Return the ages, costs and uses, [3, episodes], and the actions[steps, episodes] of the first `keep`.

        The policy is checked, unless sampling was asked for.
        """
        is_checked = must_check or self.deterministic is not False
        # An agent is checked beforehand, so that its owner finds it as the scored episodes have left it.
        is_rehearsed = is_checked and any(actor.is_agent and not actor.is_built_in for actor in self.actors)
        env = copy.deepcopy(self.wrappers.single)
        with self.asking():
            if is_rehearsed:
                self._play(seeds[:_REHEARSED], 0, batched, copy.deepcopy(env), is_checked=True)
            scores, log = self._play(seeds, keep, batched, env, is_checked and not is_rehearsed)
            if is_checked and env is not None and self._play(seeds[:1], 0, False, env)[0][1, 0] != scores[1, 0]:
                raise InputError(_WRAPPER_REMEMBERS.format(", ".join(self.wrappers.names)))
        return scores, log

    def _play(
        self, seeds: Sequence[int], keep: int, batched: bool, env: Any, is_checked: bool = False
    ) -> tuple[Floats, Actions]:
        task = self.task
        team = None if isinstance(self.policy, OwnLoop) else self._new_team(is_checked)
        size = 1 if env is not None or not batched else batch_size(task) if team else episodes_that_fit(task)
        log = action_log(task, min(keep, len(seeds)))
        needs_masks = any(actor.mask_name for actor in self.actors)
        scores: list[Floats] = []
        with progress(f"Playing {len(seeds):,} episodes", in_logs=size == 1) as show:

            def show_episodes(done: float) -> None:
                show((len(scores) * size + done) / len(seeds))

            for first in range(0, len(seeds), size):
                batch = slice(first, first + size)
                episodes = Episodes(task, seeds[batch], log[:, batch], show_episodes)
                if first == 0 or (size == 1 and team):
                    seed_generators(seeds[first])
                if team is None:
                    play_own_loop(self.policy, episodes)
                elif env is None:
                    play_batch(team.start(episodes.seeds, episodes), episodes, self.wrappers.new_filter(), needs_masks)
                else:
                    reads_info = not any(sb3.is_model(actor.called) for actor in self.actors)
                    masks = mask_source(env, reads_info) if needs_masks else None
                    play_single(team.start(episodes.seeds, episodes), episodes, self.wrappers.new_filter(), env, masks)
                scores.append(episodes.result())
        if team:
            self.actors = team.actors  # which now know whether they have a memory
            team.check()
        return np.concatenate(scores, axis=1), log

    def _new_team(self, is_checked: bool = False) -> Team:
        return Team(self.policy, self.task, self.wrappers, self.deterministic, is_checked)

    @property
    def _networks(self) -> list[Any]:
        return [network for actor in self.actors for network in actor.networks]


def _interface_of(task: Task) -> tuple[object, ...]:
    return task.observation_names, task.observation_space.shape, task.action_space, task.agent_axis
