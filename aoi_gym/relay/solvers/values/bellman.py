"""Solving for the action values on given states: of the endless task, or up to a deadline."""

import math
import zlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from aoi_gym.core import Floats, InputError, Ints, Observations
from aoi_gym.relay.dynamics import Integral
from aoi_gym.relay.solvers.values.states import States

Probabilities = Callable[[Observations, int], Floats]  # a policy: of each action, [n, actions], for obs[n, k] at a step

_VALUES_KEPT = 20_000_000  # at 8 bytes each
_EPSILON = float(np.finfo(np.float64).eps)
_TIE = 16 * _EPSILON  # as a share of a value


class Solution(Protocol):
    states: States

    def at(self, step: int) -> Floats:
        """Return q[actions, states]."""

    def rounding(self, which: Ints) -> float:
        """Return how far rounding may have moved the values of these states."""


class _Backup:
    """From the values after a step to those before it. Without a `policy`, the best action is taken."""

    def __init__(self, states: States, gamma: float, policy: Probabilities | None, integral: Integral | None) -> None:
        self.states = states
        self._gamma = gamma
        self._policy = policy
        self._moves, rewards = states.step(integral=integral)
        self._rewards = np.ascontiguousarray(rewards.T)
        self._obs = states.observations(states.choosing)

    def _backed_up(self, values: Floats) -> Floats:
        later = self._gamma * self.states.before_harvest(values)
        return np.array([moves @ later for moves in self._moves]) + self._rewards

    def _asked(self, policy: Probabilities, step: int) -> Floats:
        """Return the probabilities[actions, states] of a policy's actions."""
        scenario = self.states.scenario
        obs = self._obs.copy()
        if scenario.deadline:
            obs[:, scenario.layout.index("time_left")] = scenario.horizon - step * scenario.dt
        probabilities = np.zeros_like(self._rewards)
        probabilities[0] = 1
        probabilities[:, self.states.choosing] = policy(obs, step).T
        return probabilities


class Endless(_Backup):
    """One linear solve for a given policy, and policy iteration for the best."""

    def __init__(self, states: States, gamma: float, policy: Probabilities | None) -> None:
        super().__init__(states, gamma, policy, None)
        probabilities = self._asked(policy or self._oldest_once_due, 0)
        tried = set()
        while True:
            solve = self._solver(probabilities)
            values = solve((probabilities * self._rewards).sum(axis=0))
            self._q = self._backed_up(values)
            own = (probabilities * self._q).sum(axis=0)
            best = np.eye(len(self._q))[:, self._q.argmax(axis=0)]
            improved = np.where(self._q.max(axis=0) - own > _TIE * np.abs(values), best, probabilities)
            tried.add(hash(probabilities.tobytes()))
            if policy is not None or hash(improved.tobytes()) in tried:  # rounding could make two policies take turns
                break
            probabilities = improved
            del solve  # two sets of factors would take twice the memory
        # What the values miss of Bellman's equation at one step, they miss again at every later one.
        missed = np.abs((self._q.max(axis=0) if policy is None else own) - values)
        self._errors = np.abs(solve(missed + 2 * _EPSILON * np.abs(values)))

    def at(self, step: int) -> Floats:
        return self._q

    def rounding(self, which: Ints) -> float:
        return float(self._errors[which].max())

    def _oldest_once_due(self, obs: Observations, step: int) -> Floats:
        """A fair policy for policy iteration to start from."""
        ages = self.states.scenario.view(obs).ages
        return np.eye(len(self._rewards))[(1 + ages.argmax(axis=1)) * (ages.max(axis=1) > self.states.scenario.slot)]

    def _solver(self, probabilities: Floats) -> Callable[[Floats], Floats]:
        """Return a function from each state's reward to the expected discounted sum of them under this policy."""
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        states = self.states
        moves = [diags_array(own) @ moves for own, moves in zip(probabilities, self._moves, strict=True)]
        system = eye_array(states.count) - self._gamma * states.with_harvest(sum(moves[1:], moves[0]))
        # The first age only rises, until an update lands. So with the oldest states first, and those after a landing
        # last, the system is triangular but for the latter's columns, and its factors stay sparse.
        landed = states.just_landed()
        order = np.append(np.delete(np.arange(states.count), landed)[::-1], landed)
        factors = splu(system[order][:, order].tocsc(), permc_spec="NATURAL", diag_pivot_thresh=1e-4)
        return lambda rewards: factors.solve(rewards[order])[np.argsort(order)]


class ToDeadline(_Backup):
    """Backward induction. If all steps' values would not fit, some are kept, and the others made again when asked."""

    def __init__(
        self, states: States, gamma: float, policy: Probabilities | None, integral: Integral | None = None
    ) -> None:
        super().__init__(states, gamma, policy, integral)
        scenario = states.scenario
        self._last = scenario.steps - 1
        is_cut = scenario.grid.last_length != scenario.dt
        self._last_rewards = states.step(scenario.grid.last_length, integral)[1].T if is_cut else self._rewards
        self._stride = math.ceil(states.count * scenario.steps / _VALUES_KEPT)
        self._checksums: dict[int, int] = {}  # of the policy's answers, as it is asked again later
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

    def rounding(self, which: Ints) -> float:
        return 0.0  # nothing is divided by 1 - gamma

    def values(self, step: int) -> Floats:
        q = self.at(step)
        if self._policy is None:
            return q.max(axis=0)
        asked = self._asked(self._policy, step)
        if self._stride > 1 and self._checksums.setdefault(step, checksum := zlib.crc32(asked.tobytes())) != checksum:
            raise InputError(
                "the policy has changed since its values were computed. Hand in a copy that stays as it is."
            )
        return (asked * q).sum(axis=0)

    def mean_cost(self) -> float:
        """Return the expected score of an episode, where gamma is 1."""
        return float(-self.states.start() @ self.values(0) / self.states.scenario.horizon)


def greedy_policy(solution: Solution) -> Probabilities:
    """Return the policy that takes the best action, for a solver on the same states."""
    one_hot = solution.states.scenario.actions.one_hot
    return lambda obs, step: one_hot(solution.at(step)[:, solution.states.choosing].argmax(axis=0))
