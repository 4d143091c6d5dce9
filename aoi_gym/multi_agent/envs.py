"""The envs in which every node decides for itself: making the PettingZoo env, and the batched form."""

from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from aoi_gym import registry
from aoi_gym.basics.arrays import Observations
from aoi_gym.basics.ownership import trusted
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.tasks.relay.control import PerNodeDynamics, dynamics_of
from aoi_gym.tasks.relay.scenario import Scenario, as_scenario
from aoi_gym.vector_env import AoIVectorEnv

if TYPE_CHECKING:
    from aoi_gym.multi_agent.pettingzoo_env import AoIParallelEnv

_VECTOR_OPTIONS = ("autoreset_mode", "render_mode", "max_episode_steps")


@trusted
class AoIParallelVectorEnv(AoIVectorEnv):
    """A Gymnasium vector env with an axis of nodes: obs[n, nodes, k] and actions[n, nodes], but rewards[n]."""

    _has_agent_axis = True

    @property
    def possible_agents(self) -> list[str]:
        """In the order of the axis of nodes."""
        return list(self.scenario.agents)

    @property
    def state_space(self) -> gym.Space[Any]:
        """Of one env."""
        return PerNodeDynamics(self.scenario).state_space

    def state(self) -> Observations:
        """Return the whole state[n, m], for a central critic."""
        return self.batch.whole_state()

    def _single_spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        observation, action = super()._single_spaces()
        return batch_space(observation, self.scenario.nodes), batch_space(action, self.scenario.nodes)


@env_or_scenario
def parallel_env(
    env: Scenario | str = registry.DEFAULT_PER_NODE_ID, render_mode: str | None = None, **fields: Any
) -> "AoIParallelEnv":
    """Return a PettingZoo `ParallelEnv` for an id or a `Scenario` with per-node control, with some fields changed.

    Examples:
        >>> env = parallel_env("AoI/TwoAgent-v0", capacity=4)
        >>> env.reset(seed=0)[0]["relay"]
        array([1., 0., 0., 0.], dtype=float32)
    """
    from aoi_gym.multi_agent.pettingzoo_env import AoIParallelEnv  # nobody else should wait for PettingZoo's import

    return AoIParallelEnv(_changed(env, fields), render_mode)


@env_or_scenario
def parallel_vector_env(
    env: Scenario | str = registry.DEFAULT_PER_NODE_ID, num_envs: int = 1, **keywords: Any
) -> AoIParallelVectorEnv:
    """Return `num_envs` such envs behind one compiled step. It takes the keywords of `gym.make_vec`.

    Examples:
        >>> parallel_vector_env("AoI/TwoAgent-v0", num_envs=64).reset(seed=0)[0].shape
        (64, 2, 4)
    """
    options = _take_options(keywords)
    return AoIParallelVectorEnv(_changed(env, keywords), num_envs, **options)


def vector_env_of(env: Scenario | str, num_envs: int, **keywords: Any) -> AoIVectorEnv:
    """Return the vector env of either control."""
    options = _take_options(keywords)
    return cast(AoIVectorEnv, dynamics_of(as_scenario(env, **keywords)).make_vector_env(num_envs, **options))


def _take_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove and return those that are the vector env's own. The rest are fields of the scenario."""
    return {name: keywords.pop(name) for name in _VECTOR_OPTIONS if name in keywords}


def _changed(env: Scenario | str, fields: dict[str, Any]) -> Scenario:
    return env.model_copy(update=fields) if isinstance(env, Scenario) and fields else as_scenario(env, **fields)
