"""A policy for the exact methods: read as `evaluate` reads it, and held to a brief simulation."""

import numbers
import warnings
from collections.abc import Sequence

import numpy as np

from aoi_gym.basics.arrays import Actions, Floats, Observations
from aoi_gym.basics.digits import number, with_margin
from aoi_gym.basics.seeds import Stream, stream_seeds
from aoi_gym.basics.statistics import estimate, rests_on_few_episodes
from aoi_gym.core.batch import observations_under
from aoi_gym.core.task import Task
from aoi_gym.errors import DataWarning, InputError, UnavailableError
from aoi_gym.scoring.checking.checks import Verdict, checked_batches
from aoi_gym.scoring.checking.probes import MIXES_ROWS, UNDECLARED
from aoi_gym.scoring.playing.actors import ignored_mode
from aoi_gym.scoring.playing.frozen import FrozenPolicy, RolloutMode
from aoi_gym.scoring.playing.rollouts import Rollout, play_plainly
from aoi_gym.scoring.policies import OwnLoop, Policy, with_remedy
from aoi_gym.scoring.randomness import own_global_generators

_EPISODES, _PLAIN_EPISODES = 200, 4
_STEPS_ASKED = 250
_DEVIATIONS = 6  # so that chance alone refuses no result
_TIES = 1e-3  # the share of actions that rounding may decide
_ROUNDING = 0.01  # of a probability, which may have 16 bits
_UNSETTLED = 0.01  # the share by which an exact score may be off, with a warning of its own
_MOST_GAMMA = 1 - 1e-9  # of the endless task
_INSTEAD = "evaluate() estimates its score"
_MIXES_ROWS = (
    "the policy's answer for one state depends on the other rows of its batch, so it has no exact result. "
    f"Treat each row on its own. As it is, {_INSTEAD}"
)
_MAY_REMEMBER = "the policy changes as it is called. This result is right only if that has no bearing on its actions."


class ExactPolicy:
    """What a solver asks for a policy's probabilities[n, actions] at a step. The policy must have no memory.

    With `keep`, it answers as it is now, however it is trained later.
    """

    def __init__(self, policy: Policy, scenario: Task, deterministic: bool | None, keep: bool = False) -> None:
        if isinstance(policy, OwnLoop):
            raise UnavailableError(f"an exact method must ask about every state, so it takes no OwnLoop. {_INSTEAD}")
        self._frozen = FrozenPolicy(policy, scenario, deterministic, keep)
        self._played: Rollout | None = None
        with self._frozen.actors([0], agents_play_themselves=True) as (self._actor,):
            notes = [*self._frozen.notes, *ignored_mode(self._actor.mode, deterministic)]
        if not self._frozen.is_trusted:
            seeds = stream_seeds(0, Stream.VALIDATION, _EPISODES)
            with own_global_generators(seeds[0]):
                notes += map(with_remedy, self._check_by_play(seeds))
        for note in dict.fromkeys(notes):
            warnings.warn(note, DataWarning, stacklevel=6)

    def __call__(self, obs: Observations, step: int) -> Floats:
        with self._frozen.in_evaluation_mode():
            return self._actor.probabilities(obs, step)

    def confirmed(self, score: float, of_age: bool) -> float:
        """Return an exact mean age or mean cost, unless the simulation contradicts it."""
        if self._played is None:
            return score
        scores = self._played.ages if of_age or self._played.costs is None else self._played.costs
        played = estimate(scores)
        slack = _DEVIATIONS / 2 * played.margin + _UNSETTLED * abs(score)
        if abs(score - played.mean) > slack and not rests_on_few_episodes(scores):
            raise UnavailableError(
                f"the exact score would be {number(score)}, but the policy scored "
                f"{with_margin(played.mean, played.margin)} in play. So it does not answer us as it acts: it may have "
                f"a memory, or mix its rows. {_INSTEAD}"
            )
        return score

    def check_timeless(self, obs: Observations) -> None:
        """The endless task has no clock, and an `Agent` may read one. It is asked as at step 0."""
        if not self._actor.is_agent:
            return
        steps, first = self._frozen.scenario.steps, self(obs.copy(), 0)
        asked = np.unique(np.geomspace(1, steps, 64).astype(int) - 1).tolist()
        changes_at = next((step for step in asked if not np.array_equal(self(obs.copy(), step), first)), None)
        remedy = "For the values of whole episodes, give the scenario deadline=True."
        if changes_at is not None and changes_at < steps / 2:
            raise UnavailableError(f"the policy depends on the step, which the endless task does not count. {remedy}")
        if changes_at is not None:
            message = f"the policy changes late in an episode; these are the values of how it begins one. {remedy}"
            warnings.warn(message, DataWarning, stacklevel=7)

    def _check_by_play(self, seeds: Sequence[int]) -> list[str]:
        """Refuse a policy that does not act as it answers. Return what else its user should know."""
        frozen = self._frozen
        try:
            with frozen.in_evaluation_mode():
                self._played, verdict = checked_batches(frozen, seeds, len(seeds), Verdict(RolloutMode.BATCH))
                if self._played is None and not verdict.batches_differ and MIXES_ROWS not in verdict.notes:
                    seeds = seeds[:_PLAIN_EPISODES]
                    self._played = play_plainly(frozen, seeds, keep=len(seeds))
        except InputError as error:
            if not self._actor.is_agent:
                raise
            return [f"we could not play the agent to check this result: {str(error).splitlines()[0]}"]
        if self._played is None:
            raise UnavailableError(_MIXES_ROWS)
        self._compare_with(self._played.actions, seeds)
        return [*self._played.notes, *(_MAY_REMEMBER if note == UNDECLARED else note for note in verdict.notes)]

    def _compare_with(self, actions: Actions, seeds: Sequence[int]) -> None:
        """Test whether the actions that were played could have been drawn with the probabilities that it gives."""
        scenario = self._frozen.scenario
        asked = set(np.linspace(0, scenario.steps - 1, _STEPS_ASKED).astype(int).tolist())
        given, taken = [np.zeros((0, scenario.actions.width))], [actions[0, :0].ravel()]
        alone = []  # how the first row's probabilities change if it is asked on its own
        for step, obs in enumerate(observations_under(actions, scenario, seeds)):
            if step in asked and (has_a_choice := scenario.masks(obs)[:, 1:].any(axis=1)).any():
                given.append(self(obs[has_a_choice], step).reshape(-1, scenario.actions.width))
                taken.append(actions[step, has_a_choice].ravel())
                alone.append(self(obs[has_a_choice][:1], step).ravel() - given[-1][0])
        if (np.abs(alone) > _ROUNDING).any(axis=-1).sum() > 1:  # one may be a tie
            raise UnavailableError(_MIXES_ROWS)
        probabilities, chosen = np.concatenate(given), scenario.actions.one_hot(np.concatenate(taken))
        # How often each action was taken, and how probable those were that were taken.
        for worth in (*np.eye(scenario.actions.width), probabilities):
            mean, square = (probabilities * worth).sum(axis=1), (probabilities * worth**2).sum(axis=1)
            deviation = np.sqrt((square - mean**2).clip(min=0).sum())
            if abs((chosen * worth).sum() - mean.sum()) > _DEVIATIONS * deviation + _TIES * len(chosen) + 2:
                raise UnavailableError(
                    "the policy does not act with the probabilities that it gives us: it may have a memory, or "
                    f"override act() but not transmit_probability(). So it has no exact result, but {_INSTEAD}"
                )


def check_gamma(gamma: float, task: Task) -> None:
    if isinstance(gamma, bool) or not isinstance(gamma, numbers.Real) or not 0 <= gamma <= 1:
        raise InputError(f"gamma should be a number from 0 to 1, got {gamma!r}")
    if gamma > _MOST_GAMMA and not task.deadline:
        raise UnavailableError(
            "the endless task has no values at gamma=1, and past 1 - 1e-9 rounding would hide which action is better. "
            "Lower it, or give the scenario deadline=True."
        )
