"""Random delays, in the style of Sun and others: waiting can beat sending at once. The cost is the age."""

from typing import NamedTuple

from aoi_gym import Source


class State(NamedTuple):
    age: int = 1
    flown: int = 0  # the slots for which an update has been on its way


class Delay(Source):
    """Wait, or start an update. It takes one slot with the probability `quick`, and else `slow` slots."""

    quick: float = 0.9
    slow: int = 20
    uses = (0, 1)

    def start(self, draw):
        return State()

    def step(self, state, action, draw):
        is_quick = draw.bernoulli(self.quick)
        flown = state.flown + 1 if state.flown or action else 0
        if flown == self.slow or (flown == 1 and is_quick):
            return State(flown), flown
        age = min(state.age + 1, 80)
        return State(age, flown), age
