"""A frame of one env: obs[source, entry], its column of the simulator's rows as `now`, and `history[steps, 2]`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from aoi_gym.core import Arrays, Floats, Observations
from aoi_gym.core.drawing import AGE, ENERGY, FAINT, HEIGHT, INK, LOST, MARGIN, UPDATE, WIDTH, label, round_above
from aoi_gym.envs import STEPS_SHOWN
from aoi_gym.slotted.network import SlottedNetwork

_SOURCES_IN_TEXT = 4
_BANDS, _CURVE = ((28, 72), (100, 170)), (220, 300)  # the top and the bottom of each


class _Bars(NamedTuple):
    """One for each source, on a scale up to the `highest`."""

    name: str
    values: Any
    highest: Any
    color: str


def text(network: SlottedNetwork, obs: Observations, now: Arrays, history: Floats) -> str:
    if network.has_own_sources:
        fields = network.kinds[0].tables.fields
        sources = [" ".join(map("{}={:g}".format, fields, row)) for row in obs[:_SOURCES_IN_TEXT]]
        oldest = ""
    else:
        sources = [f"[{row[0]:.0f}] age {row[1]:.0f} in {row[2]:.0f}" for row in obs[:_SOURCES_IN_TEXT]]
        oldest = f", of age {obs[_SOURCES_IN_TEXT:, 1].max(initial=0):.0f} or less"
    if network.sources > _SOURCES_IN_TEXT:
        sources.append(f"{network.sources - _SOURCES_IN_TEXT:,} more{oldest}")
    return f"t={now['step']}  {', '.join(sources)}  {_followed(network)}={history[-1, 1]:.2f}  {_load(network, now)}\n"


def picture(network: SlottedNetwork, obs: Observations, now: Arrays, history: Floats) -> NDArray[np.uint8]:
    """Each source has two bars: its battery and its age, or the first two fields of its state. A curve runs below."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen, seen = ImageDraw.Draw(image), network.view(obs)
    room = (WIDTH - 2 * MARGIN) / network.sources
    xs, half = MARGIN + (np.arange(network.sources) + 0.5) * room, min(12, 0.35 * room)

    def scaled(name: str, color: str) -> _Bars:
        return _Bars(name, getattr(seen, name), round_above(max(getattr(seen, name).max(), network.slot)), color)

    if network.has_own_sources:
        bands = list(map(scaled, network.kinds[0].tables.fields, (AGE, ENERGY)))[::-1]
    else:
        bands = [_Bars("battery", seen.battery, seen.capacity, ENERGY), scaled("age", AGE)]
        for x in xs[(seen.age == 1) & (now["step"] > 1)]:
            pen.rectangle([x - half, _BANDS[1][1] + 3, x + half, _BANDS[1][1] + 9], fill=UPDATE)
        label(pen, MARGIN, _BANDS[1][1] + 20, "just delivered", "lm", UPDATE)
    for (top, bottom), bars in zip(_BANDS[-len(bands) :], bands, strict=True):
        for x, share in zip(xs, bars.values / bars.highest, strict=True):
            if np.ndim(bars.highest):
                pen.rectangle([x - half, top, x + half, bottom], fill=FAINT)
            if share > 0:
                pen.rectangle([x - half, bottom - share * (bottom - top), x + half, bottom], fill=bars.color)
        label(pen, MARGIN, top - 13, f"{bars.name} of each source", "lm", bars.color)
        if not np.ndim(bars.highest):
            label(pen, MARGIN - 6, top, f"{bars.highest:g}", "rm")
            label(pen, MARGIN - 6, bottom, "0", "rm")
    label(pen, WIDTH - MARGIN, 14, _load(network, now), "rm", LOST if _is_overloaded(network, now) else INK)
    _draw_curve(pen, network, now, history)
    return np.array(image)


def _draw_curve(pen: ImageDraw.ImageDraw, network: SlottedNetwork, now: Arrays, history: Floats) -> None:
    steps, values = history[np.flatnonzero(history[:, 0] == 0).max(initial=0) :].T  # of this episode alone
    (top, bottom), highest = _CURVE, round_above(max(values.max(), network.slot))
    lowest = -round_above(-values.min()) if values.min() < 0 else 0
    xs = MARGIN + (steps - max(now["step"] - STEPS_SHOWN, 0)) / STEPS_SHOWN * (WIDTH - 2 * MARGIN)
    ys = bottom - (values - lowest) / (highest - lowest) * (bottom - top)
    pen.rectangle([MARGIN, top, WIDTH - MARGIN, bottom], outline=FAINT, width=2)
    pen.line(list(zip(xs.tolist(), ys.tolist(), strict=True)), AGE, 2)
    label(pen, MARGIN - 6, top, f"{highest:g}", "rm")
    label(pen, MARGIN - 6, bottom, f"{lowest:g}", "rm")
    mean = now["cost" if network.has_own_sources else "age"] / max(now["step"], 1)
    label(pen, MARGIN, top - 12, f"{_followed(network)} {values[-1]:.2f}, mean so far {mean:.2f}", "lm", AGE)
    label(pen, WIDTH - MARGIN, top - 12, f"step {now['step']:,} of {network.horizon:,}", "rm")


def _followed(network: SlottedNetwork) -> str:
    """Name what the history holds."""
    return "cost" if network.has_own_sources else "weighted age"


def _is_overloaded(network: SlottedNetwork, now: Arrays) -> bool:
    return bool(now["load"] > network.channels)


def _load(network: SlottedNetwork, now: Arrays) -> str:
    channels = f"{network.channels:,} channel{'s' * (network.channels > 1)}"
    return f"{now['load']:,} sent on {channels}" + ": overloaded" * _is_overloaded(network, now)
