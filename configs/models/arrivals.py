"""Updates that arrive at random, in the style of Hsu, Modiano and Duan. The cost is the age."""

from typing import NamedTuple

from aoi_gym import Source

CAP = 60
NONE = -1


class State(NamedTuple):
    age: int
    held: int  # the age of the update at hand, or NONE


class Arrivals(Source):
    """Wait, or send the update at hand. A new one replaces it, and without a buffer it lasts for one step."""

    arrival: float = 0.5
    delivery: float = 1.0
    buffer: bool = False
    uses = (0, 1)

    def start(self, draw):
        return State(1, 0 if draw.bernoulli(self.arrival) else NONE)

    def step(self, state, action, draw):
        arrives, gets_through = draw.bernoulli(self.arrival), draw.bernoulli(self.delivery)
        delivered = action == 1 and state.held != NONE and gets_through
        age = min((state.held if delivered else state.age) + 1, CAP)
        kept = self.buffer and state.held != NONE and not delivered
        return State(age, 0 if arrives else min(state.held + 1, CAP) if kept else NONE), age
