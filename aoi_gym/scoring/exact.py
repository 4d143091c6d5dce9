"""A policy for the exact methods: called and checked as `evaluate` does, and held to a brief simulation."""

import warnings

import numpy as np

from aoi_gym.core import (
    Actions,
    DataWarning,
    Floats,
    Observations,
    Task,
    UnavailableError,
    episode_seeds,
    estimate,
    number,
    observations_under,
    rests_on_few_episodes,
    with_margin,
)
from aoi_gym.scoring.evaluation import ignored_mode
from aoi_gym.scoring.player import Player
from aoi_gym.scoring.policies import OwnLoop, Policy
from aoi_gym.scoring.wrappers import Stack, Wrappers

_SEEDS = episode_seeds(200, validation=True)
_STEPS_ASKED = 250
_DEVIATIONS = 6  # so that chance alone refuses no result
_TIES = 1e-3  # the share of actions that rounding may decide
_UNSETTLED = 0.01  # the share by which play may differ from an exact score, beyond its own noise
_INSTEAD = "evaluate() estimates its score"


class ExactPolicy:
    """What a solver asks for a policy's probabilities[n, actions] at a step."""

    def __init__(self, policy: Policy, task: Task, deterministic: bool | None) -> None:
        if isinstance(policy, OwnLoop):
            raise UnavailableError(f"an exact method must ask about every state, so it takes no OwnLoop. {_INSTEAD}")
        self._player = player = Player(policy, task, Wrappers(), deterministic)
        (self._actor,) = player.actors
        self._scores: Floats | None = None
        if self._actor.is_built_in:
            self._actor.start([0])
        else:
            self._scores, actions = player.play(_SEEDS, keep=len(_SEEDS), must_check=True)
            if not depends_on_the_observation_alone(player):
                raise UnavailableError(
                    f"the policy is recurrent, and an exact method needs one without memory. {_INSTEAD}"
                )
            self._compare_with(actions)
        for note in ignored_mode(player):
            warnings.warn(note, DataWarning, stacklevel=5)

    def __call__(self, obs: Observations, step: int) -> Floats:
        return self._player.probabilities(obs, step)

    def confirmed(self, score: float, of_age: bool) -> float:
        """Return an exact mean age or mean cost, unless the simulation contradicts it."""
        if self._scores is None:
            return score
        scores = self._scores[0 if of_age else 1]
        played = estimate(scores)
        slack = _DEVIATIONS / 2 * played.margin + _UNSETTLED * abs(score)
        if abs(score - played.mean) > slack and not rests_on_few_episodes(scores):
            raise UnavailableError(
                f"the exact score would be {number(score)}, but the policy scored "
                f"{with_margin(played.mean, played.margin)} in play. So it does not answer us as it acts. {_INSTEAD}"
            )
        return score

    def check_timeless(self, obs: Observations) -> None:
        """The endless task has no clock, and an `Agent` may read one. It is asked as at step 0."""
        if not self._actor.is_agent:
            return
        steps, first = self._player.task.steps, self(obs.copy(), 0)
        asked = np.unique(np.geomspace(1, steps, 64).astype(int) - 1).tolist()
        changes_at = next((step for step in asked if not np.array_equal(self(obs.copy(), step), first)), None)
        remedy = "For the values of whole episodes, give the scenario deadline=True."
        if changes_at is not None and changes_at < steps / 2:
            raise UnavailableError(f"the policy depends on the step, which the endless task does not count. {remedy}")
        if changes_at is not None:
            message = f"the policy changes late in an episode; these are the values of how it begins one. {remedy}"
            warnings.warn(message, DataWarning, stacklevel=6)

    def _compare_with(self, actions: Actions) -> None:
        """Test whether the actions that were played could have been drawn with the probabilities that it gives."""
        task = self._player.task
        asked = set(np.linspace(0, task.steps - 1, _STEPS_ASKED).astype(int).tolist())
        given, taken = [np.zeros((0, task.actions.width))], [actions[0, :0].ravel()]
        with self._player.asking():
            for step, obs in enumerate(observations_under(actions, task, _SEEDS)):
                if step in asked and (has_a_choice := task.masks(obs)[:, 1:].any(axis=1)).any():
                    given.append(self(obs, step)[has_a_choice].reshape(-1, task.actions.width))
                    taken.append(actions[step, has_a_choice].ravel())
        probabilities, chosen = np.concatenate(given), np.eye(task.actions.width)[np.concatenate(taken)]
        # How often each action was taken, and how probable those were that were taken.
        for worth in (*np.eye(task.actions.width), probabilities):
            mean, square = (probabilities * worth).sum(axis=1), (probabilities * worth**2).sum(axis=1)
            deviation = np.sqrt((square - mean**2).clip(min=0).sum())
            if abs((chosen * worth).sum() - mean.sum()) > _DEVIATIONS * deviation + _TIES * len(chosen) + 2:
                raise UnavailableError(
                    "the policy does not act with the probabilities that it gives us: it may have a memory, or "
                    f"override act() but not transmit_probability(). So it has no exact result, but {_INSTEAD}"
                )


def depends_on_the_observation_alone(player: Player) -> bool:
    """Whether a policy that has been played has neither returned a state nor a wrapper that may keep one."""
    has_frames = player.wrappers.single is not None or any(isinstance(twin, Stack) for twin in player.wrappers.twins)
    return not has_frames and not any(actor.has_memory and not actor.is_agent for actor in player.actors)
