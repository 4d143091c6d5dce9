"""The age of incorrect information, in the style of Maatouk and others: for how long the receiver has been wrong."""

from typing import NamedTuple

from aoi_gym import Source


class State(NamedTuple):
    wrong_for: int = 0


class Incorrect(Source):
    """A process has some `values`, and keeps its own with the probability `stay`. Wait, or send that value."""

    values: int = 8
    stay: float = 0.8
    delivery: float = 0.8
    uses = (0, 1)

    def start(self, draw):
        return State()

    def step(self, state, action, draw):
        gets_through = draw.bernoulli(self.delivery)
        knows = state.wrong_for == 0 or (action == 1 and gets_through)
        is_right = draw.bernoulli(self.stay if knows else (1 - self.stay) / (self.values - 1))
        wrong_for = 0 if is_right else min(state.wrong_for + 1, 120)
        return State(wrong_for), wrong_for
