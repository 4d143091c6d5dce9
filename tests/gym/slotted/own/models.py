"""The shipped models, and sources that state what a network of dicts does."""

import runpy
from pathlib import Path
from typing import NamedTuple

from scipy.stats import poisson

from aoi_gym import Source

FOLDER = Path(__file__).parents[4] / "configs" / "models"
Harq, OnDemand, Arrivals, Incorrect, Delay = (
    runpy.run_path(str(FOLDER / f"{file}.py"))[name]
    for file, name in [
        ("harq", "Harq"),
        ("on_demand", "OnDemand"),
        ("arrivals", "Arrivals"),
        ("incorrect", "Incorrect"),
        ("delay", "Delay"),
    ]
)
FOUR_HARQ = [Harq(error=error) for error in (0.2, 0.5, 0.7, 0.9)]
FOUR_ON_DEMAND = [OnDemand(request=request, rate=rate) for request in (0.15, 0.6) for rate in (0.05, 0.2)]


class Charged(NamedTuple):
    battery: int
    age: int
    condition: int


class LikeADict(Source):
    """Its age has no cap."""

    weight: float
    capacity: int
    harvest: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    erasure: tuple[tuple[float, ...], ...]
    powers: tuple[int, ...]

    @property
    def uses(self):
        return (0, *[1] * len(self.powers))

    @classmethod
    def all_of(cls, network):
        return [
            cls(
                weight=weight * network.sources,
                capacity=kind.capacity,
                harvest=(*poisson.pmf(range(kind.capacity), kind.rate), poisson.sf(kind.capacity - 1, kind.rate)),
                transitions=kind.transitions,
                erasure=kind.erasures(len(network.powers)),
                powers=network.powers,
            )
            for kind, weight in zip(network.kinds, network.source_weights, strict=False)
        ]

    def start(self, draw):
        return Charged(1, 0, draw.choice([1 / len(self.transitions)] * len(self.transitions)))

    def step(self, state, action, draw):
        sends = action > 0 and state.battery >= self.powers[action - 1]
        lost = draw.bernoulli(self.erasure[state.condition][action - 1] if sends else 1)
        age = state.age + 1 if lost else 1
        battery = min(state.battery - sends * self.powers[action - 1] + draw.choice(self.harvest), self.capacity)
        return Charged(battery, age, draw.choice(self.transitions[state.condition])), self.weight * age


class Place(NamedTuple):
    place: int


class Random(Source):
    """Any small MDP: costs of either sign, several actions that take no channel, and a varying number of draws."""

    moves: tuple
    costs: tuple
    amounts: tuple[float, ...]
    number: int = 0

    @property
    def uses(self):
        return self.amounts

    @classmethod
    def drawn(cls, rng, amounts, number=0, states=4):
        moves = rng.dirichlet([0.5] * states, (states, len(amounts)))
        return cls(moves=moves, costs=rng.normal(size=moves.shape[:2]), amounts=amounts, number=number)

    def start(self, draw):
        return Place(draw.choice(self.moves[0][0]))

    def step(self, state, action, draw):
        noise = sum(draw.bernoulli(0.5) - 0.5 for _ in range(state.place))
        return Place(draw.choice(self.moves[state.place][action])), self.costs[state.place][action] + noise
