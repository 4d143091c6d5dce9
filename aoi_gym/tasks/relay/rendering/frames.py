"""A picture or a line of text for the present moment of an env."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.core.batch import Batch
from aoi_gym.errors import InputError, suggest
from aoi_gym.tasks.relay.rendering.moments import STEPS_SHOWN, Moment, history_row, moment_of
from aoi_gym.tasks.relay.scenario import node_names

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 20}

_NODES_IN_TEXT = 8


class Renderer:
    """Remembers the last steps of a batch, so that a picture can show the age so far."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self._history: deque[Floats] = deque(maxlen=STEPS_SHOWN + 1)

    def note(self, batch: Batch) -> None:
        self._history.append(history_row(batch.progress()))

    def moments(self, batch: Batch) -> list[Moment]:
        rows = batch.progress()
        history = np.array([*self._history, history_row(rows)])
        return [
            moment_of(batch.scenario, {name: row[..., env] for name, row in rows.items()}, history[..., env])
            for env in range(batch.size)
        ]


def renderer(mode: str | None) -> Renderer | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise InputError(f"unknown render_mode {mode!r}. {suggest(mode, METADATA['render_modes'])}")
    return None if mode is None else Renderer(mode)


def render(renderer: Renderer | None, batch: Batch) -> tuple[Any, ...]:
    """Return a frame for each env."""
    if renderer is None:
        gym.logger.warn("render() needs a render_mode: make the env with render_mode='rgb_array' or 'ansi'")
        return (None,) * batch.size
    if renderer.mode == "ansi":
        return tuple(map(_text, renderer.moments(batch)))
    from aoi_gym.tasks.relay.rendering.pictures import picture  # it imports Pillow

    return tuple(map(picture, renderer.moments(batch)))


def _text(moment: Moment) -> str:
    sources = moment.scenario.sources
    nodes = [
        f"{name} [{moment.batteries[node]}]" + (f" holds {moment.waiting[node]:.2f}" if node in moment.waiting else "")
        for node, name in enumerate(node_names(moment.scenario.nodes, sources))
    ]
    if sources > 1:
        each = [f"{node} age {age:.2f}" for node, age in zip(nodes, moment.ages, strict=False)]
        if sources > _NODES_IN_TEXT:
            each[2:-1] = [f"{sources - 3} more, of age {max(moment.ages[2:-1]):.2f} or less"]
        nodes[:sources] = [f"({', '.join(each)})"]
    if len(nodes) > _NODES_IN_TEXT:
        nodes[2:-2] = [f"{len(nodes) - 4} more [{min(moment.batteries[sources + 1 : -2])} or more]"]
    link = "lost" if moment.has_just_lost else "idle" if moment.way is None else f"lands in {moment.lands_in:.2f}"
    if sources > 1 and moment.way is not None:
        link = f"source {moment.way[0] + 1} {link}"
    return f"t={moment.time:.2f}  {' -> '.join(nodes)} -> destination  {moment.age_name}={moment.age:.2f}  {link}\n"
