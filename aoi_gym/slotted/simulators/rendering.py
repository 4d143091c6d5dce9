"""A frame of one env. `now` holds its column of the simulator's rows, and `history[steps, 2]` its last steps."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from aoi_gym.core import Arrays, Floats
from aoi_gym.core.drawing import AGE, ENERGY, FAINT, HEIGHT, INK, LOST, MARGIN, UPDATE, WIDTH, label, round_above
from aoi_gym.envs import STEPS_SHOWN
from aoi_gym.slotted.network import SlottedNetwork

_SOURCES_IN_TEXT = 4
_BATTERIES, _AGES, _CURVE = (28, 72), (100, 170), (220, 300)  # the top and the bottom of each band


def text(network: SlottedNetwork, now: Arrays, history: Floats) -> str:
    shown = zip(now["batteries"][:_SOURCES_IN_TEXT], now["ages"], now["conditions"], strict=False)
    sources = [f"[{battery}] age {age} in {condition}" for battery, age, condition in shown]
    if network.sources > _SOURCES_IN_TEXT:
        rest = now["ages"][_SOURCES_IN_TEXT:]
        sources.append(f"{len(rest):,} more, of age {rest.max()} or less")
    return f"t={now['step']}  {', '.join(sources)}  weighted age={history[-1, 1]:.2f}  {_load(network, now)}\n"


def picture(network: SlottedNetwork, now: Arrays, history: Floats) -> NDArray[np.uint8]:
    """Each source has a bar for its battery and one for its age. Below them runs the weighted age."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    room = (WIDTH - 2 * MARGIN) / network.sources
    half, oldest = min(12, 0.35 * room), round_above(max(now["ages"].max(), network.slot))
    for source, number in enumerate(network.kind_numbers):
        x = MARGIN + (source + 0.5) * room
        charge = now["batteries"][source] / network.distinct_sources[number].kind.capacity
        age = now["ages"][source]
        is_fresh = age == 1 and now["step"] > 1
        bars = [(_BATTERIES, 1, FAINT), (_BATTERIES, charge, ENERGY), (_AGES, age / oldest, AGE)]
        for (top, bottom), share, color in bars:
            if share:
                pen.rectangle([x - half, bottom - share * (bottom - top), x + half, bottom], fill=color)
        if is_fresh:
            pen.rectangle([x - half, _AGES[1] + 3, x + half, _AGES[1] + 9], fill=UPDATE)
    label(pen, MARGIN, _BATTERIES[0] - 14, "battery of each source", "lm", ENERGY)
    label(
        pen,
        WIDTH - MARGIN,
        _BATTERIES[0] - 14,
        _load(network, now),
        "rm",
        LOST if _is_overloaded(network, now) else INK,
    )
    label(pen, MARGIN, _AGES[0] - 12, "age of each source", "lm", AGE)
    label(pen, MARGIN, _AGES[1] + 20, "just delivered", "lm", UPDATE)
    _draw_curve(pen, network, now, history)
    label(pen, MARGIN - 6, _AGES[0], f"{oldest:g}", "rm")
    label(pen, MARGIN - 6, _AGES[1], "0", "rm")
    return np.array(image)


def _draw_curve(pen: ImageDraw.ImageDraw, network: SlottedNetwork, now: Arrays, history: Floats) -> None:
    steps, ages = history[np.flatnonzero(history[:, 0] == 0).max(initial=0) :].T  # of this episode alone
    (top, bottom), highest = _CURVE, round_above(max(ages.max(), network.slot))
    xs = MARGIN + (steps - max(now["step"] - STEPS_SHOWN, 0)) / STEPS_SHOWN * (WIDTH - 2 * MARGIN)
    pen.rectangle([MARGIN, top, WIDTH - MARGIN, bottom], outline=FAINT, width=2)
    pen.line(list(zip(xs.tolist(), (bottom - ages / highest * (bottom - top)).tolist(), strict=True)), AGE, 2)
    label(pen, MARGIN - 6, top, f"{highest:g}", "rm")
    label(pen, MARGIN - 6, bottom, "0", "rm")
    mean = now["age"] / max(now["step"], 1)
    label(pen, MARGIN, top - 12, f"weighted age {ages[-1]:.2f}, mean so far {mean:.2f}", "lm", AGE)
    label(pen, WIDTH - MARGIN, top - 12, f"step {now['step']:,} of {network.horizon:,}", "rm")


def _is_overloaded(network: SlottedNetwork, now: Arrays) -> bool:
    return bool(now["load"] > network.channels)


def _load(network: SlottedNetwork, now: Arrays) -> str:
    channels = f"{network.channels:,} channel{'s' * (network.channels > 1)}"
    return f"{now['load']:,} sent on {channels}" + ": overloaded" * _is_overloaded(network, now)
