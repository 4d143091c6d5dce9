"""A picture or a line of text for the present moment of an env."""

import itertools
from collections import deque
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Floats, Int32s
from aoi_gym.errors import InputError, suggest
from aoi_gym.scenario import Scenario, node_names
from aoi_gym.simulation.batch import Batch
from aoi_gym.simulation.physics import IDLE

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 20}

_STEPS_SHOWN = 120
_NODES_IN_TEXT = 8


@dataclass(frozen=True)
class Moment:
    """What a frame shows of one env."""

    scenario: Scenario
    time: float
    age: float
    mean_age: float  # so far
    batteries: list[int]
    waiting: dict[int, float]  # the age of each update that a relay holds and has not passed on, by node
    way: tuple[int, float] | None  # of the update on the air: the node that it left, and its place counted in hops
    lands_in: float
    curve: tuple[Floats, Floats]  # recent times and ages
    span: float  # of the time axis


class Renderer:
    """Remembers the last steps of a batch, so that a picture can show the age so far."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self._history: deque[Int32s] = deque(maxlen=_STEPS_SHOWN + 1)

    def note(self, batch: Batch) -> None:
        rows = batch.progress()
        self._history.append(np.array([rows["step"], rows["delivered"]]))

    def moments(self, batch: Batch) -> list[Moment]:
        rows = batch.progress()
        history = np.array([*self._history, [rows["step"], rows["delivered"]]])
        return [
            _moment(batch.scenario, {name: row[..., env] for name, row in rows.items()}, history[..., env])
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
    from aoi_gym.rendering.pictures import picture  # it imports Pillow

    return tuple(map(picture, renderer.moments(batch)))


def _moment(scenario: Scenario, rows: dict[str, Any], history: Int32s) -> Moment:
    dt = scenario.dt
    time = min(rows["step"] * dt, scenario.horizon)
    waiting = {}
    way = None
    lands_in = 0.0
    if scenario.is_per_node:
        relays = [node for node in range(1, scenario.nodes) if rows["held"][node] > rows["passed"][node]]
        waiting = {node: time - rows["held"][node] * dt for node in relays}
    if rows["sent"] != IDLE:
        first = int(rows.get("sender", 0))
        hops = scenario.service_times[first : first + 1] if scenario.is_per_node else scenario.service_times
        flown = time - rows["sent"] * dt
        way = first, first + float(np.interp(flown, [0, *itertools.accumulate(hops)], range(len(hops) + 1)))
        lands_in = sum(hops) - flown
    age = time - rows["delivered"] * dt
    mean_age = rows["area"] / time if time else 0.0
    span = min(_STEPS_SHOWN * dt, scenario.horizon)
    batteries = rows["batteries"].tolist()
    return Moment(scenario, time, age, mean_age, batteries, waiting, way, lands_in, _curve(scenario, history), span)


def _curve(scenario: Scenario, history: Int32s) -> tuple[Floats, Floats]:
    """Return the corners of the sawtooth, from history[t, (step, delivered)] since the last reset."""
    resets = np.flatnonzero(np.diff(history[:, 0]) < 0)
    steps, delivered = history[resets[-1] + 1 if len(resets) else 0 :].T
    changes = np.flatnonzero(np.diff(delivered))
    landings = steps[changes] * scenario.dt + scenario.last_hop_grid.landing_offset
    ends = np.minimum(steps[[0, -1]] * scenario.dt, scenario.horizon)
    times = np.concatenate([ends[:1], landings.repeat(2), ends[1:]])
    return times, times - delivered[np.append(0, changes + 1)].repeat(2) * scenario.dt


def _text(moment: Moment) -> str:
    nodes = [
        f"{name} [{moment.batteries[node]}]" + (f" holds {moment.waiting[node]:.2f}" if node in moment.waiting else "")
        for node, name in enumerate(node_names(moment.scenario.nodes))
    ]
    if len(nodes) > _NODES_IN_TEXT:
        nodes[2:-2] = [f"{len(nodes) - 4} more [{min(moment.batteries[2:-2])} or more]"]
    link = "idle" if moment.way is None else f"lands in {moment.lands_in:.2f}"
    return f"t={moment.time:.2f}  {' -> '.join(nodes)} -> destination  age={moment.age:.2f}  {link}\n"
