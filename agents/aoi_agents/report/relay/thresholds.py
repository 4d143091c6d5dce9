"""The least age at which a learned policy transmits, for each battery level. A run's report draws them."""

from collections.abc import Callable

import numpy as np

from aoi_gym import InputError, Scenario, UnavailableError
from aoi_gym.core import Bools, Json, Observations
from aoi_gym.relay import as_scenario
from aoi_gym.scoring import Player, Wrappers, depends_on_the_observation_alone

Thresholds = list[float | None]  # from one packet in each battery on; None where it never transmits

_MOST_LEVELS = 40
_MOST_AGES = 10_000
_AGES_AT_ONCE = 128


def thresholds_of(sends: Callable[[Observations], Bools], scenario: Scenario) -> Thresholds:
    """Ask about a free link, halfway through an episode."""
    levels = min(_MOST_LEVELS, *(capacity or _MOST_LEVELS for capacity in scenario.node_capacity))
    return [_threshold_at(level, sends, scenario) for level in range(1, levels + 1)]


def _threshold_at(level: int, sends: Callable[[Observations], Bools], scenario: Scenario) -> float | None:
    least = scenario.grid.flight_steps
    for first in range(least, least + min(scenario.steps, _MOST_AGES), _AGES_AT_ONCE):
        ages = np.arange(first, min(first + _AGES_AT_ONCE, least + scenario.steps)) * scenario.dt
        entries = {
            "batteries": level,
            "age": ages,
            "in_flight": 0.0,
            "time_left": scenario.horizon - scenario.steps // 2 * scenario.dt,
            "time_of_day": 12.0,
            "switches": 1.0,
            # Where nodes are agents: the source, whose last update has gone all the way.
            "battery": level,
            "held_age": 0.0,
            "sent_age": ages,
            "held_ages": ages[:, None],
            "sent_ages": ages[:, None],
        }
        if (answers := sends(scenario.layout.build(len(ages), entries))).any():
            return float(ages[answers.argmax()])
    return None


def to_store(player: Player) -> Json:
    """Return the thresholds of a user's policy that has just been tested, or why it has none."""
    task = as_scenario(player.task)
    if not player.actors:
        return {"lacking": "it is your own loop, which we cannot ask about states that we made up"}
    if not depends_on_the_observation_alone(player) or (player.wrappers and task.agent_axis):
        return {"lacking": "it has a memory, or wrappers through which we cannot put states that we made up"}
    likelier = Player(player, task, Wrappers(), deterministic=True)

    def sends(obs: Observations) -> Bools:
        return likelier.probabilities(obs, task.steps // 2)[:, 1] > 0.5

    try:
        with likelier.asking():
            likelier.actors[0].start([0] * _AGES_AT_ONCE)
            ages = thresholds_of(sends, task)
            if likelier.actors[0].is_agent and thresholds_of(sends, task) != ages:
                return {"lacking": "it has a memory"}
        return {"ages": ages}
    except UnavailableError:
        return {"lacking": "it has a memory, or draws its own actions. If it samples, report it under Stochastic"}
    except InputError as error:  # a figure is not worth a run
        return {"lacking": f"it failed on a state that we made up ({str(error).splitlines()[0]})"}
