"""Playing policies on shared episodes."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.core import (
    FEW_EPISODES,
    Actions,
    DataWarning,
    Evaluation,
    InputError,
    episode_seeds,
    rests_on_few_episodes,
    whole_number,
)
from aoi_gym.energy import leaks
from aoi_gym.scoring.player import Player
from aoi_gym.scoring.policies import Policies
from aoi_gym.scoring.wrappers import EnvLike, Normalise, task_and_wrappers

_SILENT = "the policy got no update through in any episode: it never sends, or never when it can."


def evaluate(
    policy: Policies,
    env: EnvLike = "AoI/TwoHop-v0",
    episodes: int | Sequence[int] = 1000,
    seed: int = 0,
    *,
    deterministic: bool | None = None,
    validation: bool = False,
    batched: bool = True,
    **fields: Any,
) -> Evaluation:
    """Score a policy on test episodes that no training seed reaches. One `seed` gives all policies the same ones.

    We call your own object, with all episodes as one batch, as your loop over a vector env would. It is then asked
    again about some of those observations, and is refused unless it answers alike.

    Args:
        policy: a function or a torch module from obs[n, k] to actions[n], `Argmax(net)`, `Stochastic(net)`, a model
            with Stable-Baselines3's `predict()`, an `Agent`, or an `OwnLoop`. It may have the arguments `state`,
            `episode_start`, `action_mask` or `action_masks`, and `deterministic`. With `state`, it returns
            `(actions, state)`. Under per-node control it plays every node; or give a dict with a policy for each agent.
        env: an id, a `Scenario`, or the env that the policy was trained on: one of Gymnasium, PettingZoo or
            Stable-Baselines3. Frozen copies of its wrappers stand between the episodes and the policy.
        episodes: how many to play, or the seed of each.
        seed: picks the episodes, and seeds whatever the policy samples.
        deterministic: arg-max or sampled actions. By default arg-max, or a loaded run's own mode. False also declares
            a policy with a random generator of its own, and has it played unchecked.
        validation: play validation episodes instead. Tune on these, and keep the test episodes for the end.
        batched: False plays one episode at a time, which is far slower.
        fields: changes to an id's scenario, as for `gym.make`.

    Examples:
        >>> from aoi_gym import Scenario
        >>> scenario = Scenario.from_id("AoI/TwoHopDeadline-v0")
        >>> evaluate(lambda obs: scenario.view(obs).age > 1.05, scenario, episodes=10).ages.shape
        (10,)
    """
    if isinstance(episodes, list | tuple | range) and episodes:
        seeds = tuple(whole_number("each of the episodes' seeds", each, 0) for each in episodes)
    else:
        seeds = episode_seeds(episodes, seed, validation=validation)  # type: ignore[arg-type]
    task, wrappers = task_and_wrappers(env, **fields)
    player, envs = Player(policy, task, wrappers, deterministic), getattr(env, "num_envs", 1)
    if any(isinstance(twin, Normalise) and twin.count < envs + 1 for twin in wrappers.twins):
        raise InputError(
            "this env's normaliser has seen no observation beyond a reset's, so it cannot scale them. "
            "Pass the env that the policy was trained on, or load that env's statistics."
        )
    result = score(player, seeds, validation, batched=batched).evaluation
    if not validation and rests_on_few_episodes(result.costs):
        result = dataclasses.replace(result, notes=(*result.notes, FEW_EPISODES))
    for note in result.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return result


class Scored(NamedTuple):
    evaluation: Evaluation  # with its warnings as notes alone
    actions: Actions  # [steps, episodes] of the first ones, as many as were to be kept


def score(player: Player, seeds: Sequence[int], validation: bool, keep: int = 0, batched: bool = True) -> Scored:
    task = player.task
    of_leaks = [] if validation else leaks(player.exposures, task)
    (ages, costs, uses), actions = player.play(seeds, keep, batched)
    notes = [*ignored_mode(player), *of_leaks]
    if not validation and player.reading and np.allclose(ages, task.age_without_updates, rtol=1e-9, atol=0):
        notes.append(_SILENT)
    more = None if task.cost_is_age else costs, None if np.isnan(uses).all() else uses
    return Scored(Evaluation(task, ages, tuple(seeds), player.mode, tuple(notes), player.reading, *more), actions)


def ignored_mode(player: Player) -> list[str]:
    """Return a note if the policy has a mode of its own, and the other one was asked for."""
    if player.deterministic is False and player.mode == "argmax":
        return ["sampling was asked for, but the highest was played. To sample, write Stochastic(net, logits=True)."]
    if player.deterministic and player.mode != "argmax":
        return ["deterministic=True had no effect: the policy has no argument of that name, and was scored as it acts."]
    return []
