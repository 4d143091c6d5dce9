"""What a policy is scored on: a scenario, and the wrappers between it and the policy."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, cast

import gymnasium as gym
import numpy as np

from aoi_gym import registry
from aoi_gym.core.batch import Batch
from aoi_gym.core.spaces import ActionSet, action_set
from aoi_gym.core.task import Task, as_task
from aoi_gym.errors import InputError
from aoi_gym.scoring.copying.layers import (
    chain,
    in_other_processes,
    inner_envs,
    is_core,
    is_env,
    is_passive,
    is_pettingzoo,
    loaded,
    local_stand_in,
    way_to_masks,
)
from aoi_gym.scoring.copying.snapshots import Copy, Snapshot
from aoi_gym.scoring.playing.filters import Filter, filters_for
from aoi_gym.scoring.policies import refusals_with_remedy

BatchMaker = Callable[[Task, int], Batch]


class Env(Protocol):
    """An env or vector env of Gymnasium, PettingZoo or Stable-Baselines3, which share no base class."""

    @property
    def step(self) -> Callable[..., object]: ...


EnvLike = str | Task | Env


class _EnvSnapshot:
    """The layers of an env, down to our own or to a list of envs. Each of those is a copy of the list's first.

    The value of a copy is the list of its layers, from the outermost inwards.
    """

    def __init__(self, env: Env) -> None:
        layers: list[Any] = [env]
        self._members: list[Any] = []
        while not self._members and not is_core(layer := layers[-1]):
            inner = inner_envs(layer)
            if len(inner) > 1 or in_other_processes(inner[0]):
                self._members = inner
            else:
                layers += inner
        self._first = None
        if self._members:
            first = self._members[0]
            self._first = _EnvSnapshot(local_stand_in(first) if in_other_processes(first) else first)
            _check_alike(self._members[1:], self._first.scenario)
        else:
            self._batch = layer.batch
        self.scenario: Task = self._first.scenario if self._first else self._batch.scenario
        self.width: int = self._first.width * len(self._members) if self._first else self._batch.size
        inner_snapshots: list[Snapshot] = self._first.snapshots if self._first else []
        self._snapshot = Snapshot(layers, inner_snapshots, without=self._members or [self._batch])
        if not self._snapshot.is_copied:
            raise InputError(
                f"cannot copy the wrappers of this {type(env).__name__}, and evaluation never steps your own env. "
                "Pass an env whose wrappers can be pickled."
            )
        self.snapshots: list[Snapshot] = [*inner_snapshots, self._snapshot]

    def restore(self, seed: Sequence[int], make_batch: BatchMaker, task: Task) -> Copy:
        """The `task` is its own, or another with the same shapes."""
        if self._first is None:
            copy = self._snapshot.restore(seed, {id(self._batch): make_batch(task, self._batch.size)})
            if task is not self.scenario:
                copy.value[-1].scenario = task
            return copy
        members = [self._first.restore([*seed, at + 1], make_batch, task) for at in range(len(self._members))]
        stand_ins = {id(original): member.value[0] for original, member in zip(self._members, members, strict=True)}
        own = self._snapshot.restore(seed, {**members[0].twins, **stand_ins})
        generators = [each for copy in (own, *members) for each in copy.generators]
        return Copy(own.value + members[0].value, generators, own.twins, own.prepared + members[0].prepared)


def _check_alike(envs: Sequence[Any], scenario: Task) -> None:
    if any(chain(env)[-1].scenario.fingerprint.differences(scenario.fingerprint) for env in envs):
        raise InputError(
            "the envs of this vector env have different scenarios. Pass one with the scenario to score on."
        )


class EvaluationEnv:
    """A scenario, and a user's env as it was when this was made, if there is one. That is never stepped or changed.

    Attributes:
        layers: those of a copy, to look at.
        wrappers: those that may change what a policy sees or does, outermost first. A subclass of our env is one.
        width: the episodes that one copy plays at a time.
        is_isolated: False if copies are known to share something with the original that can change.
        copies_may_share: whether they may share that, or a large array, with each other.
    """

    def __init__(self, scenario: Task, snapshot: _EnvSnapshot | None = None) -> None:
        self.scenario = scenario
        self._snapshot = snapshot
        self.snapshots = snapshot.snapshots if snapshot else []
        self.sample = self.copy([0], Batch)
        self.layers: list[Any] = self.sample.value
        self.wrappers = [layer for layer in self.layers if not is_passive(layer)]
        self.width = snapshot.width if snapshot else 1
        self.is_isolated = all(each.is_isolated for each in self.snapshots)
        self.copies_may_share = not self.is_isolated or any(each.has_large_parts for each in self.snapshots)

    @classmethod
    def of(cls, env: EnvLike, **fields: Any) -> Self:
        """Take an id of ours or of the user's, a `Scenario`, or an env of any library's kind."""
        if isinstance(env, str) and _is_users_id(env):
            return cls.of(gym.make(env, **fields))
        if not is_env(env):
            return cls(as_task(cast(Task | str, env), **fields))
        if fields:
            raise InputError(f"an env that is already made has its scenario; leave out {', '.join(fields)}")
        if isinstance(env, loaded("pettingzoo:AECEnv")):
            from pettingzoo.utils import aec_to_parallel

            env = aec_to_parallel(env)
        with refusals_with_remedy():
            snapshot = _EnvSnapshot(local_stand_in(env) if in_other_processes(env) else cast(Env, env))
            made = cls(snapshot.scenario, snapshot)
            made._check_time_limits()
            made._check_nodes_stay_apart()
        return made

    def on(self, task: Task) -> Self:
        """Return the same wrappers around another task, or refuse it if they may not fit."""
        if not self.wrappers:
            return type(self)(task)
        own, other = (
            (each.observation_names, each.observation_space.shape, each.action_space, each.agent_axis)
            for each in (self.scenario, task)
        )
        if own != other:
            raise InputError(
                f"the wrapper {type(self.wrappers[0]).__name__} was made for other observations or actions. "
                "Do its work inside the policy, or report an OwnLoop."
            )
        moved = type(self)(task, self._snapshot)
        moved._check_time_limits()
        return moved

    def copy(self, seed: Sequence[int], make_batch: BatchMaker) -> Copy:
        return self._snapshot.restore(seed, make_batch, self.scenario) if self._snapshot else Copy([], [], {}, [])

    @property
    def observation_space(self) -> gym.Space[Any]:
        """Of one agent."""
        return self._space("observation_space") if self.wrappers else self.scenario.observation_space

    @property
    def action_space(self) -> gym.Space[Any]:
        return self._space("action_space") if self.wrappers else self.scenario.action_space

    @functools.cached_property
    def actions(self) -> ActionSet:
        """Those of the outermost wrapper, which say what a policy's output means."""
        is_ours = self.action_space == self.scenario.action_space
        return self.scenario.actions if is_ours else action_set(self.action_space)

    @functools.cached_property
    def has_own_masks(self) -> bool:
        return any(map(way_to_masks, self.wrappers))

    @property
    def has_node_axis(self) -> bool:
        """Whether the env gives obs[n, nodes, ...], and neither a row nor a dict's entry for each node."""
        return bool(self.scenario.agent_axis) and all(isinstance(layer, gym.vector.VectorEnv) for layer in self.layers)

    @property
    def normalisers(self) -> list[Any]:
        return [wrapper for wrapper in self.wrappers if "obs_rms" in vars(wrapper)]

    def by_agent(self, array: Any) -> list[Any]:
        """Split observations or masks into those of each agent, with no way from one to the others."""
        return [own.copy() for own in array.swapaxes(0, 1)] if self.scenario.agent_axis else [array]

    def from_agents(self, actions: Sequence[Any]) -> Any:
        return np.stack(actions, axis=1) if self.scenario.agent_axis else actions[0]

    def new_filters(self) -> list[Filter] | None:
        return filters_for(self.wrappers, bool(self.scenario.agent_axis))

    def notes(self) -> list[str]:
        return [
            f"this env's {type(wrapper).__name__} has seen no observation beyond a reset's, so it cannot scale them. "
            "Pass the env that the policy was trained on, or load that env's statistics."
            for wrapper in self.normalisers
            if np.max(getattr(wrapper.obs_rms, "count", np.inf)) < self.width + 1
        ]

    def _space(self, name: str) -> gym.Space[Any]:
        env = self.layers[0]
        if is_pettingzoo(env):
            return getattr(env, name)(env.possible_agents[0])
        space = getattr(env, f"single_{name}", None) if isinstance(env, gym.vector.VectorEnv) else None
        space = getattr(env, name) if space is None else space
        if not self.has_node_axis:
            return space
        return (
            space[0]
            if isinstance(space, gym.spaces.MultiDiscrete)
            else gym.spaces.Box(space.low[0], space.high[0], space.shape[1:], space.dtype)
        )

    def _check_nodes_stay_apart(self) -> None:
        if self.has_node_axis and (self.layers[0].single_observation_space.shape or ())[:1] != self.scenario.agent_axis:
            raise InputError(
                "each node acts on its own observation here, so evaluation plays through wrappers "
                f"that keep the nodes apart, but not through {type(self.wrappers[0]).__name__}."
            )

    def _check_time_limits(self) -> None:
        """Behind other wrappers a step may be several of ours. Then a cut shows while playing."""
        for layer in self.layers if self.new_filters() is not None else ():
            limit = vars(layer).get("_max_episode_steps") or vars(layer).get("max_episode_steps")
            if limit is not None and limit < self.scenario.steps:
                raise cut_short(limit, self.scenario)


def cut_short(step: int, scenario: Task) -> InputError:
    return InputError(
        f"a wrapper or time limit cuts episodes short, after {step:,} of their {scenario.steps:,} steps, and a score "
        "needs whole ones. Evaluate without it, or set the scenario's horizon instead."
    )


def _is_users_id(name: str) -> bool:
    """Gymnasium reads `module:id` as an id that importing the module registers."""
    module, _, env_id = name.rpartition(":")
    return env_id not in registry.IDS and (env_id in gym.registry or module not in ("", "aoi_gym"))
