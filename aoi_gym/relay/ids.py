"""The ids of `Scenario`. What an id does for a seed is frozen: a change is a new version."""

from collections.abc import Sized
from numbers import Integral
from typing import Any

from aoi_gym.core import MAX_SOURCES, registry

_BURSTY = {"kind": "bursty", "rate": 1.0, "mean_on": 10.0, "mean_off": 10.0}
_SOURCE_KINDS = ((1, 0.0, 1.0), (9, 0.5, 2.0), (1, 0.5, 2.0), (9, 0.0, 1.0))  # weight, erasure and rate of energy


def source_family(sources: int) -> dict[str, Any]:
    """Return the fields of a task in which four kinds of source, repeated in order, compete for one link."""
    weights, erasures, rates = zip(*(_SOURCE_KINDS[at % len(_SOURCE_KINDS)] for at in range(sources)), strict=True)
    return {
        "sources": sources,
        "weights": weights,
        "erasure": (*erasures, 0.0),
        "energy": tuple({"kind": "poisson", "rate": rate} for rate in (*rates, 1.25 * sources)),
        "capacity": (4,) * sources + (max(4, sources),),
        "service_times": (0.4 / sources, 0.6 / sources),
        "dt": 1 / sources,
        "horizon": 25,
        "deadline": True,
    }


class _FamilyList(tuple[Any, ...]):
    """A value that an id has from `source_family`. Gymnasium mixes those with the caller's, which stay as given."""


class _FamilyNumber(float):
    """The same."""


def _member(sources: int) -> dict[str, Any]:
    fields = source_family(sources)
    marked = {name: _FamilyList(value) for name, value in fields.items() if isinstance(value, tuple)}
    return fields | marked | {"dt": _FamilyNumber(fields["dt"])}


def resized(fields: dict[str, Any]) -> dict[str, Any]:
    """If the lists that these fields have from an id do not fit their `sources`, take that member of the family."""
    own = [name for name, value in fields.items() if isinstance(value, _FamilyList | _FamilyNumber)]
    sources, hops = fields.get("sources"), fields.get("service_times")
    if not own or not isinstance(sources, Integral) or not 1 <= int(sources) <= MAX_SOURCES:
        return fields
    nodes = int(sources) - 1 + (len(hops) if isinstance(hops, Sized) else 2)
    lengths = {"weights": int(sources), "erasure": nodes, "energy": nodes, "capacity": nodes}
    if all(len(fields[name]) == lengths[name] for name in own if name in lengths):
        return fields
    member = source_family(int(sources))
    return fields | {name: member[name] for name in own}


IDS: dict[str, dict[str, Any]] = {
    "AoI/TwoHop-v0": {},
    "AoI/TwoHopSlow-v0": {"service_times": (0.5, 1.0)},
    "AoI/TwoHopSmallBattery-v0": {"capacity": 2},
    "AoI/TwoHopDeadline-v0": {"horizon": 50, "deadline": True},
    "AoI/SingleHopUnitBattery-v0": {"service_times": (0,), "capacity": 1},
    "AoI/MultiHop-v0": {"service_times": (0.05, 0.05, 0.05, 0.1)},
    "AoI/TwoHopBursty-v0": {"energy": _BURSTY},
    "AoI/TwoHopSolar-v0": {
        "energy": {
            "kind": "trace",
            "path": "pvlib:723170TYA.CSV",  # Greensboro, North Carolina, from NREL's TMY3
            "column": "ghi",
            "time_unit": "10min",
            "rate": 1.0,
            "time_of_day": True,
        },
        "horizon": 576,  # four days
    },
    "AoI/TwoHopClock-v0": {"deadline": True},
    "AoI/TwoHopHidden-v0": {"energy": _BURSTY, "capacity": 8, "horizon": 200, "deadline": True},
    "AoI/TwoHopMarkov-v0": {"energy": _BURSTY, "capacity": 8, "horizon": 200, "deadline": True, "reveal": True},
    "AoI/TwoAgent-v0": {"control": "per-node"},
    "AoI/TwoAgentSmallBattery-v0": {"control": "per-node", "capacity": 2},
    "AoI/TwoHopErasure-v0": {"erasure": 0.2, "capacity": 8, "horizon": 200, "deadline": True},
    "AoI/TwoHopNoFeedback-v0": {"erasure": 0.2, "capacity": 8, "horizon": 200, "deadline": True, "feedback": False},
    "AoI/TwoHopViolation-v0": {
        "capacity": 8,
        "horizon": 100,
        "deadline": True,
        "cost": {"kind": "violation", "limit": 1.5},
    },
    "AoI/TwoSource-v0": _member(2),
    "AoI/ManySource-v0": _member(32),
}
PURPOSES = {
    "AoI/TwoHop-v0": "rationing energy over 10,000 steps",
    "AoI/TwoHopSlow-v0": "a slow link, where sending at every chance is best",
    "AoI/TwoHopSmallBattery-v0": "batteries that hold two packets",
    "AoI/TwoHopDeadline-v0": "spending down to a near deadline",
    "AoI/SingleHopUnitBattery-v0": "a threshold that is known in closed form",
    "AoI/MultiHop-v0": "three relays",
    "AoI/TwoHopBursty-v0": "saving for droughts that come unannounced",
    "AoI/TwoHopSolar-v0": "day, night and weather, from measured sunlight",
    "AoI/TwoHopClock-v0": "TwoHop, with all that its optimum sees",
    "AoI/TwoHopHidden-v0": "memory: past harvests tell whether a burst is on",
    "AoI/TwoHopMarkov-v0": "bursts of energy, fully observed",
    "AoI/TwoAgent-v0": "two agents that each see their own node",
    "AoI/TwoAgentSmallBattery-v0": "two agents with batteries of two packets",
    "AoI/TwoHopErasure-v0": "actions with chance outcomes: an update may be lost",
    "AoI/TwoHopNoFeedback-v0": "losses that are never seen",
    "AoI/TwoHopViolation-v0": "rare rewards: the share of the time that the age is above a limit",
    "AoI/TwoSource-v0": "choosing between two sources, with an exact optimum",
    "AoI/ManySource-v0": "scheduling 32 sources: too large to list, and solved to about 1%",
}
_EXACT = ("Slow", "SmallBattery", "Deadline", "Clock", "Markov", "Erasure", "NoFeedback", "Violation")
GROUPS = {
    registry.FIRST: ["AoI/TwoHop-v0"],
    registry.EXACT: [*(f"AoI/TwoHop{name}-v0" for name in _EXACT), "AoI/SingleHopUnitBattery-v0", "AoI/TwoSource-v0"],
    registry.HIDDEN: ["AoI/TwoHopBursty-v0", "AoI/TwoHopHidden-v0", "AoI/MultiHop-v0", "AoI/TwoHopSolar-v0"],
    registry.SCHEDULING: ["AoI/ManySource-v0"],
    registry.AGENTS: ["AoI/TwoAgent-v0", "AoI/TwoAgentSmallBattery-v0"],
}
