"""The Gymnasium env."""

from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Bools, Observations
from aoi_gym.basics.ownership import trusted
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.core import spaces
from aoi_gym.core.batch import Batch
from aoi_gym.core.specs import PlainSpec
from aoi_gym.tasks.relay.control import dynamics_for_env
from aoi_gym.tasks.relay.futures import RedrawsFuture
from aoi_gym.tasks.relay.rendering import frames
from aoi_gym.tasks.relay.scenario import Scenario, as_scenario


@trusted
class AoIEnv(PlainSpec, RedrawsFuture, gym.Env[Observations, Any]):
    """Keep a destination's information fresh, through relays, on harvested energy.

    ## Actions

    `Discrete(2)`: 0 waits, 1 transmits. A transmit starts with the step if nothing is in flight and every node holds
    a packet; it takes one packet from each and lands D later, when the age drops to D. Otherwise it is a wait, at no
    penalty. `action_masks()` tells which.

    ## Observation

    float32, in raw units. `scenario.view(obs)` gives them by name.

    | Entry | Meaning |
    |---|---|
    | one per node | packets in its battery |
    | age | time since the freshest delivered update was started |
    | in flight | time until the update in flight lands, or 0 |
    | time left | only under `deadline` |
    | time of day | in hours, only for a trace with `time_of_day` |
    | one per bursty node | its switch, 0 or 1, only under `reveal` |

    ## Reward

    Minus the exact area under the age curve over the step. The last step's info holds the score, `mean_age`.

    ## Start and end

    The age starts at 0 and the batteries at `initial_energy`. The horizon ends the episode: as `terminated` under
    `deadline`, else as `truncated`.

    ## Arguments

    A `Scenario`, or its fields as keywords, and `render_mode`: `"rgb_array"` or `"ansi"`.

    Examples:
        >>> env = gym.make("aoi_gym:AoI/TwoHop-v0", capacity=4)
        >>> env.reset(seed=0)
        (array([1., 1., 0., 0.], dtype=float32), {})
        >>> obs, reward, terminated, truncated, info = env.step(1)
        >>> seen = env.unwrapped.scenario.view(obs)
        >>> print(seen.age, seen.in_flight, round(reward, 6))
        0.1 0.15 -0.005
    """

    metadata = frames.METADATA

    @env_or_scenario
    def __init__(self, scenario: Scenario | str | None = None, render_mode: str | None = None, **fields: Any) -> None:
        self.scenario = as_scenario(scenario, **fields)
        dynamics = dynamics_for_env(self.scenario, has_agent_axis=False)
        self.render_mode = render_mode
        self._renderer = frames.renderer(render_mode)
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it
        self.observation_space = dynamics.observation_space
        self.action_space = dynamics.action_space
        self._actions = {action: np.array([action], np.int64) for action in range(dynamics.actions.width)}
        if dynamics.actions.width > len(spaces.Action):  # True is a key like 1, but names no source
            del self._actions[1]
        self.batch = Batch(self.scenario, 1)
        self._blocked: str | None = "call reset() before step()"

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=None if seed is None else whole_number("seed", seed, 0))
        obs = self.batch.start_all([seed])
        self._blocked = None
        if self._renderer:
            self._renderer.note(self.batch)
        return obs[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self._blocked:
            raise gym.error.ResetNeeded(self._blocked)
        try:
            actions = self._actions[action]
        except (KeyError, TypeError):
            actions = self.batch.dynamics.actions.checked(action, ()).reshape(1)
        obs, rewards, ended = self.batch.step(actions)
        if self._renderer:
            self._renderer.note(self.batch)
        if not ended:
            return obs[0], rewards.item(), False, False, {}
        self._blocked = "the episode has ended: call reset() before the next step()"
        deadline = self.scenario.deadline
        info = {name: score.item() for name, score in self.batch.scores().items()}
        return obs[0], rewards.item(), deadline, not deadline, info

    def action_masks(self) -> Bools:
        """Return whether each action would have its effect now. A wait always does."""
        return self.batch.masks()[0]

    def render(self) -> Any:
        return frames.render(self._renderer, self.batch)[0]
