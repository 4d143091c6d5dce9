"""What the frames of all kinds of task share."""

import math

from PIL import ImageDraw

WIDTH, HEIGHT, MARGIN = 640, 320, 56
INK = "#222222"
FAINT = "#dddddd"
ENERGY = "#009e73"
UPDATE = "#0072b2"
AGE = "#d55e00"
LOST = "#b3261e"


def label(pen: ImageDraw.ImageDraw, x: float, y: float, text: str, anchor: str = "mm", color: str = INK) -> None:
    pen.text((x, y), text, fill=color, anchor=anchor, font_size=14)


def round_above(value: float) -> float:
    """Return the least of 1, 2, 5, 10, 20, ... that holds the value, so that a scale seldom changes between frames."""
    decade = 10 ** math.floor(math.log10(value))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= value)
