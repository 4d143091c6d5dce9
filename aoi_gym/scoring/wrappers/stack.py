"""What a policy is scored on: a scenario, and the wrappers between it and the policy."""

from dataclasses import dataclass
from typing import Any, Self

import gymnasium as gym

from aoi_gym import registry
from aoi_gym.env import AoIEnv
from aoi_gym.errors import InputError
from aoi_gym.per_node_envs import AoIParallelVectorEnv
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.scoring.wrappers.filters import Filter, by_rows, filters_for
from aoi_gym.scoring.wrappers.layers import PASSIVE, chain, frozen_copy, is_env, is_sb3, library_name
from aoi_gym.spaces import observation_space
from aoi_gym.vector_env import AoIVectorEnv

_OUR_ENVS = (AoIEnv, AoIVectorEnv, AoIParallelVectorEnv)
_PER_NODE_WRAPPERS = ("NormalizeObservation", "VecNormalize", "VecFrameStack")  # they keep the nodes apart
_PASSIVE_IN_PETTINGZOO = ("parallel_to_aec_wrapper", "aec_to_parallel_wrapper", "OrderEnforcingWrapper")


@dataclass(frozen=True)
class Stack:
    """`env` is a frozen copy of the user's, as it was when the stack was made; None if there is just the scenario."""

    scenario: Scenario
    env: Any = None

    @classmethod
    def of(cls, env: Any, **fields: Any) -> Self:
        """Take an id of ours or of the user's, a `Scenario`, or an env of any of the three kinds."""
        if isinstance(env, Stack):
            return cls(env.scenario, env.env)
        if isinstance(env, str) and _is_users_id(env):
            return cls.of(gym.make(env, **fields))
        if not is_env(env) and hasattr(env, "possible_agents"):
            return cls.of(_inside_pettingzoo_env(env), **fields)
        if not is_env(env):
            return cls(as_scenario(env, **fields))
        if fields:
            raise InputError(f"an env that is already made has its scenario; leave out {', '.join(fields)}")
        frozen = frozen_copy(env)
        stack = cls(chain(frozen)[-1].scenario, frozen)
        stack._check_per_node_wrappers()
        stack._check_time_limits()
        return stack

    @property
    def wrappers(self) -> list[Any]:
        """Those that may change what a policy sees or does, outermost first. A subclass of our env counts as one."""
        layers = [] if self.env is None else chain(self.env)
        return [each for each in layers if library_name(each) not in PASSIVE and type(each) not in _OUR_ENVS]

    @property
    def observation_space(self) -> gym.Space[Any]:
        """Under per-node control, one node's."""
        if not self.wrappers:
            return observation_space(self.scenario)
        space: Any = self._space("observation_space")
        has_nodes = self.scenario.is_per_node and not is_sb3(self.env)
        return gym.spaces.Box(space.low[0], space.high[0], dtype=space.dtype) if has_nodes else space

    @property
    def action_space(self) -> gym.Space[Any]:
        return self._space("action_space") if self.wrappers else gym.spaces.Discrete(2)

    @property
    def normalisers(self) -> list[Any]:
        return [wrapper for wrapper in self.wrappers if "obs_rms" in vars(wrapper)]

    def new_filters(self) -> list[Filter] | None:
        filters = filters_for(self.wrappers)
        return list(map(by_rows, filters)) if filters and self.scenario.is_per_node and is_sb3(self.env) else filters

    def notes(self) -> list[str]:
        return [
            f"this env's {type(wrapper).__name__} has seen no observation, so it scales nothing. Pass the env that "
            "the policy was trained on, or load that env's statistics."
            for wrapper in self.normalisers
            if getattr(wrapper.obs_rms, "count", 1) < 1
        ]

    def _space(self, name: str) -> gym.Space[Any]:
        return getattr(self.env, f"single_{name}" if isinstance(self.env, gym.vector.VectorEnv) else name)

    def _check_per_node_wrappers(self) -> None:
        for wrapper in self.wrappers if self.scenario.is_per_node else ():
            if library_name(wrapper) not in _PER_NODE_WRAPPERS:
                raise _cannot_see_through(wrapper)

    def _check_time_limits(self) -> None:
        """Behind other wrappers a step may be several of ours. Then a cut shows while playing."""
        for layer in chain(self.env) if self.new_filters() is not None else ():
            limit = vars(layer).get("_max_episode_steps") or vars(layer).get("max_episode_steps")
            if limit is not None and limit < self.scenario.steps:
                raise cut_short(limit, self.scenario)


def _inside_pettingzoo_env(env: Any) -> Scenario:
    """PettingZoo's conversions between its two interfaces change nothing that a policy sees."""
    while type(env).__module__.startswith("pettingzoo.") and type(env).__name__ in _PASSIVE_IN_PETTINGZOO:
        env = vars(env).get("env") or env.aec_env
    if type(env).__module__ != "aoi_gym.pettingzoo_env":
        raise _cannot_see_through(env)
    return env.scenario


def _cannot_see_through(wrapper: Any) -> InputError:
    return InputError(
        f"under per-node control, evaluation plays through {', '.join(_PER_NODE_WRAPPERS)}, but not through "
        f"{type(wrapper).__name__}. Pass the env without it, and let the policy transform its own observations."
    )


def cut_short(step: int, scenario: Scenario) -> InputError:
    return InputError(
        f"a wrapper or time limit cuts episodes short, after {step:,} of their {scenario.steps:,} steps, and a score "
        "needs whole ones. Evaluate without it, or set the scenario's horizon instead."
    )


def _is_users_id(name: str) -> bool:
    """Gymnasium reads `module:id` as an id that importing the module registers."""
    module, _, env_id = name.rpartition(":")
    return env_id not in registry.IDS and (env_id in gym.registry or module not in ("", "aoi_gym"))
