"""Who decides: one agent, for one source or several, or each node for itself. `dynamics_of` chooses."""

import functools
import pkgutil
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from aoi_gym.basics.arrays import Arrays, Bools, Floats, Ints, Observations
from aoi_gym.errors import InputError
from aoi_gym.tasks.relay.dynamics import ArrayT, Dynamics, Integral, Link, PolicyT, State
from aoi_gym.tasks.relay.kernels import erasures, per_node, physics, sources
from aoi_gym.tasks.relay.observations import Layout
from aoi_gym.tasks.relay.scenario import LOSS_FIELDS, SOURCE_FIELDS, Scenario, check_agent_names


class JointDynamics(Dynamics):
    """One agent sends an update all the way, on a packet from every node."""

    fields = (*LOSS_FIELDS, "cost")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._use(erasures if scenario.is_lossy else physics)
        nodes = tuple(range(scenario.nodes))
        self.links = (Link(nodes, scenario.service_times, scenario.grid, scenario.delivery_chance),)

    def masks(self, obs: Observations) -> Bools:
        return _wait_or_transmit(self.scenario.view(obs).can_transmit)


class SourcesDynamics(Dynamics):
    """One agent chooses whose update goes next, on a packet from that source and from every relay."""

    fields = (*SOURCE_FIELDS, "erasure", "cost")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.weights = scenario.source_weights
        self._use(sources, sources.birth_rows(scenario))
        relays, grid = range(scenario.sources, scenario.nodes), scenario.grid
        self.links = tuple(
            Link((source, *relays), scenario.service_times, grid, probability)
            for source, probability in enumerate(scenario.delivery_chances)
        )

    def masks(self, obs: Observations) -> Bools:
        return self.scenario.view(obs).mask


class PerNodeDynamics(Dynamics):
    """Each node is an agent with a link of its own, to the next node. Of several that can send, the last one does.

    `State.relayed` has the age of the update that each node holds, and then that of the last one that it sent.
    """

    wrong_env = (
        "with control='per-node' every node is an agent, and a Gymnasium env has one. Use aoi_gym.parallel_env(), "
        "which is a PettingZoo env, or aoi_gym.parallel_vector_env() for a batch."
    )
    _vector_env = "aoi_gym.multi_agent.envs:AoIParallelVectorEnv"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._use(per_node)
        self.tracked = scenario.revealed()  # all of it, for a central critic
        self.agent_axis = (scenario.nodes,)
        hops = enumerate(zip(scenario.service_times, scenario.hop_grids, strict=True))
        self.links = tuple(Link((node,), (time,), grid) for node, (time, grid) in hops)

    @property
    def action_space(self) -> "Discrete[np.int64]":
        return Discrete(2)

    @property
    def state_space(self) -> "Box[np.float32]":
        high = Layout(self.tracked.observation_names).shared(PerNodeDynamics(self.tracked).observation_space.high)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def masks(self, obs: Observations) -> Bools:
        return _wait_or_transmit(self.scenario.view(obs).can_transmit)

    def first_state(self) -> State:
        return super().first_state()._replace(relayed=np.zeros((1, 2 * self.num_agents)))

    def allowed(self, state: State) -> Bools:
        held, sent = np.split(state.relayed, 2, axis=1)
        has_news = held < sent
        has_news[:, 0] = True  # the source makes a new update for every transmission
        return _wait_or_transmit((state.sending == 0)[:, None] & (state.batteries > 0) & has_news)

    def step(
        self,
        state: State,
        actions: Ints,
        length: float | None = None,
        through: Floats | float = 1.0,
        integral: Integral | None = None,
    ) -> tuple[State, Floats]:
        length = self.scenario.dt if length is None else length
        batteries, sending = state.batteries.copy(), state.sending.copy()
        held, sent = np.split(state.relayed.copy(), 2, axis=1)
        held = np.column_stack([held, state.ages])  # the destination holds an update too

        wants = (actions == 1) & self.allowed(state)[..., 1]
        for node in reversed(range(self.num_agents)):
            starts = wants[:, node] & (sending == 0)
            batteries[starts, node] -= 1
            sent[starts, node] = held[starts, node]
            sending[starts] = node + 1

        flown = state.flown + (sending > 0)
        for node, link in enumerate(self.links):
            lands = (sending == node + 1) & self._lands(link, flown, length)
            held[lands, node + 1] = sent[lands, node]
            sending[lands] = flown[lands] = 0

        cost = self._cost(state.ages[:, 0], held[:, -1], self.links[-1], length, integral)
        held[:, 1:] += 1
        return State(batteries, held[:, -1:], sending, flown, np.column_stack([held[:, :-1], sent + 1])), cost

    def make_env(self, **options: Any) -> Any:
        return pkgutil.resolve_name("aoi_gym.multi_agent.envs:parallel_env")(self.scenario, **options)

    def by_agent(self, array: ArrayT) -> list[ArrayT]:
        return [array.take(agent, axis=1) for agent in range(self.num_agents)]

    def from_agents(self, arrays: Sequence[ArrayT]) -> ArrayT:
        return np.stack(arrays, axis=1)  # type: ignore[return-value]

    def policies_by_agent(self, policy: PolicyT | Mapping[str, PolicyT]) -> list[PolicyT]:
        agents = self.scenario.agents
        policies = policy if isinstance(policy, Mapping) else dict.fromkeys(agents, policy)
        check_agent_names(policies, agents, "policy")
        return [policies[name] for name in agents]

    def label(self, agents: Sequence[int]) -> str:
        return f"the policy of {', '.join(self.scenario.agents[agent] for agent in agents)}: "

    def waiting(self, rows: Arrays) -> dict[int, int]:
        relays = range(1, self.num_agents)
        return {node: rows["held"][node] for node in relays if rows["held"][node] > rows["passed"][node]}

    def could_observe(self, names: Sequence[str]) -> bool:
        return "battery" in names

    def could_have(self, space: "Box[np.float32]") -> bool:
        highs = self.scenario.view(space.high)
        return bool(highs.held_age == highs.sent_age)  # the horizon bounds both


def _wait_or_transmit(can_transmit: Bools) -> Bools:
    masks = np.ones((*can_transmit.shape, 2), dtype=np.bool_)
    masks[..., 1] = can_transmit
    return masks


CONTROLS: dict[str, type[Dynamics]] = {"joint": JointDynamics, "per-node": PerNodeDynamics}


@functools.singledispatch
def dynamics_of(scenario: Scenario) -> Dynamics:
    """A subclass of `Scenario` with dynamics of its own registers them here, as `tests/toy.py` does."""
    return SourcesDynamics(scenario) if scenario.sources > 1 else CONTROLS[scenario.control](scenario)


def dynamics_for_env(scenario: Scenario, has_agent_axis: bool) -> Dynamics:
    """Return a scenario's dynamics if they fit an env for one agent, or for several. Else say which env they need."""
    dynamics = dynamics_of(scenario)
    if bool(dynamics.agent_axis) != has_agent_axis:
        raise InputError(dynamics.wrong_env)
    return dynamics
