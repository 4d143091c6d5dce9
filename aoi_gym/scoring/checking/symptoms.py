"""Signs that a policy was misread, whatever the cause. They are looked for in its test, and only give notes."""

from collections.abc import Sequence

import numpy as np

from aoi_gym.core.batch import observations_under
from aoi_gym.core.spaces import Action
from aoi_gym.scoring.playing.frozen import FrozenPolicy
from aoi_gym.scoring.playing.rollouts import Rollout

EPISODES_REPLAYED = 8
_STUCK = 0.1  # the shipped learners, trained without masks on TwoSource, stay below 0.01

_SILENT = "the policy got no update through in any episode: it never sends, or never when it can."
_STUCK_NOTE = "in {:.0%} of the steps in which a source could send, the policy kept choosing one that could not."
_REMEDY = "If it was trained with action masks, it has not got them: give it an argument `action_mask`."
_IN_KEYWORDS = "the policy takes **keywords, in which we pass no action masks, and masks may have changed its choices."


def symptoms(policy: FrozenPolicy, seeds: Sequence[int], rollout: Rollout) -> list[str]:
    """The rollout holds the actions of the first episodes."""
    task = policy.scenario
    notes = [_SILENT] * np.allclose(rollout.ages, task.age_without_updates, rtol=1e-9, atol=0)
    is_blocked = np.array(False)
    if task.actions.width > len(Action):  # otherwise a blocked choice has no other that could send
        actions = rollout.actions[:, :EPISODES_REPLAYED]
        masks = np.array([task.view(obs).mask for obs in observations_under(actions, task, seeds[: actions.shape[1]])])
        could_send = masks[..., 1:].any(axis=-1)
        is_blocked = could_send & ~np.take_along_axis(masks, actions[..., None], axis=-1)[..., 0]
        is_stuck = is_blocked[1:] & is_blocked[:-1] & (actions[1:] == actions[:-1])
        if (share := is_stuck.sum() / max(could_send.sum(), 1)) > _STUCK:
            return [*notes, f"{_STUCK_NOTE.format(share)} {_REMEDY}"]
    if rollout.may_hide_a_mask and (policy.env.has_own_masks or is_blocked.any()):
        notes.append(f"{_IN_KEYWORDS} {_REMEDY}")
    return notes
