"""Retransmissions, in the style of Ceran, Gündüz and György. The cost is the age."""

from typing import NamedTuple

from aoi_gym import Source


class State(NamedTuple):
    age: int = 1
    tries: int = 0


class Harq(Source):
    """Wait, send a new update, or resend the last one, which then fails less often. With `most_tries=0`, plain ARQ."""

    error: float = 0.5
    most_tries: int = 3
    cap: int = 60
    uses = (0, 1, 1)

    def start(self, draw):
        return State()

    def step(self, state, action, draw):
        tries = state.tries if action == 2 else 0
        fails = draw.bernoulli(self.error / 2**tries)
        if action and not fails:
            return State(tries + 1), tries + 1
        age = min(state.age + 1, self.cap)
        return State(age, tries + 1 if action and tries < self.most_tries else 0), age
