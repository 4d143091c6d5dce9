"""A source's row of an observation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.core import InputError


class RowView:
    """The entries of observations by name, without copies. `SlottedNetwork.view` makes one.

    Each has the shape of the observations, less their last axis. For sources of your own they are the fields of the
    state, the `time_left` if there is a `deadline`, and the parameters that are numbers.
    """

    def __init__(self, obs: Any, names: Sequence[str], actions: int) -> None:
        self._obs = obs if hasattr(obs, "shape") else np.asarray(obs, np.float32)
        self._names = names
        self._actions = actions
        if tuple(self._obs.shape[-1:]) != (len(names),):
            raise InputError(
                f"each source observes ({', '.join(names)}), but got shape {tuple(self._obs.shape)}. "
                "View observations with the task that they came from, before any wrapper."
            )

    @property
    def mask(self) -> Any:
        """Whether each action is allowed, along a last axis. For sources of your own, all are."""
        shape = (*self._obs.shape[:-1], self._actions)
        return self._obs.new_ones(shape).bool() if hasattr(self._obs, "new_ones") else np.ones(shape, np.bool_)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._names:
            shown = ", ".join(vars(self).get("_names", ()))
            remedy = " It is added by the field deadline=True." if name == "time_left" else ""
            raise AttributeError(f"a source observes ({shown}), and not {name}.{remedy}")
        return self._obs[..., self._names.index(name)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)}' for name in self._names)})"


class SlottedView(RowView):
    """The entries of a source that is given as a dict.

    Attributes:
        battery: the units of energy that the source holds.
        age: in whole steps.
        condition: counted from 0.
        time_left: the steps until the episode ends; only with a `deadline`.
        weight: of its age in the score, times the number of sources. So the mean weight is 1.
        capacity: of its battery.
        mean_rate: the units that it harvests in a step, in the long run.
        rate: the same in its present condition.
        stay: the probability that this condition lasts for another step.
    """

    def __init__(self, obs: Any, names: Sequence[str], powers: Sequence[int]) -> None:
        super().__init__(obs, names, len(powers) + 1)
        self._powers = powers

    @property
    def erasure(self) -> Any:
        """The probability that an update is lost in the present condition, with a last axis for the powers."""
        return self._obs[..., -len(self._powers) :]

    @property
    def mask(self) -> Any:
        """Whether a source can afford a wait, and then each power, along a last axis."""
        energies = [0, *self._powers]
        if hasattr(self._obs, "new_tensor"):
            return self._obs[..., :1] >= self._obs.new_tensor(energies)
        return np.stack([self.battery >= energy for energy in energies], axis=-1)  # quicker than broadcasting
