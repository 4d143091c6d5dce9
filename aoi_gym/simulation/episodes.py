"""Drawing an episode's energy. It depends on the seed, the episode's number and the node alone."""

from typing import NamedTuple, cast

import numpy as np

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import whole_number
from aoi_gym.energy.models import Arrivals, EnergyModel
from aoi_gym.energy.parsing import has_own_sample, is_built_in
from aoi_gym.energy.traces.trace import Trace
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.simulation.seeds import Stream, stream_of

_WEATHER = 2**31  # in place of a node's number, for the one generator that all traces share


class Episode(NamedTuple):
    harvests: list[Floats]  # sorted times for each node, without the initial energy
    start_hour: float  # the time of day at time 0, if the energy has one


def draw_episode(scenario: Scenario, seed: int, number: int) -> Episode:
    def window_start(trace: Trace) -> float:
        # A test or validation seed stands for one episode. What follows it is for training, like any other reset.
        stream = stream_of(seed) if number == 0 else Stream.TRAINING
        return trace.window_start(_generator(seed, number, _WEATHER), scenario.horizon, stream)

    harvests = []
    for node, model in enumerate(scenario.node_energy):
        if isinstance(model, Arrivals) and not has_own_sample(model):
            times = model.within(scenario.horizon)
        elif isinstance(model, Trace) and not has_own_sample(model):
            times = model.packets(window_start(model), scenario.horizon)
        else:
            times = cast(EnergyModel, model).sample(_generator(seed, number, node), scenario.horizon)
        harvests.append(times if is_built_in(model) else _checked(model, times, scenario.horizon))
    clock = scenario.clock
    return Episode(harvests, 0.0 if clock is None else clock.hour_at(window_start(clock)))


def episode_arrivals(scenario: Scenario | str, seed: int, episode: int = 0) -> list[Floats]:
    """Return each node's arrival times in the episode that `env.reset(seed=seed)` starts, or in a later one.

    The initial energy is included, as arrivals at time 0, so the result can go straight to `theory.solve_offline`.
    This is hindsight: a policy that reads it is an oracle.
    """
    scenario = as_scenario(scenario)
    harvests = draw_episode(scenario, whole_number("seed", seed, 0), whole_number("episode", episode, 0)).harvests
    return [
        np.concatenate([np.zeros(held), times])
        for held, times in zip(scenario.node_initial_energy, harvests, strict=True)
    ]


def _generator(seed: int, number: int, source: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(number, source))))


def _checked(model: object, sample: object, horizon: float) -> Floats:
    """The compiled step trusts its arrivals, so those of a user's model are checked here."""
    name = f"{type(model).__name__}.sample()"
    try:
        times = np.asarray(sample, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} should return an array of times, got {type(sample).__name__}") from None
    if times.ndim != 1:
        raise InputError(f"{name} should return a flat array of times, got shape {times.shape}")
    if not (times >= 0).all():
        raise InputError(f"{name} returned a negative or NaN time: {times[~(times >= 0)][0]}")
    times = np.sort(times[times <= horizon])
    if len(times) > limits.MAX_PACKETS:
        raise InputError(f"{name} returned {len(times):,} times, past the limit of {limits.MAX_PACKETS:,}")
    return times
