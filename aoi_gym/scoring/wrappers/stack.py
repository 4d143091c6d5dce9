"""What a policy is scored on: a scenario, and the wrappers between it and the policy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, cast

import gymnasium as gym

from aoi_gym import registry
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.layers import (
    chain,
    in_other_processes,
    inner_envs,
    is_core,
    is_env,
    is_passive,
    is_pettingzoo,
    loaded,
    local_stand_in,
)
from aoi_gym.scoring.snapshots import Snapshot
from aoi_gym.scoring.wrappers.filters import Filter, filters_for
from aoi_gym.simulation.batch import Batch
from aoi_gym.simulation.control import control_of

BatchMaker = Callable[[Scenario, int], Batch]


class Env(Protocol):
    """An env or vector env of Gymnasium, PettingZoo or Stable-Baselines3, which share no base class."""

    @property
    def step(self) -> Callable[..., object]: ...


EnvLike = str | Scenario | Env


class EnvCopy(NamedTuple):
    layers: list[Any]  # the twins of the original's, from the outermost inwards
    generators: list[Any]


class _EnvSnapshot:
    """The layers of an env, down to our own or to a list of envs. Each of those is a copy of the list's first."""

    def __init__(self, env: Env) -> None:
        self.layers: list[Any] = [env]
        self._members: list[Any] = []
        while not self._members and not is_core(layer := self.layers[-1]):
            inner = inner_envs(layer)
            if len(inner) > 1 or in_other_processes(inner[0]):
                self._members = inner
            else:
                self.layers += inner
        self._first = None
        if self._members:
            first = self._members[0]
            self._first = _EnvSnapshot(local_stand_in(first) if in_other_processes(first) else first)
            _check_alike(self._members[1:], self._first.scenario)
        self.scenario: Scenario = self._first.scenario if self._first else layer.batch.scenario
        self._size = 0 if self._first else layer.batch.size
        self.width: int = self._first.width * len(self._members) if self._first else self._size
        self._snapshot = Snapshot(self.layers, links=self._members or [layer.batch])
        if not self._snapshot.is_copied:
            raise InputError(
                f"cannot copy the wrappers of this {type(env).__name__}, and evaluation never steps your own env. "
                "Pass an env whose wrappers can be pickled."
            )
        self.is_whole: bool = self._snapshot.is_whole and (self._first is None or self._first.is_whole)
        self.layers = self.layers + (self._first.layers if self._first else [])

    def restore(self, seed: Sequence[int], make_batch: BatchMaker) -> EnvCopy:
        if self._first is None:
            return EnvCopy(*self._snapshot.restore(seed, [make_batch(self.scenario, self._size)]))
        members = [self._first.restore([*seed, at + 1], make_batch) for at in range(len(self._members))]
        layers, generators = self._snapshot.restore(seed, [member.layers[0] for member in members])
        return EnvCopy(
            layers + members[0].layers, generators + [each for member in members for each in member.generators]
        )


def _check_alike(envs: Sequence[Any], scenario: Scenario) -> None:
    if any(differing_fields(chain(env)[-1].scenario, scenario) for env in envs):
        raise InputError(
            "the envs of this vector env have different scenarios. Pass one with the scenario to score on."
        )


class Stack:
    """A scenario, and a user's env as it was when the stack was made, if there is one.

    Attributes:
        originals: the layers of the user's own env, which is never stepped or changed.
        layers: those of a copy, to look at.
        width: the episodes that one copy plays at a time.
        is_whole: False if copies are known to share something with the original that can change.
    """

    def __init__(self, scenario: Scenario, snapshot: _EnvSnapshot | None = None) -> None:
        self.scenario = scenario
        self.control = control_of(scenario)
        self._snapshot = snapshot
        self.originals = snapshot.layers if snapshot else []
        self.layers = self.copy([0], Batch).layers if snapshot else []
        self.width = snapshot.width if snapshot else 1
        self.is_whole = snapshot is None or snapshot.is_whole

    @classmethod
    def of(cls, env: EnvLike, **fields: Any) -> Self:
        """Take an id of ours or of the user's, a `Scenario`, or an env of any library's kind."""
        if isinstance(env, str) and _is_users_id(env):
            return cls.of(gym.make(env, **fields))
        if not is_env(env):
            return cls(as_scenario(cast(Scenario | str, env), **fields))
        if fields:
            raise InputError(f"an env that is already made has its scenario; leave out {', '.join(fields)}")
        if isinstance(env, loaded("pettingzoo:AECEnv")):
            from pettingzoo.utils import aec_to_parallel

            env = aec_to_parallel(env)
        snapshot = _EnvSnapshot(local_stand_in(env) if in_other_processes(env) else cast(Env, env))
        stack = cls(snapshot.scenario, snapshot)
        stack._check_time_limits()
        stack._check_nodes_stay_apart()
        return stack

    def copy(self, seed: Sequence[int], make_batch: BatchMaker) -> EnvCopy:
        assert self._snapshot is not None
        return self._snapshot.restore(seed, make_batch)

    @property
    def wrappers(self) -> list[Any]:
        """Those that may change what a policy sees or does, outermost first. A subclass of our env counts as one."""
        return [layer for layer in self.layers if not is_passive(layer)]

    @property
    def observation_space(self) -> gym.Space[Any]:
        """Of one seat."""
        return self._space("observation_space") if self.wrappers else self.control.observation_space

    @property
    def action_space(self) -> gym.Space[Any]:
        return self._space("action_space") if self.wrappers else gym.spaces.Discrete(2)

    @property
    def has_node_axis(self) -> bool:
        """Whether the env gives obs[n, nodes, ...], and neither a row nor a dict's entry for each node."""
        return bool(self.control.seat_axis) and all(isinstance(layer, gym.vector.VectorEnv) for layer in self.layers)

    @property
    def normalisers(self) -> list[Any]:
        return [wrapper for wrapper in self.wrappers if "obs_rms" in vars(wrapper)]

    def new_filters(self) -> list[Filter] | None:
        return filters_for(self.wrappers, bool(self.control.seat_axis))

    def notes(self) -> list[str]:
        return [
            f"this env's {type(wrapper).__name__} has seen no observation, so it scales nothing. Pass the env that "
            "the policy was trained on, or load that env's statistics."
            for wrapper in self.normalisers
            if getattr(wrapper.obs_rms, "count", 1) < 1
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
        if self.has_node_axis and (self.layers[0].single_observation_space.shape or ())[:1] != self.control.seat_axis:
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


def cut_short(step: int, scenario: Scenario) -> InputError:
    return InputError(
        f"a wrapper or time limit cuts episodes short, after {step:,} of their {scenario.steps:,} steps, and a score "
        "needs whole ones. Evaluate without it, or set the scenario's horizon instead."
    )


def _is_users_id(name: str) -> bool:
    """Gymnasium reads `module:id` as an id that importing the module registers."""
    module, _, env_id = name.rpartition(":")
    return env_id not in registry.IDS and (env_id in gym.registry or module not in ("", "aoi_gym"))
