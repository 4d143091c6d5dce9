"""Playing policies on shared episodes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Bools, Floats
from aoi_gym.basics.seeds import Stream, stream_seeds
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.errors import DataWarning, InputError
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.adapters import WrittenForOneError, ignored_mode
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.env_checks import way_through_env
from aoi_gym.scoring.leaks import leaks
from aoi_gym.scoring.playing import OutOfStepError, Played, Way, play
from aoi_gym.scoring.policies import Mode, Policies
from aoi_gym.scoring.policy_checks import NO_BATCH, verdict_on
from aoi_gym.scoring.randomness import own_global_generators
from aoi_gym.scoring.statistics import Estimate, estimate
from aoi_gym.scoring.teams import Team
from aoi_gym.scoring.wrappers.stack import EnvLike, Stack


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
    policy: Policies,
    env: EnvLike = "AoI/TwoHop-v0",
    episodes: int | Sequence[int] = 1000,
    seed: int = 0,
    *,
    deterministic: bool | None = None,
    validation: bool = False,
    **fields: Any,
) -> Evaluation:
    """Score a policy on test episodes that no training seed reaches. One `seed` gives all policies the same ones.

    The score is that of a plain loop: one episode at a time, through the env's wrappers and action mask, with networks
    in evaluation mode, running statistics frozen, and a fresh memory for each episode and node. We play copies in
    batches, check on your objects that this gives the same, and otherwise take a slower way or warn:

    - The policy is asked again about recorded steps, alone and out of order. That finds an undeclared memory, rows that
      mix, and one random draw for all rows.
    - The start of an episode is played through a whole copy of your env. That finds a wrapper that our batched version
      gets wrong, and a policy that reads its env.
    - A trial's best policy repeats its validation. That finds a copy that still reads live weights.

    The checks are samples, so a fault that seldom changes an action can pass them. We also warn if a Stable-Baselines3
    model seems to have lost its normaliser, or has met its test data.

    Normalising, stacking and flattening wrappers work on whole batches. Any other needs a copy of the env for each
    episode, which is far slower. If a vector env holds a list of envs, each episode gets a copy of the first, with that
    one's statistics. Wrappers that cut episodes short, or that change observations in other processes, are refused.

    Args:
        policy: an `Agent`, anything with Stable-Baselines3's `predict()` (masked and recurrent models too), a torch
            module that returns two logits, Q-values or chances, or a function from obs[n, k] float32 to actions[n].
            One with a memory returns `(answer, state)`, and gets the state back in its next call, under any name.
            Under per-node control it plays every node; or give a dict with a policy for each agent.
        env: an id, a `Scenario`, or the env that the policy was trained on: one of Gymnasium, PettingZoo or
            Stable-Baselines3. Frozen copies of its wrappers stand between the episodes and the policy.
        episodes: how many to play, or the seed of each.
        seed: picks the episodes, and seeds whatever the policy samples.
        deterministic: arg-max or sampled actions, for a model. By default arg-max, or a loaded run's own mode.
        validation: play validation episodes instead. Tune on these, and keep the test episodes for the end.
        fields: changes to an id's scenario, as for `gym.make`.

    Examples:
        >>> scenario = Scenario.from_id("AoI/TwoHopDeadline-v0")
        >>> evaluate(lambda obs: scenario.view(obs).age > 1.05, scenario, episodes=10).ages.shape
        (10,)
    """
    if isinstance(episodes, list | tuple | range) and episodes:
        seeds = tuple(whole_number("each of the episodes' seeds", each, 0) for each in episodes)
    else:
        seeds = episode_seeds(episodes, seed, validation=validation)  # type: ignore[arg-type]
    result, _ = score(Team(policy, Stack.of(env, **fields), deterministic), seeds, validation)
    for note in result.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return result


def score(team: Team, seeds: Sequence[int], validation: bool, keep: int = 0) -> tuple[Evaluation, Bools]:
    """Return the evaluation, with its warnings as notes alone, and actions[steps, keep] of the first episodes."""
    scenario = team.stack.scenario
    with own_global_generators(seeds[0]), team.in_evaluation_mode():
        played, doubts = _checked_play(team, seeds, keep)
    notes = [*team.notes, *([] if validation else leaks(team.exposures, scenario)), *doubts]
    notes += ignored_mode(played.mode, team.deterministic)
    return Evaluation(scenario, played.ages, tuple(seeds), played.mode, tuple(dict.fromkeys(notes))), played.actions


def _checked_play(team: Team, seeds: Sequence[int], keep: int) -> tuple[Played, list[str]]:
    """Play in the fastest way that agrees with the plain loop, and say what could not be made right."""
    way, notes = way_through_env(team, seeds)
    plain = Way(way.whole_envs, one_env=True, alone=True)
    try:
        played = play(team, seeds, way, keep)
    except OutOfStepError:
        return play(team, seeds, plain, keep), notes
    except InputError as error:
        if isinstance(error, WrittenForOneError) or team.is_ours or len(seeds) == 1:
            raise
        try:
            return play(team, seeds, plain, keep), [*notes, NO_BATCH]
        except InputError:
            raise error from None
    reads_env = way.one_env and any(member.is_linked for member in team.members)  # so it cannot be asked again
    verdicts = [] if reads_env else [verdict_on(*each) for each in played.transcripts.items()]
    notes += [note for verdict in verdicts for note in verdict.notes]
    return play(team, seeds, plain, keep) if any(verdict.alone for verdict in verdicts) else played, notes


def episode_seeds(episodes: int = 1000, seed: int = 0, *, validation: bool = False) -> tuple[int, ...]:
    """Return the seeds with which `env.reset` starts the test episodes of `evaluate`, or its validation episodes."""
    stream = Stream.VALIDATION if validation else Stream.TEST
    if whole_number("episodes", episodes, 1) > limits.MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}, past the limit of {limits.MAX_EPISODES:,}")
    return stream_seeds(whole_number("seed", seed, 0), stream, int(episodes))
