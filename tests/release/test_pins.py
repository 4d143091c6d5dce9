"""Every id plays and scores as it did in release 0.5.0."""

import json
from pathlib import Path

import pytest

from tests.release import pins

PINNED = json.loads((Path(__file__).parents[1] / "data" / "pins-fc3819e.json").read_text())
PRICED = (
    "priced floor",
    "index",
    "one controller",
    "priced",
)  # their prices come from a search, which differs between processors
# The changelog says why these are not what they were.
CHANGED = {
    "AoI/TwoHopBursty-v0": {"revealed_optimum": None, "revealed-optimal": None, "lower end": pytest.approx(0.856494)},
    "AoI/TwoHopNoFeedback-v0": {"online_optimum": pytest.approx(1.4660966), "optimal": pytest.approx(1.4657118)},
    "AoI/ManyBursty-v0": {"whittle": pytest.approx(9.3557383)},
}


@pytest.mark.parametrize("env_id", PINNED)
def test_trajectory(env_id):
    pinned = PINNED[env_id]["trajectory"]
    assert pins.trajectory(env_id) == pinned | {"returns": pytest.approx(pinned["returns"], rel=1e-11)}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", PINNED)
def test_optimum_floor_and_baselines(env_id):
    pinned = PINNED[env_id]["scores"]
    expected = {
        name: value and pytest.approx(value, rel=1e-2 if name in PRICED else 1e-7) for name, value in pinned.items()
    }
    changed = CHANGED.get(env_id, {})
    found = pins.scores(env_id)
    assert {name: found[name] for name in found.keys() - changed} == {
        name: expected[name] for name in expected.keys() - changed
    }
    assert {name: found.get(name) for name in changed} == changed
