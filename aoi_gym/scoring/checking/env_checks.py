"""Does a fast mode show a policy what the user's own env would? We play the start of an episode to see."""

from collections.abc import Sequence

import numpy as np

from aoi_gym.scoring.playing.episodes import EnvCopies, Episodes, OneBatch
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv
from aoi_gym.scoring.playing.frozen import RolloutMode
from aoi_gym.scoring.randomness import reseed, seed_global_generators
from aoi_gym.scoring.rows import Rows, are_close, take

_STEPS = 100
_SHARED = (
    "a wrapper changes something that we cannot copy for each episode: in a class, a global or an array of over 1 MB. "
    "So each episode starts from what the last one left there, and your own env may have changed."
)
_KEEPS_LEARNING = (
    "a wrapper keeps something past a reset, such as running statistics, and we could not freeze it. Each episode "
    "starts from the wrapper as it was handed in, and goes on changing it. Give it an attribute `training`, and have "
    "it learn only while that is true."
)
_REWARDS = (
    "a wrapper changes the rewards, and the score ignores that. To be scored on a penalty or a deadline, give the "
    "scenario a cost, such as cost={'kind': 'violation', 'limit': 1.5}."
)


def fastest_mode_for(env: EvaluationEnv, seeds: Sequence[int]) -> tuple[RolloutMode, list[str]]:
    """Return the fastest mode that begins as whole copies of the env do, and what cannot be made right."""
    if not env.layers:
        return RolloutMode.BATCH, []
    own = _for_one_copy(env, seeds)

    def begins_alike(episodes: Episodes) -> bool:
        return are_close(_start_of(episodes, env), expected)

    expected = _start_of(used := EnvCopies(env, own, None), env)
    if (filters := env.new_filters()) is not None and begins_alike(OneBatch(env, own, None, filters)):
        return RolloutMode.BATCH, []
    if not begins_alike(EnvCopies(env, own, None)):
        if not env.copies_may_share:  # then it is just noise that no seed of ours reaches
            return RolloutMode.ENV_COPIES, []
        return RolloutMode.PLAIN, [_SHARED]
    if env.copies_may_share and not begins_alike(EnvCopies(env, own + [seed + 1 for seed in own], None)):
        return RolloutMode.PLAIN, []
    return RolloutMode.ENV_COPIES, [] if begins_alike(used) else [_KEEPS_LEARNING]


def ignored_rewards(env: EvaluationEnv, seeds: Sequence[int]) -> list[str]:
    """Return a warning if a wrapper changes the rewards. A normaliser may scale them, which changes no task."""
    if len(env.layers) <= 1 and not env.wrappers:
        return []
    episodes = EnvCopies(env, _for_one_copy(env, seeds), None)
    normalisers = [layer for layer in episodes.first_copy.value if {"return_rms", "ret_rms"} & vars(layer).keys()]
    for layer in normalisers:
        vars(layer)["norm_reward"] = False  # Stable-Baselines3's would also clip them
    episodes.reset()
    space = env.action_space
    rewards: list[tuple[float, float]] = []
    space.seed(0)
    while episodes.steps_done < env.scenario.steps // 2 and len(rewards) < 3 * _STEPS:
        action = space.sample() if len(rewards) % _STEPS < _STEPS // 2 else 0 * space.sample()  # so that ages grow too
        episodes.step([np.stack([action] * episodes.count) for _ in episodes.obs])
        rewards.append(episodes.first_rewards())
    given, ours = np.reshape(rewards, (-1, 2)).T
    scale = given.sum() / ours[-1] if normalisers and ours.any() else 1.0
    return [] if scale > 0 and np.allclose(given.cumsum(), scale * ours, rtol=1e-4) else [_REWARDS]


def _for_one_copy(env: EvaluationEnv, seeds: Sequence[int]) -> list[int]:
    """Return as many seeds as one copy of the env plays at a time. If they are too few, the last is repeated."""
    return [*seeds, *[seeds[-1]] * env.width][: env.width]


def _start_of(episodes: Episodes, env: EvaluationEnv) -> Rows:
    """Return all that the first copy shows of its first steps, under actions and noise that are always the same."""
    if isinstance(episodes, EnvCopies):
        reseed(episodes.generators, 0)
    seed_global_generators(0)
    episodes.reset()
    space = env.action_space
    seen = []
    for step in range(_STEPS):
        seen.append(take((*episodes.obs, *episodes.raw_observations(), *episodes.masks()), slice(env.width)))
        seed_global_generators(step)
        space.seed(step)
        episodes.step([np.stack([space.sample()] * episodes.count) for _ in episodes.obs])
        if episodes.steps_done > env.scenario.steps // 2:  # well before any autoreset
            break
    return tuple(seen)
