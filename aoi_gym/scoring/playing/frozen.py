"""A policy and its env as they were handed in, from which fresh copies of both are made together."""

import contextlib
import copy
import enum
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aoi_gym.basics.arrays import Actions
from aoi_gym.basics.ownership import is_trusted
from aoi_gym.core.batch import Batch
from aoi_gym.core.task import Task, check_agent_names
from aoi_gym.energy.traces.leaks import Exposure
from aoi_gym.errors import InputError
from aoi_gym.scoring.copying.freezing import set_training
from aoi_gym.scoring.copying.idle_envs import watching
from aoi_gym.scoring.copying.layers import is_env, layers_in
from aoi_gym.scoring.copying.snapshots import Copy, Snapshot
from aoi_gym.scoring.playing import sb3_models
from aoi_gym.scoring.playing.actors import Actor, ModelActor, actor_for, plays_as_agent
from aoi_gym.scoring.playing.episodes import EnvCopies, Episodes, OneBatch
from aoi_gym.scoring.playing.evaluation_env import EnvLike, EvaluationEnv
from aoi_gym.scoring.policies import Agent, Policies, Policy, ScenarioAgent

_WITHOUT_WRAPPERS = "this agent's actions do not fit the env's action space, so it was scored without the wrappers."
_PARTED = (
    "the policy shares something that our copy of it cannot: a global or a class attribute with the env's wrappers, or "
    "an array's memory with them or with a buffer. So it sees no changes there, and this score may be wrong."
)


class RolloutMode(enum.Enum):
    """How episodes are played, from the fastest way to the one that defines a score."""

    BATCH = enum.auto()  # one batch of our env, behind vectorised twins of any wrappers
    ENV_COPIES = enum.auto()  # a copy of the user's env for each episode, and one policy for all
    PLAIN = enum.auto()


class _Original(NamedTuple):
    """A policy as it was handed in, and the agents whose rows one copy of it is given."""

    policy: Policy
    agents: list[int]
    snapshot: Snapshot | None  # None for a built-in one that need not be kept


class FrozenPolicy:
    """A policy that is ready to be scored.

    With `keep`, nothing that the user does from now on changes its score. Without `keep`, an `Agent` is not copied for
    a batch, so that its owner can inspect it afterwards.

    Attributes:
        notes: what is known to be doubtful before any episode is played.
        exposures: the traces that it was trained on; None if we cannot tell.
        idle_reads: what it has read so far from envs other than the one that was handed in.
        own_env_reads: what it has read from that one, while it was given a batch that the env did not follow.
    """

    def __init__(
        self, policy: Policies, env: EnvLike | EvaluationEnv, deterministic: bool | None, keep: bool = False
    ) -> None:
        self.env = env if isinstance(env, EvaluationEnv) else EvaluationEnv.of(env)
        self.scenario = self.env.scenario
        self.deterministic = deterministic
        self.notes: list[str] = []
        self.idle_reads: list[str] = []
        self.own_env_reads: list[str] = []
        self._keep = keep

        given: list[Any] = _by_agent(policy, self.scenario)
        policies = [each._at_node(agent) if isinstance(each, Agent) else each for agent, each in enumerate(given)]
        if not all(isinstance(each, ScenarioAgent) for each in policies):
            self.notes += self.env.notes()
        elif self.env.actions is not self.env.scenario.actions:
            self.notes.append(_WITHOUT_WRAPPERS)
            self.env = EvaluationEnv(self.scenario)
        agents_of: dict[int, list[int]] = {}
        for agent, each in enumerate(policies):
            agents_of.setdefault(id(each), []).append(agent)
        exposures = [self._examine(policies[agents[0]]) for agents in agents_of.values()]
        self.exposures = None if None in exposures else [met for each in exposures for met in each or ()]
        self._distinct = [self._frozen(policies[agents[0]], agents) for agents in agents_of.values()]
        self._originals = _apart(self._distinct)

    def on(self, task: Task) -> "FrozenPolicy":
        """Return the same copy of the policy, behind the same wrappers, for another task."""
        moved = copy.copy(self)
        moved.env, moved.scenario = self.env.on(task), task
        moved.idle_reads, moved.own_env_reads = [], []
        if task.num_agents != self.scenario.num_agents:
            if len(self._distinct) > 1:
                raise InputError("there is a policy for each agent, and this task has another number of agents")
            moved._distinct = [self._distinct[0]._replace(agents=list(range(task.num_agents)))]
            moved._originals = _apart(moved._distinct)
        return moved

    def in_teams(self) -> "FrozenPolicy | None":
        """Return the same with one call for all the agents that share a policy, or None if that changes nothing."""
        if len(self._distinct) == len(self._originals):
            return None
        teams = copy.copy(self)
        teams._originals = self._distinct
        return teams

    def _examine(self, policy: Policy) -> Sequence[Exposure] | None:
        """Refuse what is no policy, or does not fit the env. Return the traces that it was trained on."""
        if isinstance(actor_for(policy, self.env, self.deterministic, [0]), ModelActor):
            self.notes += sb3_models.check_fit(policy, self.env)
            return sb3_models.exposures(policy)
        return getattr(policy, "_exposures", None) if isinstance(policy, Agent) else None

    def _frozen(self, policy: Policy, agents: list[int]) -> _Original:
        if is_trusted(type(policy)) and not self._keep:
            return _Original(policy, agents, None)
        snapshot = Snapshot(policy, beside=self.env.snapshots)
        if snapshot.is_parted:
            self.notes.append(_PARTED)
        return _Original(policy, agents, snapshot)

    def snapshot_of(self, actor: int) -> Snapshot | None:
        return self._originals[actor].snapshot

    @property
    def is_trusted(self) -> bool:
        """Whether it is a built-in agent or network, which our tests have held to the plain loop."""
        return all(is_trusted(type(each.policy)) for each in self._originals)

    @property
    def is_isolated(self) -> bool:
        """False if copies are known to read something that the user's objects can still change."""
        snapshots = [each.snapshot for each in self._originals]
        return self.env.is_isolated and all(each is not None and each.is_isolated for each in snapshots)

    @property
    def kind(self) -> tuple[object, ...]:
        """What stays the same while a learner trains: the code of its policy, and the classes of its wrappers."""
        codes = [getattr(each.policy, "__code__", type(each.policy)) for each in self._originals]
        return (*codes, *map(type, self.env.layers))

    def first_policy(self) -> Any:
        """Return a copy of the policy, or of the source's. None if it could not be copied."""
        snapshot = self._originals[0].snapshot
        if snapshot is None or not snapshot.is_copied:
            return None
        return snapshot.restore(0, self.env.copy([0], Batch).twins).value

    def as_given(self) -> Policies:
        """Return a copy of all that was handed in: one policy, or a dict by agent. What has no copy is the original."""
        twins = self.env.copy([0], Batch).twins
        policies = [each.snapshot.restore(0, twins).value if each.snapshot else each.policy for each in self._distinct]
        if len(policies) == 1:
            return policies[0]
        names = self.scenario.agents
        return {names[agent]: own for own, each in zip(policies, self._distinct, strict=True) for agent in each.agents}

    @contextlib.contextmanager
    def playing(
        self, seeds: Sequence[int], mode: RolloutMode, log: Actions | None = None
    ) -> Iterator[tuple[Episodes, list[Actor]]]:
        """Yield a new env for these episodes, and new actors."""
        filters = self.env.new_filters() if mode is RolloutMode.BATCH or not self.env.layers else None
        if filters is not None:
            episodes: Episodes = OneBatch(self.env, seeds, log, filters)
        else:
            episodes = EnvCopies(self.env, seeds, log)
        played = episodes.first_copy if isinstance(episodes, EnvCopies) and mode is RolloutMode.PLAIN else None
        with self.actors(seeds, played, agents_play_themselves=mode is not RolloutMode.PLAIN) as actors:
            yield episodes, actors

    @contextlib.contextmanager
    def actors(
        self,
        seeds: Sequence[int],
        played: Copy | None = None,
        agents_play_themselves: bool = False,
        only: int | None = None,
    ) -> Iterator[list[Actor]]:
        """Yield new actors at the start of these episodes. What they share with the env, they share with its copy.

        Without a copy that is `played`, they get one that stands still, and we note what they read of it.
        `only` asks for the actor with that number alone.
        """
        env = played or self.env.copy([seeds[0]], Batch)
        actors = []
        idle: list[Any] = []
        for original in self._originals if only is None else [self._originals[only]]:
            policy, agents, snapshot = original
            own = Copy(policy, [], {}, [])
            if snapshot is not None and not (agents_play_themselves and self._plays_itself(original)):
                own = snapshot.restore([seeds[0], *agents], env.twins)
                idle += [*filter(is_env, own.prepared), *layers_in(snapshot.shared_data)]
            actors.append(actor := actor_for(own.value, self.env, self.deterministic, agents))
            actor.copy = own._replace(generators=[*own.generators, *env.generators], twins=env.twins)
        with watching(idle, self.idle_reads), watching([] if played else env.value, self.own_env_reads):
            for actor in actors:
                actor.start(seeds)
            yield actors

    @property
    def played_agents(self) -> list[Agent | None]:
        """For each actor, the user's own `Agent` if batches are played by that very object."""
        return [
            each.policy if isinstance(each.policy, Agent) and each.snapshot and self._plays_itself(each) else None
            for each in self._originals
        ]

    def _plays_itself(self, original: _Original) -> bool:
        """An `Agent` is told when its episodes start. One that refers to an env needs to be copied with it."""
        snapshot = original.snapshot
        return snapshot is None or (plays_as_agent(original.policy) and not self._keep and not snapshot.reaches_an_env)

    @contextlib.contextmanager
    def in_evaluation_mode(self) -> Iterator[None]:
        """Networks that no copy holds are switched as they are called, and then get their modes back."""
        torch = sys.modules.get("torch")
        if torch is None or self.is_trusted or (self.is_isolated and not any(self.played_agents)):
            yield
            return
        thread = threading.current_thread()
        switched: list[Any] = []

        def switch(network: Any, inputs: object) -> None:
            if network.training and threading.current_thread() is thread:
                parts = [part for part in network.modules() if part.training]
                switched.append((parts, [part for part in network.modules() if not part.training]))
                set_training(parts, False)

        hook = torch.nn.modules.module.register_module_forward_pre_hook(switch)
        try:
            yield
        finally:
            hook.remove()
            for were_training, were_not in reversed(switched):
                set_training(were_training, True)
                set_training([part for part in were_not if part.training], False)  # a parent's own switch has set them


def _apart(distinct: list[_Original]) -> list[_Original]:
    """An `Agent` declares that it keeps its rows apart. Any other policy has a copy for each of its agents."""
    apart = [
        each._replace(agents=agents)
        for each in distinct
        for agents in ([each.agents] if plays_as_agent(each.policy) else [[agent] for agent in each.agents])
    ]
    return sorted(apart, key=lambda each: each.agents)


def _by_agent(policy: Policies, task: Task) -> list[Any]:
    if not isinstance(policy, Mapping):
        return [policy] * task.num_agents
    if not task.agent_axis:
        raise InputError(f"a dict of policies by agent is for {task.for_several_agents}, and this task has one agent")
    check_agent_names(policy, task.agents, "policy")
    return [policy[name] for name in task.agents]
