"""Rendering an env: its simulator draws the frames, from the steps that are remembered here."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.core import Batch, Floats, InputError, suggest

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 20}
STEPS_SHOWN = 120


class Renderer:
    def __init__(self, mode: str) -> None:
        self.mode = mode
        self.history: deque[Floats] = deque(maxlen=STEPS_SHOWN + 1)

    def note(self, batch: Batch) -> None:
        self.history.append(batch.simulator.history_row())


def renderer(mode: str | None) -> Renderer | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise InputError(f"unknown render_mode {mode!r}. {suggest(mode, METADATA['render_modes'])}")
    return None if mode is None else Renderer(mode)


def render(renderer: Renderer | None, batch: Batch) -> tuple[Any, ...]:
    """Return a frame for each env."""
    if renderer is None:
        gym.logger.warn("render() needs a render_mode: make the env with render_mode='rgb_array' or 'ansi'")
        return (None,) * batch.size
    return tuple(batch.simulator.frames(renderer.mode, np.array([*renderer.history, batch.simulator.history_row()])))
