"""Solving for the action values on given states: of the endless task, or up to a deadline."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.observations import Layout
from aoi_gym.theory.online.exact import Chances
from aoi_gym.theory.values.states import States

_VALUES_KEPT = 20_000_000  # at 8 bytes each
_EPSILON = float(np.finfo(np.float64).eps)
_TIE = 16 * _EPSILON  # as a share of a value


class Solution(Protocol):
    states: States

    def at(self, step: int) -> Floats:
        """Return q[2, states]."""

    def rounding(self, ages: int) -> float:
        """Return how far rounding may have moved the values of the youngest `ages`."""


class _Backup:
    """From the values after a step to those before it. Without `chances`, the better action is taken."""

    def __init__(self, states: States, gamma: float, chances: Chances | None) -> None:
        self.states = states
        self._gamma = gamma
        self._chances = chances
        self._moves, rewards = states.step()
        self._rewards = np.ascontiguousarray(rewards.T)
        self._obs = states.observations(states.choosing)

    def _backed_up(self, values: Floats) -> Floats:
        later = self._gamma * self.states.before_harvest(values)
        return np.array([moves @ later for moves in self._moves]) + self._rewards

    def _sending(self, chances: Chances, step: int) -> Floats:
        """Return the chance[states] that a transmit starts."""
        scenario = self.states.scenario
        obs = self._obs.copy()
        if scenario.deadline:
            obs[:, Layout(scenario.observation_names).index("time_left")] = scenario.horizon - step * scenario.dt
        sending = np.zeros(self.states.count)
        sending[self.states.choosing] = chances(obs, step)
        return sending


class Endless(_Backup):
    """One linear solve for a given policy, and policy iteration for the best."""

    def __init__(self, states: States, gamma: float, chances: Chances | None) -> None:
        super().__init__(states, gamma, chances)
        sending = self._sending(chances or (lambda obs, _: states.scenario.view(obs).age > states.scenario.slot), 0)
        tried = set()
        while True:
            solve = self._solver(sending)
            values = solve((1 - sending) * self._rewards[0] + sending * self._rewards[1])
            self._q = self._backed_up(values)
            gain = self._q[1] - self._q[0]
            improved = np.where(gain * (1 - 2 * sending) > _TIE * np.abs(values), 1 - sending, sending)
            tried.add(hash(sending.tobytes()))
            if chances is not None or hash(improved.tobytes()) in tried:  # rounding could make two policies take turns
                break
            sending = improved
            del solve  # two sets of factors would take twice the memory
        # What the values miss of Bellman's equation at one step, they miss again at every later one.
        backed_up = self._q.max(axis=0) if chances is None else self._q[0] + sending * gain
        self._errors = np.abs(solve(np.abs(backed_up - values) + 2 * _EPSILON * np.abs(values)))

    def at(self, step: int) -> Floats:
        return self._q

    def rounding(self, ages: int) -> float:
        return float(self._errors[: ages * self.states.per_age].max())

    def _solver(self, sending: Floats) -> Callable[[Floats], Floats]:
        """Return a function from each state's reward to the expected discounted sum of them under this policy."""
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        states = self.states
        weights = np.array([1 - sending, sending])
        wait, transmit = (diags_array(own) @ moves for own, moves in zip(weights, self._moves, strict=True))
        system = eye_array(states.count) - self._gamma * states.with_harvest(wait + transmit)
        # The age only rises, until an update lands. So with the oldest states first, and those after a landing last,
        # the system is triangular but for the latter's columns, and its factors stay sparse.
        landed = states.scenario.grid.flight_steps * states.per_age + np.arange(states.per_link)
        order = np.append(np.delete(np.arange(states.count), landed)[::-1], landed)
        factors = splu(system[order][:, order].tocsc(), permc_spec="NATURAL", diag_pivot_thresh=1e-4)
        return lambda rewards: factors.solve(rewards[order])[np.argsort(order)]


class ToDeadline(_Backup):
    """Backward induction. If all steps' values would not fit, some are kept, and the others made again when asked."""

    def __init__(self, states: States, gamma: float, chances: Chances | None) -> None:
        super().__init__(states, gamma, chances)
        scenario = states.scenario
        self._last = scenario.steps - 1
        self._last_rewards = states.step(scenario.grid.last_length)[1].T
        self._stride = math.ceil(states.count * scenario.steps / _VALUES_KEPT)
        self._kept: dict[int, Floats] = {}
        self._recent: dict[int, Floats] = {}
        for step in range(self._last, 0, -1):
            self._recent = {step: self.values(step)}
            if step % self._stride == 0 or step == self._last:
                self._kept |= self._recent

    def at(self, step: int) -> Floats:
        if step == self._last:
            return self._last_rewards
        if step + 1 not in self._kept and step + 1 not in self._recent:
            self._recent = {}
            kept = min(math.ceil((step + 1) / self._stride) * self._stride, self._last)
            for earlier in range(kept - 1, step - step % self._stride, -1):
                self._recent[earlier] = self.values(earlier)
        return self._backed_up((self._kept if step + 1 in self._kept else self._recent)[step + 1])

    def rounding(self, ages: int) -> float:
        return 0.0  # nothing is divided by 1 - gamma

    def values(self, step: int) -> Floats:
        wait, transmit = self.at(step)
        if self._chances is None:
            return np.maximum(wait, transmit)
        return wait + self._sending(self._chances, step) * (transmit - wait)
