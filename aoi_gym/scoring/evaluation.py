"""Playing policies on shared episodes."""

import contextlib
import dataclasses
import html
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Actions, Floats
from aoi_gym.basics.digits import number
from aoi_gym.basics.seeds import Stream, stream_seeds
from aoi_gym.basics.statistics import FEW_EPISODES, Estimate, estimate, rests_on_few_episodes
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.core.task import Task
from aoi_gym.energy.traces.leaks import leaks
from aoi_gym.errors import DataWarning, InputError
from aoi_gym.scoring.checking.checks import Verdict, play, play_checked
from aoi_gym.scoring.checking.env_checks import ignored_rewards
from aoi_gym.scoring.checking.symptoms import EPISODES_REPLAYED, symptoms
from aoi_gym.scoring.playing.actors import ignored_mode
from aoi_gym.scoring.playing.evaluation_env import EnvLike, EvaluationEnv
from aoi_gym.scoring.playing.frozen import FrozenPolicy, RolloutMode
from aoi_gym.scoring.playing.own_loop import LoopPlayer
from aoi_gym.scoring.policies import Mode, OwnLoop, Policies, refusals_with_remedy, with_remedy
from aoi_gym.scoring.randomness import own_global_generators

PLAIN_LOOP = Verdict(RolloutMode.PLAIN)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The scores of one policy. It shows as a small table, with `print` and in a notebook.

    Attributes:
        scenario: where it played.
        ages: the mean age of each episode.
        episode_seeds: `env.reset(seed=...)` replays each episode.
        mode: `"argmax"` or `"sampled"` for a model with `predict()`, else `None`.
        notes: what a reader of this score should know, such as test data that the model was trained on.
        reading: what we took the policy and its wrappers for, in one sentence. It is no warning.
    """

    scenario: Task
    ages: Floats
    episode_seeds: tuple[int, ...]
    mode: Mode | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    _costs: Floats | None = None

    @property
    def costs(self) -> Floats:
        """The mean cost of each episode, which is its mean age unless the task has another cost."""
        return self.ages if self._costs is None else self._costs

    @property
    def mean_cost(self) -> float:
        return float(self.costs.mean())

    @property
    def mean_age(self) -> float:
        return float(self.ages.mean())

    @property
    def ci95(self) -> tuple[float, float]:
        """The 95% confidence interval (low, high) of the expected `mean_cost`."""
        return estimate(self.costs).ci95

    def __sub__(self, other: "Evaluation") -> Estimate:
        """Return the paired difference, episode by episode: far tighter than two intervals side by side.

        Warns with `DataWarning` if the two scenarios differ in more than what is observed.
        """
        if not isinstance(other, Evaluation):
            return NotImplemented
        if self.episode_seeds != other.episode_seeds:
            raise InputError("a paired difference needs the same episodes: evaluate both with one seed and count")
        if fields := self.scenario.fingerprint.differences(other.scenario.fingerprint, observed=False):
            warnings.warn(
                f"these two scores are from different scenarios (they differ in {', '.join(fields)}), so their "
                "difference is not a regret. To compare policies, evaluate both on the same env.",
                DataWarning,
                stacklevel=2,
            )
        return estimate(self.costs - other.costs)

    def _spelled(self) -> list[str]:
        """Return the mean cost and the ends of its interval."""
        score = estimate(self.costs)
        return [number(each, score.margin) for each in (score.mean, *score.ci95)]

    def _rows(self) -> dict[str, str]:
        mean, low, high = self._spelled()
        is_age = self.mean_cost == self.mean_age
        rows = {
            "Mean age" if is_age else "Mean cost": mean,
            "95% interval": f"{low} to {high}" if len(self.ages) > 1 else "",
            "Its mean age": "" if is_age else number(self.mean_age),
            "Episodes": f"{len(self.ages):,}",
            "Actions": self.mode or "",
            "Read as": self.reading,
            "Warning": " ".join(self.notes),
        }
        return {name: text for name, text in rows.items() if text}

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._rows().items())

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(row.format(name, html.escape(text)) for name, text in self._rows().items())
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'

    def __repr__(self) -> str:
        mean, low, high = self._spelled()
        mode = f", mode={self.mode!r}" if self.mode else ""
        means = mean if self.mean_cost == self.mean_age else f"{number(self.mean_age)}, mean_cost={mean}"
        return f"Evaluation(mean_age={means}, ci95=({low}, {high}), episodes={len(self.ages)}{mode})"


@env_or_scenario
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

    An `OwnLoop` is scored as it plays, and the rest of this is for other policies.

    A score is what a plain loop gives: one episode at a time, each with a fresh copy of the policy and the env, through
    the env's wrappers and action mask, with networks in evaluation mode, normalisers frozen and independent noise.
    `batched=False` runs that loop and nothing else. By default we play all episodes at once, where that gives the same:

    - The first episodes are also played by the plain loop, to their ends. If they differ, the plain loop plays all.
    - The plain loop also plays a policy that changes when it is called, or that reads its env. The same goes for one
      whose answer for an episode depends on the other episodes in the batch, or that draws one number for them all.
    - A policy that reads some other env, which stands still, gets a warning.
    - What we had to guess about the policy is said in the result's `reading`.

    We also warn if a Stable-Baselines3 model seems to have lost its normaliser, or has met its test data, and if a
    wrapper changes the rewards, which no score heeds.

    Normalising, stacking and flattening wrappers work on whole batches. Any other needs a copy of the env for each
    episode, which is far slower. If a vector env holds a list of envs, each episode gets a copy of the first, with that
    one's statistics. Wrappers that cut episodes short, or that change observations in other processes, are refused.

    Args:
        policy: an `OwnLoop`, an `Agent`, anything with Stable-Baselines3's `predict()` (masked and recurrent models
            too), a torch module that returns a logit, Q-value or probability per action, or a function from obs[n, k]
            to actions[n]. One with a memory returns `(answer, state)`, and gets the state back in an argument that
            defaults to None. An argument `action_mask` or `action_masks` gets the action masks.
            Under per-node control it plays every node; or give a dict with a policy for each agent.
        env: an id, a `Scenario`, or the env that the policy was trained on: one of Gymnasium, PettingZoo or
            Stable-Baselines3. Frozen copies of its wrappers stand between the episodes and the policy.
        episodes: how many to play, or the seed of each.
        seed: picks the episodes, and seeds whatever the policy samples.
        deterministic: arg-max or sampled actions, for a model. By default arg-max, or a loaded run's own mode.
        validation: play validation episodes instead. Tune on these, and keep the test episodes for the end.
        batched: False plays every episode by the plain loop, which is far slower.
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
    played_on = EvaluationEnv.of(env, **fields)
    player = player_for(policy, played_on, deterministic)
    result = score(player, seeds, validation, verdict=None if batched else PLAIN_LOOP).evaluation
    if batched:  # otherwise nothing but the plain loop is to run
        with own_global_generators(seeds[0]), contextlib.suppress(InputError, TypeError, ValueError):
            result = dataclasses.replace(result, notes=(*result.notes, *ignored_rewards(played_on, seeds)))
    if not validation and rests_on_few_episodes(result.costs):
        result = dataclasses.replace(result, notes=(*result.notes, FEW_EPISODES))
    for note in result.notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return result


class Scored(NamedTuple):
    evaluation: Evaluation  # with its warnings as notes alone
    actions: Actions  # [steps, episodes] of the first ones, as many as were to be kept
    verdict: Verdict


Player = FrozenPolicy | LoopPlayer


def player_for(policy: Policies, env: EvaluationEnv, deterministic: bool | None, keep: bool = False) -> Player:
    if isinstance(policy, OwnLoop):
        return LoopPlayer(policy, env, deterministic)
    with refusals_with_remedy():
        return FrozenPolicy(policy, env, deterministic, keep)


def score(
    player: Player, seeds: Sequence[int], validation: bool, keep: int = 0, verdict: Verdict | None = None
) -> Scored:
    """A `verdict` says how to play. Without one, the checks decide."""
    with own_global_generators(seeds[0]):
        if isinstance(player, LoopPlayer):
            verdict = verdict or Verdict(RolloutMode.BATCH)
            ages, costs, actions = player.play(seeds, keep, one_at_a_time=verdict.mode is RolloutMode.PLAIN)
            own_costs = None if player.scenario.cost is None else costs
            played = Evaluation(player.scenario, ages, tuple(seeds), reading=player.reading, _costs=own_costs)
        else:
            played, actions, verdict = _score_copies(player, seeds, validation, keep, verdict)
    notes = [*played.notes, *([] if validation else leaks(player.exposures, player.scenario))]
    notes += ignored_mode(played.mode, player.deterministic)
    return Scored(dataclasses.replace(played, notes=tuple(dict.fromkeys(notes))), actions, verdict)


def _score_copies(
    policy: FrozenPolicy, seeds: Sequence[int], validation: bool, keep: int, verdict: Verdict | None
) -> Scored:
    is_examined = not validation and not policy.is_trusted
    kept = max(keep, EPISODES_REPLAYED) if is_examined else keep
    with policy.in_evaluation_mode(), contextlib.nullcontext() if policy.is_trusted else refusals_with_remedy():
        if verdict is None:
            rollout, verdict = play_checked(policy, seeds, kept)
        else:
            rollout = play(policy, seeds, verdict, kept)
    notes = [*policy.notes, *verdict.notes, *rollout.notes]
    if policy.idle_reads:
        notes.append(
            f"the policy reads {', '.join(policy.idle_reads)} from an env that is not being played, and stands still. "
            "So this score is probably wrong. Pass that env to be scored on, and have the policy hold it in a closure "
            "or an attribute; or read the observation, with scenario.view(obs)."
        )
    if is_examined:
        notes += symptoms(policy, seeds, rollout)
    facts = rollout.mode, tuple(map(with_remedy, notes)), rollout.reading, rollout.costs
    return Scored(Evaluation(policy.scenario, rollout.ages, tuple(seeds), *facts), rollout.actions[:, :keep], verdict)


def episode_seeds(episodes: int = 1000, seed: int = 0, *, validation: bool = False) -> tuple[int, ...]:
    """Return the seeds with which `env.reset` starts the test episodes of `evaluate`, or its validation episodes."""
    stream = Stream.VALIDATION if validation else Stream.TEST
    if whole_number("episodes", episodes, 1) > limits.MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}, past the limit of {limits.MAX_EPISODES:,}")
    return stream_seeds(whole_number("seed", seed, 0), stream, int(episodes))
