"""Drawing a moment: the chain of nodes with the update on its way, or each source's age, above the age so far."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from aoi_gym.core.drawing import AGE, ENERGY, FAINT, HEIGHT, INK, LOST, MARGIN, UPDATE, WIDTH, label, round_above
from aoi_gym.relay.rendering.moments import Moment
from aoi_gym.relay.scenario import node_names

_GAUGE_TOP = 44
_GAUGE_BOTTOM = 92
_CHAIN = 116
_BARS_TOP, _BARS_BOTTOM = 100, 150
_CURVE_TOP = 196
_CURVE_BOTTOM = 300
_ROOM_FOR_NUMBER, _ROOM_FOR_NAME = 36, 72  # pixels between two nodes


def picture(moment: Moment) -> NDArray[np.uint8]:
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    room = (WIDTH - 2 * MARGIN) / moment.scenario.nodes
    _draw_batteries(pen, moment, room)
    if moment.scenario.sources > 1:
        _draw_sources(pen, moment, room)
    else:
        _draw_chain(pen, moment, room)
    _draw_age(pen, moment)
    return np.array(image)


def _draw_batteries(pen: ImageDraw.ImageDraw, moment: Moment, room: float) -> None:
    """A battery that is unlimited, or far from full, is drawn open at the top and to the scale of the fullest."""
    scale = round_above(max(*moment.batteries, 10))
    half = min(12, room * 0.35)
    has_numbers = room >= _ROOM_FOR_NUMBER + 8 * max(len(str(scale)) - 3, 0)
    for node, (held, capacity) in enumerate(zip(moment.batteries, moment.scenario.node_capacity, strict=True)):
        x = MARGIN + node * room
        full = min(capacity or scale, scale)
        top = _GAUGE_BOTTOM - (_GAUGE_BOTTOM - _GAUGE_TOP) * held / full
        pen.rectangle([x - half, _GAUGE_TOP, x + half, _GAUGE_BOTTOM], fill=FAINT)
        if held:
            pen.rectangle([x - half, top, x + half, _GAUGE_BOTTOM], fill=ENERGY)
        if has_numbers:
            corners = [(x - half, _GAUGE_TOP), (x - half, _GAUGE_BOTTOM), (x + half, _GAUGE_BOTTOM)]
            corners += [(x + half, _GAUGE_TOP)] + (corners[:1] if full == capacity else [])
            pen.line(corners, fill=INK, width=2)
            label(pen, x, _GAUGE_TOP - 10, str(held))
    span = "" if has_numbers else f": {min(moment.batteries):,} to {max(moment.batteries):,} at a node"
    label(pen, MARGIN - 12, 12, f"packets of energy{span}", "lm", ENERGY)


def _draw_chain(pen: ImageDraw.ImageDraw, moment: Moment, room: float) -> None:
    def dot(place: float, radius: float, fill: str, outline: str | None = None) -> None:
        x = MARGIN + place * room
        pen.ellipse([x - radius, _CHAIN - radius, x + radius, _CHAIN + radius], fill, outline, 1 + (radius > 6))

    nodes = moment.scenario.nodes
    pen.line([MARGIN, _CHAIN, WIDTH - MARGIN, _CHAIN], fill=FAINT, width=4)
    if moment.way is not None:
        start, now = (MARGIN + place * room for place in moment.way)
        pen.line([start, _CHAIN, now, _CHAIN], fill=UPDATE, width=4)
    for node, name in enumerate([*node_names(nodes), "destination"]):
        is_end = node in (0, nodes)
        if is_end or room >= 8:
            dot(node, min(12, max(room * 0.3, 6 * is_end)), "white", INK)
        if is_end or room >= _ROOM_FOR_NAME:
            label(pen, MARGIN + node * room, _CHAIN + 24, name)
    if room < _ROOM_FOR_NAME:
        label(pen, WIDTH / 2, _CHAIN + 24, f"{nodes - 1:,} relays")
    for node, age in moment.waiting.items():
        dot(node, min(7, max(room * 0.25, 2)), UPDATE)
        if room >= _ROOM_FOR_NAME:
            label(pen, MARGIN + node * room, _CHAIN + 40, f"holds {age:.2f}", color=UPDATE)
    if moment.way is not None:
        dot(moment.way[1], 7, UPDATE)
    _draw_news(pen, moment, "an update")


def _draw_sources(pen: ImageDraw.ImageDraw, moment: Moment, room: float) -> None:
    """Under each source's battery hangs a bar of its age. That of the source on the air has the update's colour."""
    scenario = moment.scenario
    sender = None if moment.way is None else moment.way[0]
    scale = round_above(max(*moment.ages, 2 * scenario.slot))
    half = min(12, room * 0.35)
    for source, age in enumerate(moment.ages):
        x = MARGIN + source * room
        bottom = _BARS_TOP + (_BARS_BOTTOM - _BARS_TOP) * max(age, 0) / scale
        pen.rectangle([x - half, _BARS_TOP, x + half, bottom], fill=UPDATE if source == sender else AGE)
    label(pen, MARGIN - 18, _BARS_TOP + 4, "age", "rm", AGE)
    label(pen, MARGIN - 18, _BARS_BOTTOM - 6, f"{scale:g}", "rm", AGE)
    if room >= _ROOM_FOR_NAME:
        for node, name in enumerate(node_names(scenario.nodes, scenario.sources)):
            label(pen, MARGIN + node * room, _BARS_BOTTOM + 10, name)
    else:
        relays = scenario.nodes - scenario.sources
        then = "" if not relays else ", then the relay" if relays == 1 else f", then {relays:,} relays"
        label(pen, WIDTH / 2, _BARS_BOTTOM + 10, f"sources 1 to {scenario.sources:,}{then}")
    _draw_news(pen, moment, f"source {(sender or 0) + 1}'s update")


def _draw_news(pen: ImageDraw.ImageDraw, moment: Moment, update: str) -> None:
    if moment.way is not None:
        label(pen, WIDTH - MARGIN + 12, 12, f"{update} lands in {moment.lands_in:.2f}", "rm", UPDATE)
    elif moment.has_just_lost:
        label(pen, WIDTH - MARGIN + 12, 12, "the last update was lost", "rm", LOST)


def _draw_age(pen: ImageDraw.ImageDraw, moment: Moment) -> None:
    times, ages = moment.curve
    top = round_above(max(ages.max(), 2 * moment.scenario.slot))
    first = max(moment.time - moment.span, 0.0)
    xs = MARGIN + (times - first) / moment.span * (WIDTH - 2 * MARGIN)
    ys = _CURVE_BOTTOM - ages / top * (_CURVE_BOTTOM - _CURVE_TOP)
    pen.rectangle([MARGIN, _CURVE_TOP, WIDTH - MARGIN, _CURVE_BOTTOM], outline=FAINT, width=2)
    pen.line(list(zip(xs.tolist(), ys.tolist(), strict=True)), fill=AGE, width=2)
    for x, y in zip(np.interp(moment.losses, times, xs), np.interp(moment.losses, times, ys), strict=True):
        for rise in (-4, 4):
            pen.line([x - 4, y - rise, x + 4, y + rise], fill=INK, width=2)
    label(pen, MARGIN - 6, _CURVE_TOP, f"{top:g}", "rm")
    label(pen, MARGIN - 6, _CURVE_BOTTOM, "0", "rm")
    label(
        pen,
        MARGIN,
        _CURVE_TOP - 14,
        f"{moment.age_name} {moment.age:.2f}, mean so far {moment.mean_age:.2f}",
        "lm",
        AGE,
    )
    label(pen, WIDTH - MARGIN, _CURVE_TOP - 14, f"time {moment.time:.2f} of {moment.scenario.horizon:g}", "rm")
