"""A policy as it was handed in, and fresh copies of it for each seat."""

import contextlib
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from aoi_gym.basics.arrays import Bools
from aoi_gym.errors import InputError
from aoi_gym.scoring import sb3_models
from aoi_gym.scoring.adapters import Adapter, ModelAgent, as_agent, explained
from aoi_gym.scoring.leaks import Exposure
from aoi_gym.scoring.policies import Agent, Policies, Policy, ScenarioAgent, policy_actions
from aoi_gym.scoring.rows import Rows, as_array
from aoi_gym.scoring.snapshots import Copy, Snapshot
from aoi_gym.scoring.wrappers.stack import Stack


@dataclass
class Player:
    """A copy of a policy, ready to be asked."""

    agent: Agent
    generators: list[Any]
    label: str  # of its seats, for messages
    gives_our_actions: bool

    def __post_init__(self) -> None:
        self.takes_masks = isinstance(self.agent, Adapter) and self.agent.takes_masks

    def ask(self, obs: Rows, masks: Bools | None, step: int, count: int) -> Any:
        """Return its actions for `count` rows."""
        if masks is not None and isinstance(self.agent, Adapter):
            self.agent.masks = masks
        try:
            answer = self.agent.act(obs, step)
            if self.gives_our_actions:
                return policy_actions(answer, count)
            if (actions := as_array(answer)).shape[:1] != (count,):
                raise InputError(f"the policy's action has the wrong shape, {actions.shape}; expected {count} rows")
            return actions
        except Exception as error:
            failure = explained(error, self.agent, obs)
            raise type(failure)(f"{self.label}{failure}") from None


class Member:
    """One policy, and the seats that it plays.

    Attributes:
        seats: an `Agent` may play several at once. Any other policy gets a copy for each.
        is_ours: whether it is a built-in agent or network, which our tests have held to the plain loop.
    """

    def __init__(self, policy: Policy, seats: list[int], stack: Stack, deterministic: bool | None, keep: bool) -> None:
        self.seats = seats
        self.is_agent = isinstance(policy, Agent)
        self.is_ours = type(policy).__module__.startswith("aoi_agents.")
        self.scenario = stack.scenario
        self._deterministic = deterministic
        self._is_scaled = bool(stack.normalisers)
        self._gives_our_actions = stack.action_space == gym.spaces.Discrete(2)
        self._label = stack.control.label(seats)
        self.layers = stack.layers
        agent = as_agent(policy, deterministic)
        self.reads_raw = isinstance(agent, ScenarioAgent)  # its scenario's own observations, past any wrappers
        self.notes = sb3_models.check_fit(policy, stack) if isinstance(agent, ModelAgent) else []
        self.exposures = sb3_models.exposures(policy) if isinstance(agent, ModelAgent) else agent._exposures
        # An agent is told when its episodes start, so it can be played itself, unless it must be kept as it is now.
        self.original = None if keep or not (self.is_agent or self.is_ours) else policy
        self.snapshot = Snapshot(policy, stack.originals) if self.original is None else None

    @property
    def is_whole(self) -> bool:
        return self.snapshot is not None and self.snapshot.is_whole

    @property
    def is_linked(self) -> bool:
        """Whether it refers to the user's env, and so may read it."""
        return self.snapshot is not None and self.snapshot.is_linked

    def copy(self, seed: int, layers: Sequence[Any] | None = None) -> Copy:
        if self.snapshot is None:
            return Copy(self.original, [])
        return self.snapshot.restore([seed, *self.seats], layers or self.layers)

    def player(self, seeds: Sequence[int], layers: Sequence[Any] | None = None, policy: Copy | None = None) -> Player:
        """Return a fresh copy, at the start of these episodes."""
        policy = policy or self.copy(seeds[0], layers)
        agent = as_agent(policy.value, self._deterministic, self._is_scaled)
        agent.start(self.scenario, seeds if len(self.seats) == 1 else [*seeds] * len(self.seats))
        return Player(agent, policy.generators, self._label, self._gives_our_actions)


class Team:
    """The policies of all seats, on a stack. With `keep`, nothing that the user does from now on changes its score."""

    def __init__(self, policy: Policies, stack: Stack, deterministic: bool | None, keep: bool = False) -> None:
        scenario = stack.scenario
        given: list[Policy] = stack.control.seated(policy)
        seated = [each._at_node(seat) if isinstance(each, Agent) else each for seat, each in enumerate(given)]
        self.notes = []
        if all(isinstance(each, ScenarioAgent) for each in seated) and stack.action_space != gym.spaces.Discrete(2):
            self.notes = [
                "this agent's actions do not fit the env's action space, so it was scored without the wrappers."
            ]
            stack = Stack(scenario)
        groups: dict[int, list[int]] = {}
        for seat, each in enumerate(seated):
            groups.setdefault(id(each) if isinstance(each, Agent) else seat, []).append(seat)
        self.stack = stack
        self.deterministic = deterministic
        self.members = [Member(seated[seats[0]], seats, stack, deterministic, keep) for seats in groups.values()]
        self.notes += [note for member in self.members for note in member.notes]
        self.notes += [] if all(member.reads_raw for member in self.members) else stack.notes()

    @property
    def is_whole(self) -> bool:
        return self.stack.is_whole and all(member.is_whole for member in self.members)

    @property
    def is_ours(self) -> bool:
        return all(member.is_ours for member in self.members)

    @property
    def exposures(self) -> list[Exposure] | None:
        known = [member.exposures for member in self.members if member.exposures is not None]
        return [met for each in known for met in each] if len(known) == len(self.members) else None

    @contextlib.contextmanager
    def in_evaluation_mode(self) -> Iterator[None]:
        """Networks that no copy holds are switched as they are called, and then get their modes back."""
        torch = sys.modules.get("torch")
        if torch is None or self.is_whole or self.is_ours:
            yield
            return
        thread = threading.current_thread()
        switched: list[Any] = []

        def switch(network: Any, inputs: object) -> None:
            if network.training and threading.current_thread() is thread:
                switched.extend(part for part in network.modules() if part.training)
                for part in network.modules():
                    part.training = False

        hook = torch.nn.modules.module.register_module_forward_pre_hook(switch)
        try:
            yield
        finally:
            hook.remove()
            for part in switched:
                part.training = True
