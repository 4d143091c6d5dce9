"""One step of the env as matrices, for a solver of the user's own."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Floats, Ints, Observations, UnavailableError, check_memory, count
from aoi_gym.core.progress import progress
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import laws_of, nodes_of
from aoi_gym.relay.solvers.values.nearest import admit
from aoi_gym.relay.solvers.values.states import States, count_all, count_flights, harvest_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_STATES = 2_000_000
MAX_ENTRIES = 150_000_000  # in each action's matrix, at 12 bytes each
_MOST_EXACT_ENTRIES = 40_000_000
_NEGLIGIBLE = 1e-8  # in a larger model, a harvest that is no likelier than this is left out
_BYTES_PER_STATE = 400  # beside the matrices
_RARE = 1e-6  # the chance of a drought that outlasts the oldest age


class MDP:
    """One step of the env. `mdp` makes it.

    A state is an age, the steps that an update has flown, and each node's battery and switch. Every combination has
    one, also those that no episode reaches. The clock is no part of it.

    Attributes:
        observations: [states, k], what the env shows in each state. With `deadline`, the time left is the horizon.
        transitions: for each action, a SciPy sparse array [states, states] of probabilities.
        rewards: [states, actions], the expected reward of a whole step.
        start: [states], the chance of each at time 0.
    """

    def __init__(self, states: States) -> None:
        self._states = states
        moves, rewards = states.step()
        self.observations: Observations = states.observations()
        self.transitions: list[csr_array] = [states.with_harvest(each, _negligible(states.scenario)) for each in moves]
        self.rewards: Floats = rewards
        self.start: Floats = states.start()

    def index(self, obs: ArrayLike) -> Ints:
        """Return the state[n] of obs[n, k], or that of one obs[k]. Ages past the oldest one share its state."""
        weights = self._states.locate(np.reshape(obs, (-1, *np.shape(obs)[-1:])))
        return weights.indices.astype(np.int64).reshape(np.shape(obs)[:-1])  # each lies on one state


@progress("Building the matrices")
def mdp(env: Scenario | str) -> MDP:
    scenario = admit(env, "theory.mdp", _check_size)
    return MDP(States(scenario, np.arange(_oldest(scenario) + 1.0), is_capped=True))


def _oldest(scenario: Scenario) -> int:
    """In steps: a long wait by choice, and then a rare drought of packets whose updates get through."""
    chance = min(link.delivery_probability for link in dynamics_of(scenario).links)
    decays = []
    for law in laws_of(scenario):
        turn_on, turn_off = law.flips or (0.0, 0.0)
        leaving = np.diag(np.multiply(law.rates, chance)) + np.array([[turn_on, -turn_on], [-turn_off, turn_off]])
        decays.append(np.linalg.eigvals(leaving).real.min() if law.flips else law.rates[0] * chance)
    wait = scenario.delay + 4 * scenario.slot / chance
    drought = -math.log(_RARE) * max(1 / min(decays), scenario.delay / chance)
    oldest = math.ceil((wait + drought) / scenario.dt)
    return min(oldest, scenario.steps) if scenario.deadline else oldest


def _links(scenario: Scenario) -> int:
    """Return the number of combinations of the ages and the channel."""
    return (_oldest(scenario) + 1) ** dynamics_of(scenario).num_ages * count_flights(scenario)


def _all_entries(scenario: Scenario) -> int:
    harvests = math.prod(int(np.count_nonzero(node.matrix())) for node in nodes_of(scenario, scenario.node_capacity))
    return _links(scenario) * harvests * (1 + scenario.is_lossy)


def _negligible(scenario: Scenario) -> float:
    return _NEGLIGIBLE if _all_entries(scenario) > _MOST_EXACT_ENTRIES else 0.0


def _check_size(scenario: Scenario, most_work: float) -> None:
    states = count_all(scenario, _oldest(scenario) + 1)
    if states > most_work * MAX_STATES:
        raise UnavailableError(f"theory.mdp would have {count(states)} states, past its limit of {MAX_STATES:,}")
    if (entries := _all_entries(scenario)) > most_work * MAX_ENTRIES:
        raise UnavailableError(f"theory.mdp would have {entries:,} entries a matrix, past its limit of {MAX_ENTRIES:,}")
    harvests = harvest_matrix(nodes_of(scenario, scenario.node_capacity), _negligible(scenario)).nnz
    landings = _links(scenario) // scenario.grid.flight_steps * scenario.is_lossy  # these have two outcomes
    entries = scenario.actions.width * harvests * (_links(scenario) + landings)
    check_memory(12 * entries + _BYTES_PER_STATE * states, "theory.mdp")
