"""The suite's tasks. They are frozen as an id is: a new `VERSION` may add dials, with their reference results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from aoi_gym import InputError
from aoi_gym.relay import source_family

VERSION = 2
SEEDS = (0, 1, 2)
MOST_SEEDS = 100
BUDGET = 1_000_000
TEST = {"episodes": 1000, "seed": 0}
BASE = {"capacity": 8, "horizon": 100, "deadline": True}


@dataclass(frozen=True)
class Effort:
    """How much is run on each task. A preview has a tenth of the budget, so its results stand beside no others."""

    asked_seeds: int | None = None
    is_preview: bool = False

    def __post_init__(self) -> None:
        if self.asked_seeds is not None and not self.least_seeds <= self.asked_seeds <= MOST_SEEDS:
            raise InputError(
                f"--seeds should be from {self.least_seeds} to {MOST_SEEDS}, got {self.asked_seeds}. "
                "For a first look on one seed, use --quick."
            )

    @property
    def least_seeds(self) -> int:
        return 1 if self.is_preview else len(SEEDS)

    @property
    def seeds(self) -> int:
        return self.asked_seeds or self.least_seeds

    @property
    def budget(self) -> int:
        return BUDGET // 10 if self.is_preview else BUDGET


@dataclass(frozen=True)
class Dial:
    """One difficulty.

    Attributes:
        knob: what the levels are of.
        levels: from the easiest on.
        changes: a level's fields of the scenario, beside `BASE`.
    """

    name: str
    question: str
    knob: str
    levels: tuple[float, ...]
    changes: Callable[[float], dict[str, Any]]

    @property
    def tasks(self) -> list[str]:
        return [self.task(level) for level in self.levels]

    def task(self, level: float) -> str:
        return f"{self.name} at {self.describe([level])}"

    def folder(self, level: float) -> str:
        return f"{self.name}-{level:g}"

    def describe(self, levels: Sequence[float]) -> str:
        return f"{self.knob} {', '.join(f'{level:g}' for level in levels)}"

    def fields(self, level: float) -> dict[str, Any]:
        return BASE | self.changes(level)


def _bursts(spell: float) -> dict[str, Any]:
    return {"kind": "bursty", "rate": 1.0, "mean_on": spell, "mean_off": spell}


DIALS = {
    dial.name: dial
    for dial in (
        Dial(
            "resolution",
            "Does it cope when steps are short, and one action hardly matters?",
            "dt",
            (0.25, 0.05, 0.0125),
            lambda dt: {"dt": dt},
        ),
        Dial(
            "droughts",
            "Does it save for rare, costly events?",
            "spell",
            (1, 3, 10),
            lambda spell: {"energy": _bursts(spell), "reveal": True},
        ),
        Dial(
            "noise",
            "Does it learn through chance outcomes?",
            "erasure",
            (0.1, 0.3, 0.5),
            lambda erasure: {"erasure": erasure},
        ),
        Dial(
            "memory",
            "Does it infer what it cannot see?",
            "spell",
            (1, 3, 10),
            # With shorter steps the budget holds too few droughts, and their luck hides what a memory gains.
            lambda spell: {"energy": _bursts(spell), "dt": 0.25},
        ),
        Dial(
            "coordination",
            "Can two agents share one reward?",
            "rate",
            (9, 3, 1),
            # With energy to spare the nodes just take turns. As it gets scarce, neither can count on the other.
            lambda rate: {"control": "per-node", "capacity": 4, "dt": 0.1, "energy": {"kind": "poisson", "rate": rate}},
        ),
        Dial(
            "scale",
            "Does it cope with many sources, and as many actions?",
            "sources",
            (2, 8, 32),
            lambda sources: source_family(int(sources)),
        ),
    )
}
