"""The usual observation wrappers as functions of a whole batch, which is far faster than an env per episode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.scoring.wrappers.layers import PASSIVE, library_name

Filter = Callable[[Any], Any]


def filters_for(wrappers: list[Any]) -> list[Filter] | None:
    """Return new filters for one batch of episodes, innermost first, or None if a wrapper has no such twin."""
    filters = []
    for wrapper in reversed(wrappers):
        if library_name(wrapper) not in PASSIVE:
            twin = _twin_of(wrapper)
            if twin is None:
                return None
            filters.append(twin)
    return filters


def by_rows(each: Filter) -> Filter:
    """Return a filter of obs[n, nodes, k] for one that takes a row for each node, as Stable-Baselines3's do."""

    def of_nodes(obs: Any) -> Any:
        rows = each(obs.reshape(-1, *obs.shape[2:]))
        return rows.reshape(*obs.shape[:2], *rows.shape[1:])

    return of_nodes


def _twin_of(wrapper: Any) -> Filter | None:
    match library_name(wrapper):
        case "NormalizeObservation":  # elementwise, so a single env's takes a batch too
            return getattr(wrapper, "observations", None) or wrapper.observation
        case "VecNormalize":
            return wrapper.normalize_obs
        case "FlattenObservation":
            return lambda obs: obs.reshape(len(obs), -1)
        case "FrameStackObservation":
            padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
            return _Frames(wrapper.stack_size, padding, lambda frames: np.stack(frames, axis=1))
        case "VecFrameStack":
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
