"""The ids of `SlottedNetwork`. What an id does for a seed is frozen: a change is a new version."""

from typing import Any

from aoi_gym.core import registry

_FOUR = ((1, 0.0, 1 / 8), (9, 0.5, 1 / 4), (1, 0.5, 1 / 4), (9, 0.0, 1 / 8))  # weight, erasure and rate of energy
_MANY = {"sources": 64, "channels": 8}
_TWO_POWERS = {"powers": [1, 3]}


def _spells(steps: int) -> list[list[float]]:
    """Return the transitions between two conditions, each of which lasts so many steps on average."""
    return [[1 - 1 / steps, 1 / steps], [1 / steps, 1 - 1 / steps]]


def _fading(rate: float, spell: int) -> dict[str, Any]:
    return {"rate": rate, "capacity": 6, "transitions": _spells(spell), "erasure": [[0.1, 0.0], [0.9, 0.3]]}


def _four(energy: float) -> list[dict[str, Any]]:
    return [{"weight": weight, "erasure": erasure, "rate": energy * rate} for weight, erasure, rate in _FOUR]


IDS: dict[str, dict[str, Any]] = {
    "AoI/ManyChannel-v0": {"kinds": _four(1), **_MANY},
    "AoI/ManyFading-v0": {
        "kinds": [kind | _fading(kind["rate"], spell) for kind, spell in zip(_four(1.5), (4, 4, 16, 16), strict=True)],
        **_MANY,
        **_TWO_POWERS,
    },
    "AoI/ManyBursty-v0": {
        "kinds": [kind | {"rate": [kind["rate"], 0.0], "capacity": 8, "transitions": _spells(24)} for kind in _four(2)],
        **_MANY,
    },
    "AoI/Fading-v0": {"kinds": [_fading(0.3, 8)], **_TWO_POWERS, "control": "per-source"},
    "AoI/RandomAccess-v0": {"kinds": _four(2), "sources": 256, "channels": 32, "control": "per-source"},
}
PURPOSES = {
    "AoI/ManyChannel-v0": "choosing 8 of 64 sources in each slot",
    "AoI/ManyFading-v0": "choosing 8 of 64 sources and their powers, over fading channels",
    "AoI/ManyBursty-v0": "choosing 8 of 64 sources, with droughts of energy",
    "AoI/Fading-v0": "one source that chooses its power, with an exact optimum",
    "AoI/RandomAccess-v0": "256 agents that share 32 channels, and each see only themselves",
}
GROUPS = {
    registry.FIRST: ["AoI/Fading-v0", "AoI/ManyFading-v0"],
    registry.SCHEDULING: ["AoI/ManyChannel-v0", "AoI/ManyBursty-v0"],
    registry.AGENTS: ["AoI/RandomAccess-v0"],
}
