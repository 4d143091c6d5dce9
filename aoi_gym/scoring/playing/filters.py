"""The usual observation wrappers as functions of a whole batch, which is far faster than an env per episode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import wrappers

from aoi_gym.scoring.copying.layers import is_sb3, loaded

Filter = Callable[[Any], Any]


def filters_for(layers: list[Any], has_nodes: bool) -> list[Filter] | None:
    """Return new filters for one batch of episodes, innermost first, or None if a wrapper has no such twin."""
    filters = []
    for wrapper in reversed(layers):
        twin = _twin_of(wrapper, has_nodes)
        if twin is None:
            return None
        filters.append(_by_rows(twin) if has_nodes and is_sb3(wrapper) else twin)
    return filters


def _by_rows(each: Filter) -> Filter:
    """Return a filter of obs[n, nodes, k] for one that takes a row for each node, as Stable-Baselines3's do."""

    def of_nodes(obs: Any) -> Any:
        rows = each(obs.reshape(-1, *obs.shape[2:]))
        return rows.reshape(*obs.shape[:2], *rows.shape[1:])

    return of_nodes


def _twin_of(wrapper: Any, has_nodes: bool) -> Filter | None:
    """A subclass may do anything, so just these very classes have a twin."""
    kind = type(wrapper)
    if kind is wrappers.NormalizeObservation:  # elementwise, so a single env's takes a batch too
        return wrapper.observation
    if kind is wrappers.vector.NormalizeObservation:
        return wrapper.observations
    if kind in loaded("stable_baselines3.common.vec_env:VecNormalize"):
        return wrapper.normalize_obs
    if kind in (wrappers.FlattenObservation, wrappers.vector.FlattenObservation) and not has_nodes:
        return lambda obs: obs.reshape(len(obs), -1)
    if kind is wrappers.FrameStackObservation:
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        return _Frames(wrapper.stack_size, padding, lambda frames: np.stack(frames, axis=1))
    if kind in loaded("stable_baselines3.common.vec_env:VecFrameStack"):
        stacked = wrapper.stacked_obs
        return _Frames(stacked.n_stack, 0, lambda frames: np.concatenate(frames, axis=stacked.stack_dimension))
    return None


class _Frames:
    """Keeps the last `count` observations. Before the episode's start they are `padding`, or else the first one."""

    def __init__(self, count: int, padding: Any, join: Filter) -> None:
        self._count = count
        self._padding = padding
        self._join = join
        self._frames: list[Any] = []

    def __call__(self, obs: Any) -> Any:
        if not self._frames:
            self._frames = [obs if self._padding is None else np.full_like(obs, self._padding)] * self._count
        self._frames = [*self._frames[1:], obs]
        return self._join(self._frames)
