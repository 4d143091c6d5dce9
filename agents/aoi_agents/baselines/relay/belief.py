"""An agent for bursty energy whose switches are hidden."""

import numpy as np

from aoi_agents.baselines.relay.agents import RelayAgent
from aoi_gym import Scenario, UnavailableError
from aoi_gym.core import Bools, Floats, Ints, Observations
from aoi_gym.relay.solvers import nodes_of, unchecked_optimum


class Belief(RelayAgent):
    """Infers each switch from its node's harvests, and weighs the revealed optimum's action values by that belief.

    The filter is exact. The policy is not optimal: it acts as if the switches would be revealed after this step, and
    so sees no worth in making room in a full battery, which hides what arrives.

    Attributes:
        chances_on: [episodes, bursty nodes], the chance that each switch is on, as of the last `act`.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._rules.check_has("belief")
        if not self.scenario.hides_state:
            raise UnavailableError("the belief agent is for bursty energy whose switches are hidden")
        if self.scenario.is_lossy:
            raise UnavailableError("the belief agent does not model erasures")
        if self.scenario.cost is not None:
            raise UnavailableError("the belief agent does not model a cost other than the age")
        optimum = unchecked_optimum(self.scenario.revealed())
        assert optimum._advantages is not None
        self._advantages = optimum._advantages
        self._switched = list(self.scenario.switched_nodes)
        self._capacities = np.array([self.scenario.node_capacity[node] or np.inf for node in self._switched])
        nodes = nodes_of(
            self.scenario,
            [own or 2 * cutoff for own, cutoff in zip(self.scenario.node_capacity, optimum.cutoffs, strict=True)],
        )
        self._prior = np.array([nodes[node].shares[1] for node in self._switched])
        # For each switch, [whether the battery ended up full, count, phase, next phase]: exactly so many, or at least.
        by_count = [nodes[node].probabilities.transpose(2, 0, 1) for node in self._switched]
        self._likelihoods = [np.array([exactly, exactly[::-1].cumsum(axis=0)[::-1]]) for exactly in by_count]
        self.chances_on = np.zeros((0, len(self._switched)))
        self._left = np.zeros_like(self.chances_on)  # the batteries once the last step's transmit was paid for

    def act(self, obs: Observations, step: int) -> Bools:
        return self._act_at(obs, np.full(len(obs), step))

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        raise UnavailableError("the belief agent has a memory, so its score can only be sampled")

    def _act_at(self, obs: Observations, steps: Ints) -> Bools:
        seen = self.scenario.view(obs)
        batteries = seen.batteries.astype(np.int64)
        self._filter(batteries[:, self._switched], steps == 0)
        ages = np.rint(seen.age / self.scenario.dt).astype(np.int64)
        sends = seen.can_transmit
        for step in np.unique(steps).tolist():
            rows = np.flatnonzero(sends & (steps == step))
            sends[rows] = self._advantages.sends(batteries[rows], ages[rows], step, self.chances_on[rows])
        self._left = batteries[:, self._switched] - sends[:, None]
        return sends

    def _filter(self, batteries: Ints, starting: Bools) -> None:
        """Bayes' rule for one step: what a battery gained tells of the switch during that step, and so of it now."""
        if starting.all():
            self.chances_on = np.tile(self._prior, (len(batteries), 1))
            return
        for switch, likelihood in enumerate(self._likelihoods):
            gained = np.clip(batteries[:, switch] - self._left[:, switch], 0, likelihood.shape[1] - 1)
            is_full = (batteries[:, switch] >= self._capacities[switch]).astype(np.int64)
            joint = likelihood[is_full, gained.astype(np.int64)]
            on = self.chances_on[:, switch, None]
            after = (1 - on) * joint[:, 0] + on * joint[:, 1]
            self.chances_on[:, switch] = after[:, 1] / after.sum(axis=1)
        self.chances_on[starting] = self._prior
