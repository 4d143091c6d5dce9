"""Who decides: one agent for the whole chain, or each node for itself. `control_of` chooses, and nothing else asks."""

import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from aoi_gym import registry
from aoi_gym.basics.arrays import Arrays, Floats, Int32s, Ints, Observations
from aoi_gym.basics.grid import StepGrid
from aoi_gym.errors import InputError
from aoi_gym.observations import Layout
from aoi_gym.scenario import Scenario, check_agent_names
from aoi_gym.simulation import erasures, per_node, physics

MAX_BATTERY = 2**24  # what float32 counts exactly
_Policy = TypeVar("_Policy")
_Array = TypeVar("_Array", bound=NDArray[np.generic])


class Kernel(Protocol):
    """A compiled step and its arrays, as `physics.py` describes them."""

    def rules_of(self, scenario: Scenario) -> Floats: ...

    def first_state(self, scenario: Scenario) -> Int32s: ...

    def named_rows(self, state: Int32s, totals: Floats, nodes: int) -> Arrays: ...

    def advance(
        self,
        state: Int32s,
        totals: Floats,
        arrivals: Int32s,
        rules: Floats,
        actions: Ints,
        obs: Observations,
        rewards: Floats,
    ) -> int: ...

    def settle(self, state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None: ...


class Leg(NamedTuple):
    """The part of an update's way that one action sends it over."""

    payers: tuple[int, ...]  # the nodes that each spend a packet, and transmit in turn
    service_times: tuple[float, ...]
    grid: StepGrid


class Control(ABC):
    """All that differs between the kinds of control, for one scenario.

    A seat is a place for a policy. Each has a leg, an observation and an action.

    Attributes:
        legs: one for each seat, from the source on.
        seat_axis: what actions and observations have in their shapes for the seats, after the axis of envs.
        tracked: the scenario whose state is simulated, which may be more than is observed.
        elsewhere: what to tell a user who tries to play it in an env for another kind of control.
    """

    kernel: Kernel
    legs: tuple[Leg, ...]
    seat_axis: tuple[int, ...]
    tracked: Scenario
    elsewhere: str
    _vector_env: str  # an entry point, as the envs are built on this module

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.scenario,)  # a kernel is a module, which cannot be pickled

    @property
    def seats(self) -> int:
        return len(self.legs)

    @property
    def observation_space(self) -> "Box[np.float32]":
        """Of one seat. All have the same, so that they can share a network."""
        scenario = self.scenario
        batteries = [min(capacity or MAX_BATTERY, MAX_BATTERY) for capacity in scenario.node_capacity]
        times = ("age", "held_age", "sent_age", "held_ages", "sent_ages", "time_left")
        highs = dict.fromkeys(times, scenario.horizon) | {
            "batteries": batteries,
            "battery": max(batteries),
            # Checkers warn of a range of no width.
            "in_flight": max(*(math.fsum(leg.service_times) for leg in self.legs), scenario.dt),
            "time_of_day": 24.0,
            "switches": 1.0,
        }
        high = Layout(scenario.observation_names).build(1, highs)[0]
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def make_vector_env(self, num_envs: int, **options: object) -> gym.vector.VectorEnv[Any, Any, Any]:
        return pkgutil.resolve_name(self._vector_env)(self.scenario, num_envs, **options)

    @abstractmethod
    def make_env(self, **options: Any) -> Any:
        """Return a single env, of Gymnasium's kind or of PettingZoo's."""

    @abstractmethod
    def by_seat(self, array: _Array) -> list[_Array]:
        """Split observations or masks into those of each seat, with no way from one to the others."""

    @abstractmethod
    def from_seats(self, arrays: Sequence[_Array]) -> _Array:
        """Join the actions of the seats."""

    @abstractmethod
    def seated(self, policy: _Policy | Mapping[str, _Policy]) -> list[_Policy]:
        """Return the policy of each seat, from what a user has handed in."""

    @abstractmethod
    def label(self, seats: Sequence[int]) -> str:
        """Return what goes before a message about the policy of these seats."""

    @abstractmethod
    def waiting(self, rows: Arrays) -> dict[int, int]:
        """From one env's named rows, return the birth of each update that a relay has not passed on, by node."""

    @abstractmethod
    def is_observed_by(self, names: Sequence[str]) -> bool:
        """Whether observations with these names are of this kind of control."""

    def could_have(self, space: "Box[np.float32]") -> bool:
        """Whether some scenario of this kind has such a space, which is of the right shape."""
        return True


class JointControl(Control):
    seat_axis = ()
    elsewhere = "this scenario has joint control, and so one agent. Use gym.make(), or add control='per-node'."
    _vector_env = "aoi_gym.vector_env:AoIVectorEnv"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.kernel = erasures if scenario.is_lossy else physics
        self.tracked = scenario
        self.legs = (Leg(tuple(range(scenario.nodes)), scenario.service_times, scenario.grid),)

    def make_env(self, **options: Any) -> gym.Env[Observations, Any]:
        return gym.make(registry.DEFAULT_ID, scenario=self.scenario, **options)

    def by_seat(self, array: _Array) -> list[_Array]:
        return [array]

    def from_seats(self, arrays: Sequence[_Array]) -> _Array:
        return arrays[0]

    def seated(self, policy: _Policy | Mapping[str, _Policy]) -> list[_Policy]:
        if isinstance(policy, Mapping):
            raise InputError(
                "a dict of policies by agent is for control='per-node', and this scenario has joint control"
            )
        return [policy]

    def label(self, seats: Sequence[int]) -> str:
        return ""

    def waiting(self, rows: Arrays) -> dict[int, int]:
        return {}

    def is_observed_by(self, names: Sequence[str]) -> bool:
        return "battery" not in names


class PerNodeControl(Control):
    elsewhere = (
        "with control='per-node' every node is an agent, and a Gymnasium env has one. Use aoi_gym.parallel_env(), "
        "which is a PettingZoo env, or aoi_gym.parallel_vector_env() for a batch."
    )
    _vector_env = "aoi_gym.multi_agent.envs:AoIParallelVectorEnv"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.kernel = per_node
        self.tracked = scenario.revealed()  # all of it, for a central critic
        self.seat_axis = (scenario.nodes,)
        hops = enumerate(zip(scenario.service_times, scenario.hop_grids, strict=True))
        self.legs = tuple(Leg((node,), (time,), grid) for node, (time, grid) in hops)

    @property
    def state_space(self) -> "Box[np.float32]":
        high = Layout(self.tracked.observation_names).shared(PerNodeControl(self.tracked).observation_space.high)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def make_env(self, **options: Any) -> Any:
        return pkgutil.resolve_name("aoi_gym.multi_agent.envs:parallel_env")(self.scenario, **options)

    def by_seat(self, array: _Array) -> list[_Array]:
        return [array.take(seat, axis=1) for seat in range(self.seats)]

    def from_seats(self, arrays: Sequence[_Array]) -> _Array:
        return np.stack(arrays, axis=1)  # type: ignore[return-value]

    def seated(self, policy: _Policy | Mapping[str, _Policy]) -> list[_Policy]:
        agents = self.scenario.agents
        policies = policy if isinstance(policy, Mapping) else dict.fromkeys(agents, policy)
        check_agent_names(policies, agents, "policy")
        return [policies[name] for name in agents]

    def label(self, seats: Sequence[int]) -> str:
        return f"the policy of {', '.join(self.scenario.agents[seat] for seat in seats)}: "

    def waiting(self, rows: Arrays) -> dict[int, int]:
        return {node: rows["held"][node] for node in range(1, self.seats) if rows["held"][node] > rows["passed"][node]}

    def is_observed_by(self, names: Sequence[str]) -> bool:
        return "battery" in names

    def could_have(self, space: "Box[np.float32]") -> bool:
        highs = self.scenario.view(space.high)
        return bool(highs.held_age == highs.sent_age)  # the horizon bounds both


CONTROLS: dict[str, type[Control]] = {"joint": JointControl, "per-node": PerNodeControl}
_Control = TypeVar("_Control", bound=Control)


def control_of(scenario: Scenario) -> Control:
    return CONTROLS[scenario.control](scenario)


def required(kind: type[_Control], scenario: Scenario) -> _Control:
    """Return a scenario's control if it is the kind that an env is made for, or say which env it needs."""
    if not isinstance(control := control_of(scenario), kind):
        raise InputError(control.elsewhere)
    return control
