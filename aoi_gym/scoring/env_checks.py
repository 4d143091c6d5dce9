"""Does a fast way of playing show a policy what the user's own env would? We play the start of an episode to see."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.errors import InputError
from aoi_gym.scoring.playing import Table, Way, episodes_of
from aoi_gym.scoring.randomness import reseed, seed_global_generators
from aoi_gym.scoring.rows import Rows, are_close, take
from aoi_gym.scoring.teams import Team
from aoi_gym.scoring.wrappers.episodes import Copies, Episodes

_STEPS = 100
_WHOLE = Way(whole_envs=True)
_ONE_ENV = Way(whole_envs=True, one_env=True)
_SHARED = (
    "a wrapper keeps something outside itself, in a class or a global, that we cannot copy. So each episode starts "
    "from what the last one left there, and your own env may have changed. Keep it in the wrapper's own attributes."
)
_KEEPS_LEARNING = (
    "a wrapper keeps something past a reset, such as running statistics, and we could not freeze it. Each episode "
    "starts from the wrapper as it was handed in, and goes on changing it. Give it an attribute `training`, and have "
    "it learn only while that is true."
)


def way_through_env(team: Team, seeds: Sequence[int]) -> tuple[Way, list[str]]:
    """Return the fastest way that agrees with whole copies of the env, and what cannot be made right."""
    stack = team.stack
    if not stack.layers:
        return Way(), []
    own = seeds[: stack.width]
    way, notes = Way(), []
    whole = Copies(stack, own, None)
    expected = _start_of(whole, team, len(own))
    if stack.new_filters() is None or not are_close(_start_of(episodes_of(team, own, way), team, len(own)), expected):
        way = _WHOLE
        if not are_close(_start_of(Copies(stack, own, None), team, len(own)), expected):
            if not stack.is_whole:  # otherwise it is just noise that no seed of ours reaches
                way, notes = _ONE_ENV, [_SHARED]
        elif not stack.is_whole and not are_close(_start_beside_another(team, own), expected):
            way = _ONE_ENV
        elif not are_close(_start_of(whole, team, len(own)), expected):
            notes = [_KEEPS_LEARNING]
    if any(member.is_linked for member in team.members) and _reads_the_env(team, own):
        way = _ONE_ENV
    return way, notes


def _start_beside_another(team: Team, seeds: Sequence[int]) -> Rows:
    first = [*seeds, *[seeds[-1]] * (team.stack.width - len(seeds))]
    both = Copies(team.stack, first + [seed + 1 for seed in first], None)
    return _start_of(both, team, 2 * len(first), shown=len(seeds))


def _start_of(episodes: Episodes, team: Team, count: int, shown: int | None = None) -> Rows:
    """Return all that can be seen of the first steps, under actions and noise that are the same every time."""
    if isinstance(episodes, Copies):
        reseed(episodes.generators, 0)
    seed_global_generators(0)
    obs = episodes.reset()
    seen = []
    for step in range(_STEPS):
        seen.append(take((*obs, *episodes.raw_observations(), *episodes.masks()), slice(shown)))
        seed_global_generators(step)
        obs = episodes.step(_any_actions(team, step, count, len(obs)))
        if episodes.steps_done > team.stack.scenario.steps // 2:  # well before any autoreset
            break
    return tuple(seen)


def _any_actions(team: Team, step: int, count: int, seats: int) -> list[Any]:
    space = team.stack.action_space
    space.seed(step)
    return [np.stack([space.sample()] * count) for _ in range(seats)]


def _reads_the_env(team: Team, seeds: Sequence[int]) -> bool:
    """Whether a policy acts otherwise if the env that it refers to is the one that is being stepped."""
    linked, apart = (Table(team, Copies(team.stack, seeds, None), seeds, way) for way in (_ONE_ENV, _WHOLE))
    for step in range(min(_STEPS, team.stack.scenario.steps // 2 + 1)):
        seed_global_generators(step)
        expected = linked.actions()
        seed_global_generators(step)
        try:
            if not are_close(tuple(apart.actions()), tuple(expected)):
                return True
        except InputError:
            return True
        for table in (linked, apart):
            seed_global_generators(step)
            table.step(expected)
    return False
