"""Making the parts of a copy ready to be scored: networks in evaluation mode, and normalisers frozen."""

import copy
import sys
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.validation import signature_of
from aoi_gym.scoring.copying.layers import is_env
from aoi_gym.scoring.randomness import is_generator
from aoi_gym.scoring.rows import as_array, is_module

_LEARNING_SWITCHES = ("_update_running_mean", "update_running_mean", "training")


def needs_preparing(thing: object) -> bool:
    is_random = is_generator(thing) or isinstance(thing, gym.Space)
    return is_random or is_module(thing) or is_env(thing) or _is_running_statistic(thing)


def prepare(part: Any) -> list[Any]:
    """Prepare a part of a copy, and return the generators that it stands for."""
    if is_generator(part):
        return [part]
    if isinstance(part, gym.Space):
        return [part.np_random.bit_generator]
    if is_module(part):
        set_training([each for each in part.modules() if each.training], False)
    elif is_env(part):
        vars(part).update({switch: False for switch in _LEARNING_SWITCHES if vars(part).get(switch) is True})
    else:
        part.update = _FrozenUpdate(part)
    return []


def frozen_name(part: object) -> str | None:
    """Return the name of a running statistic's class, if it is frozen."""
    update = getattr(part, "__dict__", {}).get("update")
    return type(part).__name__ if isinstance(update, _FrozenUpdate) and not update.was_cleared() else None


def set_training(networks: Sequence[Any], training: bool) -> None:
    """Set the mode of each. Torch's `eval()` would not do: it calls `train`, which to a learner may mean learning."""
    for network in networks:
        if switch := own_switch(network):
            switch(training)
        network.training = training


def own_switch(network: Any) -> Callable[[bool], object] | None:
    """Return how to set the mode of a network that overrides `eval()` or `train(mode)`, with torch's arguments."""
    torchs = sys.modules["torch"].nn.Module
    kind = type(network)
    if kind.train is torchs.train and kind.eval is torchs.eval:
        return None
    modes = [*signature_of(network.train).parameters.values()][:1]
    takes_mode = any(each.name == "mode" or isinstance(each.default, bool) for each in modes)
    if kind.eval is not torchs.eval and not signature_of(network.eval).parameters and (takes_mode or not modes):
        return lambda training: network.train() if training else network.eval()
    return network.train if takes_mode else None


def _is_running_statistic(thing: object) -> bool:
    """Gymnasium's `RunningMeanStd`, which most libraries and many users have a twin of."""
    return hasattr(type(thing), "update") and {"mean", "var", "count"} <= getattr(thing, "__dict__", {}).keys()


class _Count(int):
    """Equal small numbers are one object in Python. This one is not, so we see when another is put in its place."""


class _FrozenUpdate:
    """Takes the place of a statistic's `update`, and does nothing, unless the statistic's owner clears it.

    A statistic that is cleared, as by `reset`, describes the episode. It is a feature, and no normaliser.
    """

    def __init__(self, statistic: Any) -> None:
        if isinstance(statistic.count, int):
            statistic.count = _Count(statistic.count)
        self._statistic = statistic
        self._count = statistic.count
        self._value = as_array(copy.deepcopy(statistic.count))
        self._was_cleared = False

    def was_cleared(self) -> bool:
        count = self._statistic.count
        is_lower = np.less if count is self._count else np.less_equal
        self._was_cleared |= bool(is_lower(as_array(count), self._value).any())
        return self._was_cleared

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return type(self._statistic).update(self._statistic, *arguments, **keywords) if self.was_cleared() else None
