"""The Gymnasium env."""

from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.core import Batch, Bools, Observations, Task, as_task, whole_number
from aoi_gym.envs import rendering
from aoi_gym.envs.mixins import PlainSpec, RedrawsFuture


class AoIEnv(PlainSpec, RedrawsFuture, gym.Env[Observations, Any]):
    """Keep a destination's information fresh, on harvested energy. It plays any task that has one agent.

    This describes a `Scenario`. `SlottedNetwork` has its own actions and observations.

    ## Actions

    0 waits. With one source, 1 transmits; with several, k sends the update of source k. A transmit starts with the step
    if nothing is in flight and every node on its way holds a packet. It takes one packet from each and lands D later,
    when the age drops to D. Otherwise it is a wait, at no penalty. `action_masks()` tells which.

    ## Observation

    float32, in raw units. `scenario.view(obs)` gives them by name.

    | Entry | Meaning |
    |---|---|
    | one per node | packets in its battery |
    | age | time since the freshest delivered update was started; with several sources, one for each |
    | in flight | time until the update in flight lands, or 0 |
    | time left | only under `deadline` |
    | time of day | in hours, only for a trace with `time_of_day` |
    | one per bursty node | its switch, 0 or 1, only under `reveal` |

    ## Reward

    Minus the exact area under the age curve over the step; under the weighted ages, or their `cost`, if the task has
    those. The last step's info holds the score, `mean_cost`, and `mean_age`.

    ## Start and end

    The age starts at 0 and the batteries at `initial_energy`. The horizon ends the episode: as `terminated` under
    `deadline`, else as `truncated`.

    ## Arguments

    A task, or the fields of a `Scenario` as keywords, and `render_mode`: `"rgb_array"` or `"ansi"`.

    Examples:
        >>> env = gym.make("aoi_gym:AoI/TwoHop-v0", capacity=4)
        >>> env.reset(seed=0)
        (array([1., 1., 0., 0.], dtype=float32), {})
        >>> obs, reward, terminated, truncated, info = env.step(1)
        >>> seen = env.unwrapped.scenario.view(obs)
        >>> print(seen.age, seen.in_flight, round(reward, 6))
        0.1 0.15 -0.005
    """

    metadata = rendering.METADATA

    def __init__(self, scenario: Task | str | None = None, render_mode: str | None = None, **fields: Any) -> None:
        own_rewards = fields.pop("own_rewards", False)  # those of a lone agent are the team's
        self.scenario: Any = as_task(scenario, **fields)
        self.scenario.check_agents(are_several=False)
        self.scenario.checked_own_rewards(own_rewards)
        self.render_mode = render_mode
        self._renderer = rendering.renderer(render_mode)
        self.metadata = dict(self.metadata)  # Gymnasium's vector envs write into it
        self.observation_space = self.scenario.observation_space
        self.action_space = self.scenario.action_space
        # A single choice is looked up, which is quicker than a check. True is a key like 1, but names none of many.
        choices = range(0 if self.scenario.actions.shape else self.scenario.actions.width)
        self._actions = {each: np.array([each], np.int64) for each in choices if each != 1 or len(choices) == 2}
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
            actions = self.batch.scenario.actions.checked(action, ())[None]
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
        return rendering.render(self._renderer, self.batch)[0]
