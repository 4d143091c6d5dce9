"""Playing policies on shared episodes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Bools, Floats
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.errors import DataWarning, InputError
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.adapters import Adapter, ignored_mode
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.leaks import leaks
from aoi_gym.scoring.playing import play
from aoi_gym.scoring.policies import Mode, ScenarioAgent
from aoi_gym.scoring.statistics import Estimate, estimate
from aoi_gym.scoring.teams import agent_for
from aoi_gym.scoring.wrappers.stack import Stack
from aoi_gym.simulation.seeds import Stream, stream_seeds


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The scores of one policy.

    Attributes:
        scenario: where it played.
        ages: the mean age of each episode.
        episode_seeds: `env.reset(seed=...)` replays each episode.
        mode: `"argmax"` or `"sampled"` for a model with `predict()`, else `None`.
        notes: what a reader of this score should know, such as test data that the model was trained on.
    """

    scenario: Scenario
    ages: Floats
    episode_seeds: tuple[int, ...]
    mode: Mode | None = None
    notes: tuple[str, ...] = ()

    @property
    def mean_age(self) -> float:
        return float(self.ages.mean())

    @property
    def ci95(self) -> tuple[float, float]:
        """The 95% confidence interval (low, high) of the expected mean age."""
        return estimate(self.ages).ci95

    def __sub__(self, other: "Evaluation") -> Estimate:
        """Return the paired difference, episode by episode: far tighter than two intervals side by side.

        Warns with `DataWarning` if the two scenarios differ in more than what is observed.
        """
        if not isinstance(other, Evaluation):
            return NotImplemented
        if self.episode_seeds != other.episode_seeds:
            raise InputError("a paired difference needs the same episodes: evaluate both with one seed and count")
        if fields := differing_fields(self.scenario, other.scenario, observed=False):
            warnings.warn(
                f"these two scores are from different scenarios (they differ in {', '.join(fields)}), so their "
                "difference is not a regret. To compare policies, evaluate both on the same env.",
                DataWarning,
                stacklevel=2,
            )
        return estimate(self.ages - other.ages)

    def __repr__(self) -> str:
        (low, high) = self.ci95
        mode = f", mode={self.mode!r}" if self.mode else ""
        return (
            f"Evaluation(mean_age={self.mean_age:.4f}, ci95=({low:.4f}, {high:.4f}), episodes={len(self.ages)}{mode})"
        )


@env_or_scenario
def evaluate(
    policy: Any,
    env: Any = "AoI/TwoHop-v0",
    episodes: int | Sequence[int] = 1000,
    seed: int = 0,
    *,
    deterministic: bool | None = None,
    validation: bool = False,
    **fields: Any,
) -> Evaluation:
    """Score a policy on test episodes that no training seed reaches. One `seed` gives all policies the same ones.

    Args:
        policy: an `Agent`, anything with Stable-Baselines3's `predict()` (masked and recurrent models too), a torch
            module that returns two logits or Q-values, or a function from obs[n, k] float32 to actions[n].
            Under per-node control it plays every node; or give a dict with a policy for each agent.
        env: an id, a `Scenario`, or the env that the policy was trained on: a Gymnasium env or vector env, or a
            Stable-Baselines3 `VecEnv`. Frozen copies of its wrappers stand between the episodes and the policy.
        episodes: how many to play, or the seed of each.
        seed: picks the episodes, and seeds whatever the policy samples.
        deterministic: arg-max or sampled actions, for a model. By default arg-max, or a loaded run's own mode.
        validation: play validation episodes instead. Tune on these, and keep the test episodes for the end.
        fields: changes to an id's scenario, as for `gym.make`.

    >>> scenario = Scenario.from_id("AoI/TwoHopDeadline-v0")
    >>> evaluate(lambda obs: scenario.view(obs).age > 1.05, scenario, episodes=10).ages.shape
    (10,)
    """
    if isinstance(episodes, list | tuple | range) and episodes:
        seeds = tuple(whole_number("each of the episodes' seeds", each, 0) for each in episodes)
    else:
        seeds = episode_seeds(episodes, seed, validation=validation)  # type: ignore[arg-type]
    result, _ = score(policy, Stack.of(env, **fields), seeds, deterministic, validation)
    for note in result.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return result


def score(
    policy: Any, stack: Stack, seeds: Sequence[int], deterministic: bool | None, validation: bool, keep: int = 0
) -> tuple[Evaluation, Bools]:
    """Return the evaluation, with its warnings as notes alone, and actions[steps, keep] of the first episodes."""
    agent = agent_for(policy, stack.scenario, deterministic)
    if isinstance(agent, ScenarioAgent):  # it reads its scenario's own observations
        stack = Stack(stack.scenario)
    notes = stack.notes() + (agent.check_fit(stack) if isinstance(agent, Adapter) else [])
    notes += [] if validation else leaks(agent._exposures, stack.scenario)
    played = play(agent, stack, seeds, keep)
    notes += played.notes + ignored_mode(agent, deterministic)
    return Evaluation(stack.scenario, played.ages, tuple(seeds), agent.mode, tuple(notes)), played.actions


def episode_seeds(episodes: int = 1000, seed: int = 0, *, validation: bool = False) -> tuple[int, ...]:
    """Return the seeds with which `env.reset` starts the test episodes of `evaluate`, or its validation episodes."""
    stream = Stream.VALIDATION if validation else Stream.TEST
    if whole_number("episodes", episodes, 1) > limits.MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}, past the limit of {limits.MAX_EPISODES:,}")
    return stream_seeds(whole_number("seed", seed, 0), stream, int(episodes))
