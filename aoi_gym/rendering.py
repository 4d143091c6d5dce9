"""A picture or a line of text for the present moment of an env."""

import itertools
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym.errors import InputError, suggest
from aoi_gym.observations import View
from aoi_gym.scenario import Scenario, node_names
from aoi_gym.simulation.batch import Batch

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 20}

_WIDTH, _HEIGHT, _MARGIN = 640, 240, 56
_INK, _FAINT, _ENERGY, _UPDATE, _AGE = "#222222", "#dddddd", "#009e73", "#0072b2", "#d55e00"
_SLOTS_ON_AGE_BAR = 4
_PACKETS_IN_UNLIMITED_GAUGE = 20


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise InputError(f"unknown render_mode {mode!r}. {suggest(mode, METADATA['render_modes'])}")
    return mode


def frames(batch: Batch, mode: str | None) -> tuple[Any, ...]:
    """Return a frame for each env."""
    if mode is None:
        gym.logger.warn("render() needs a render_mode: make the env with render_mode='rgb_array' or 'ansi'")
        return (None,) * batch.size
    draw = _text if mode == "ansi" else _picture
    return tuple(
        draw(batch.scenario, batch.scenario.view(obs), time)
        for obs, time in zip(batch.observe(), batch.times(), strict=True)
    )


def _text(scenario: Scenario, seen: View, time: float) -> str:
    nodes = zip(node_names(scenario.nodes), seen.batteries, strict=True)
    chain = " -> ".join(f"{name} [{held:.0f}]" for name, held in nodes)
    link = f"lands in {seen.in_flight:.2f}" if seen.in_flight else "idle"
    return f"t={time:.2f}  {chain} -> destination  age={seen.age:.2f}  {link}\n"


def _picture(scenario: Scenario, seen: View, time: float) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)

    def label(x: float, y: float, text: str, anchor: str = "mm") -> None:
        pen.text((x, y), text, fill=_INK, anchor=anchor, font_size=14)

    places = np.linspace(_MARGIN, _WIDTH - _MARGIN, scenario.nodes + 1).tolist()
    pen.line([places[0], 130, places[-1], 130], fill=_FAINT, width=4)
    for x, name in zip(places, [*node_names(scenario.nodes), "destination"], strict=True):
        pen.ellipse([x - 12, 118, x + 12, 142], fill="white", outline=_INK, width=2)
        label(x, 156, name)
    for x, held, capacity in zip(places, seen.batteries, scenario.node_capacity, strict=False):
        level = min(float(held) / (capacity or _PACKETS_IN_UNLIMITED_GAUGE), 1.0)
        pen.rectangle([x - 12, 106 - 56 * level, x + 12, 106], fill=_ENERGY)
        pen.rectangle([x - 12, 50, x + 12, 106], outline=_INK, width=2)
        label(x, 38, f"{held:.0f}")
    if seen.in_flight:
        x = float(
            np.interp(scenario.delay - seen.in_flight, [0, *itertools.accumulate(scenario.service_times)], places)
        )
        pen.ellipse([x - 7, 123, x + 7, 137], fill=_UPDATE)
    share = min(float(seen.age) / (_SLOTS_ON_AGE_BAR * scenario.slot), 1.0)
    pen.rectangle([_MARGIN, 204, _WIDTH - _MARGIN, 220], fill=_FAINT)
    pen.rectangle([_MARGIN, 204, _MARGIN + share * (_WIDTH - 2 * _MARGIN), 220], fill=_AGE)
    label(_MARGIN, 192, f"age {seen.age:.2f}", "lm")
    label(_WIDTH - _MARGIN, 192, f"time {time:.2f} of {scenario.horizon:g}", "rm")
    return np.array(image)
