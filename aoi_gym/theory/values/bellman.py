"""Solving for the action values on given states: of the endless task, or up to a deadline."""

import math
from typing import Protocol

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.observations import Layout
from aoi_gym.theory.online.exact import Chances
from aoi_gym.theory.values.states import States

_VALUES_KEPT = 20_000_000  # at 8 bytes each
_TIE = 1e-11  # as a share of a value


class Solution(Protocol):
    states: States

    def at(self, step: int) -> Floats:
        """Return q[2, states]."""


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
        self._q = self._evaluated(sending)
        while chances is None:
            gain = self._q[1] - self._q[0]
            switches = (gain * (1 - 2 * sending)) > _TIE * np.abs(self._q[0])
            if not switches.any():
                break
            sending[switches] = 1 - sending[switches]
            self._q = self._evaluated(sending)

    def at(self, step: int) -> Floats:
        return self._q

    def _evaluated(self, sending: Floats) -> Floats:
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
        values = np.empty(states.count)
        values[order] = factors.solve((weights * self._rewards).sum(axis=0)[order])
        return self._backed_up(values)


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

    def values(self, step: int) -> Floats:
        wait, transmit = self.at(step)
        if self._chances is None:
            return np.maximum(wait, transmit)
        return wait + self._sending(self._chances, step) * (transmit - wait)
