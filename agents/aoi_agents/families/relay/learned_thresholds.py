"""The least age at which a learned policy transmits, for each battery level. A run's report draws them."""

from collections.abc import Callable

import numpy as np

from aoi_gym import InputError, Scenario, UnavailableError
from aoi_gym.basics.arrays import Bools, Observations
from aoi_gym.basics.validation import Json
from aoi_gym.scoring.copying.snapshots import contents_of
from aoi_gym.scoring.evaluation import Player
from aoi_gym.scoring.playing.actors import actor_for
from aoi_gym.scoring.playing.frozen import FrozenPolicy, RolloutMode
from aoi_gym.scoring.randomness import own_global_generators
from aoi_gym.tasks.relay.scenario import as_scenario

Thresholds = list[float | None]  # from one packet in each battery on; None where it never transmits

_MOST_LEVELS = 40
_MOST_AGES = 10_000
_AGES_AT_ONCE = 128
_HAS_MEMORY = "it has a memory"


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


def to_store(policy: Player, played: RolloutMode) -> Json:
    """Return the thresholds of a user's policy, which is not stored itself, or why it has none."""
    if not isinstance(policy, FrozenPolicy):
        return {"lacking": "it is your own loop, which we cannot ask about states that we made up"}
    scenario = as_scenario(policy.scenario)
    try:
        with own_global_generators(0), policy.in_evaluation_mode():
            return {"ages": thresholds_of(_likelier_action(policy, played), scenario)}
    except UnavailableError as reason:
        return {"lacking": str(reason)}
    except Exception as error:  # a figure is not worth a run
        reason_given = str(error).partition("\n")[0] if isinstance(error, InputError) else repr(error)
        return {"lacking": f"it failed on a state that we made up ({reason_given})"}


def _likelier_action(policy: FrozenPolicy, played: RolloutMode) -> Callable[[Observations], Bools]:
    """Return whether it would rather transmit. That raises `UnavailableError` if an observation does not decide it."""
    env, step = policy.env, policy.scenario.steps // 2
    filters = env.new_filters()
    if filters is None or (filters and env.scenario.agent_axis):
        raise UnavailableError("we cannot put made-up states through its wrappers")
    if played is RolloutMode.PLAIN:
        raise UnavailableError("it was played one episode at a time, so it may have a memory")
    with policy.actors([0] * _AGES_AT_ONCE) as (source, *_):
        actor = actor_for(source.copy.value, env, True, [0])

    def answer(obs: Observations) -> Bools:
        seen = obs.copy()
        for each in () if actor.reads_past_wrappers else filters:
            seen = each(seen)
        if seen.size > obs.size:  # stacked frames
            raise UnavailableError(_HAS_MEMORY)
        if actor.is_agent or actor.mode == "sampled":
            return actor.probabilities(seen, step)[:, 1] > 0.5
        return actor.ask(seen, env.scenario.masks(obs) if actor.mask_name else None, step, len(obs)) == 1

    def sends(obs: Observations) -> Bools:
        actor.start([0] * len(obs))
        first = answer(obs)
        state = contents_of(source.copy).digest
        again = answer(obs[::-1])[::-1]
        # Scoring has probed any other kind of policy for a memory that it does not declare.
        if actor.has_state or (actor.is_agent and contents_of(source.copy).digest != state):
            raise UnavailableError(_HAS_MEMORY)
        if (first != again).any():
            raise UnavailableError("it draws its own actions. Report it as aoi_agents.Stochastic(probabilities)")
        return first

    return sends
