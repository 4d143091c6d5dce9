"""The envs with several agents: making the PettingZoo env, and the batched form."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from aoi_gym.core import Observations, Task, as_task, registry
from aoi_gym.envs.vector import AoIVectorEnv

if TYPE_CHECKING:
    from aoi_gym.envs.parallel import AoIParallelEnv

_VECTOR_OPTIONS = ("autoreset_mode", "render_mode", "max_episode_steps", "own_rewards")


class AoIParallelVectorEnv(AoIVectorEnv):
    """A Gymnasium vector env with an axis of agents: obs[n, agents, k] and actions[n, agents].

    It gives the team's rewards[n], or with `own_rewards` each agent's own term of those, [n, agents].
    """

    _has_agent_axis = True

    @property
    def possible_agents(self) -> list[str]:
        """In the order of the axis of agents."""
        return list(self.scenario.agents)

    @property
    def state_space(self) -> gym.Space[Any]:
        """Of one env."""
        return self.batch.simulator.state_space

    def state(self) -> Observations:
        """Return the whole state[n, m], for a central critic."""
        return self.batch.simulator.whole_state()

    def _single_spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        observation, action = super()._single_spaces()
        return batch_space(observation, self.scenario.num_agents), batch_space(action, self.scenario.num_agents)


def parallel_env(
    env: Task | str = registry.DEFAULT_PER_NODE_ID,
    render_mode: str | None = None,
    *,
    own_rewards: bool = False,
    **fields: Any,
) -> "AoIParallelEnv":
    """Return a PettingZoo `ParallelEnv` for an id or a task with several agents, with some fields changed.

    All get the team's reward. With `own_rewards`, each source of a `SlottedNetwork` gets its own term of that instead.

    Examples:
        >>> env = parallel_env("AoI/TwoAgent-v0", capacity=4)
        >>> env.reset(seed=0)[0]["relay"]
        array([1., 0., 0., 0.], dtype=float32)
    """
    from aoi_gym.envs.parallel import AoIParallelEnv  # nobody else should wait for PettingZoo's import

    return AoIParallelEnv(_changed(env, fields), render_mode, own_rewards)


def parallel_vector_env(
    env: Task | str = registry.DEFAULT_PER_NODE_ID, num_envs: int = 1, **keywords: Any
) -> AoIParallelVectorEnv:
    """Return `num_envs` such envs behind one compiled step. It takes the keywords of `gym.make_vec`.

    With `own_rewards=True`, its rewards have an axis of agents too.

    Examples:
        >>> parallel_vector_env("AoI/TwoAgent-v0", num_envs=64).reset(seed=0)[0].shape
        (64, 2, 4)
    """
    options = _take_options(keywords)
    return AoIParallelVectorEnv(_changed(env, keywords), num_envs, **options)


def single_env_of(task: Task, **options: Any) -> Any:
    """Return a Gymnasium env, or for several agents a PettingZoo one."""
    return parallel_env(task, **options) if task.agent_axis else gym.make(registry.DEFAULT_ID, scenario=task, **options)


def vector_env_of(env: Task | str, num_envs: int, **keywords: Any) -> AoIVectorEnv:
    """Return the vector env for one agent or for several."""
    options = _take_options(keywords)
    task = as_task(env, **keywords)
    return (AoIParallelVectorEnv if task.agent_axis else AoIVectorEnv)(task, num_envs, **options)


def _take_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove and return those that are the vector env's own. The rest are fields of the scenario."""
    return {name: keywords.pop(name) for name in _VECTOR_OPTIONS if name in keywords}


def _changed(env: Task | str, fields: dict[str, Any]) -> Task:
    return env.model_copy(update=fields) if isinstance(env, Task) and fields else as_task(env, **fields)
