"""Who decides: one agent, for one source or several, or each node for itself. `dynamics_of` chooses."""

import numpy as np

from aoi_gym.core import Arrays, Bools, Floats, Ints
from aoi_gym.relay.dynamics import Dynamics, Integral, Link, State
from aoi_gym.relay.kernels import erasures, per_node, physics, sources
from aoi_gym.relay.observations import wait_or
from aoi_gym.relay.scenario import LOSS_FIELDS, SOURCE_FIELDS, Scenario


class JointDynamics(Dynamics):
    """One agent sends an update all the way, on a packet from every node."""

    fields = (*LOSS_FIELDS, "cost")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._use(erasures if scenario.is_lossy else physics)
        nodes = tuple(range(scenario.nodes))
        self.links = (Link(nodes, scenario.service_times, scenario.grid, scenario.delivery_chance),)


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


class PerNodeDynamics(Dynamics):
    """Each node is an agent with a link of its own, to the next node. Of several that can send, the last one does.

    `State.relayed` has the age of the update that each node holds, and then that of the last one that it sent.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._use(per_node)
        self.tracked = scenario.revealed()  # all of it, for a central critic
        hops = enumerate(zip(scenario.service_times, scenario.hop_grids, strict=True))
        self.links = tuple(Link((node,), (time,), grid) for node, (time, grid) in hops)

    def first_state(self) -> State:
        return super().first_state()._replace(relayed=np.zeros((1, 2 * self.scenario.nodes)))

    def allowed(self, state: State) -> Bools:
        held, sent = np.split(state.relayed, 2, axis=1)
        has_news = held < sent
        has_news[:, 0] = True  # the source makes a new update for every transmission
        return wait_or((state.sending == 0)[:, None] & (state.batteries > 0) & has_news)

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
        for node in reversed(range(self.scenario.nodes)):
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

    def waiting(self, rows: Arrays) -> dict[int, int]:
        relays = range(1, self.scenario.nodes)
        return {node: rows["held"][node] for node in relays if rows["held"][node] > rows["passed"][node]}


def dynamics_of(scenario: Scenario) -> Dynamics:
    if scenario.is_per_node:
        return PerNodeDynamics(scenario)
    return SourcesDynamics(scenario) if scenario.sources > 1 else JointDynamics(scenario)
