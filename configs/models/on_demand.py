"""Requests, in the style of Hatami and others. The age costs only in a step in which a user asks for the reading."""

from typing import NamedTuple

from aoi_gym import Source


class State(NamedTuple):
    age: int
    battery: int
    requested: bool


class OnDemand(Source):
    """Wait, or spend a unit of harvested energy on an update, which always arrives."""

    request: float = 0.15
    rate: float = 0.05
    uses = (0, 1)

    def start(self, draw):
        return State(1, 1, draw.bernoulli(self.request))

    def step(self, state, action, draw):
        sends = action == 1 and state.battery > 0
        age = 1 if sends else min(state.age + 1, 64)
        battery = min(state.battery - sends + draw.bernoulli(self.rate), 7)
        return State(age, battery, draw.bernoulli(self.request)), age * state.requested
