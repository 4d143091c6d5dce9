"""What the envs, scoring and the learners may ask of a task, whatever its kind."""

import functools
import json
import math
from abc import abstractmethod
from collections.abc import Collection, Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import gymnasium as gym
import numpy as np

from aoi_gym.core import registry
from aoi_gym.core.arrays import Bools, Observations
from aoi_gym.core.costs import BuiltInCost, typical_cost
from aoi_gym.core.errors import InputError, KeywordError, suggest
from aoi_gym.core.fingerprint import Fingerprint
from aoi_gym.core.records import Json, Record, check_format
from aoi_gym.core.spaces import Choices

_MOST_LISTED = 6  # agents, in a message


class Task(Record):
    """The base of every kind of task, such as `Scenario`. Whatever takes an id takes one of these.

    Examples:
        >>> Task.from_id("AoI/TwoHop-v0", capacity=4).capacity
        4
    """

    # A subclass gives these, and a `registry.Kind` names its simulator.
    kind: ClassVar[str]
    newest_format: ClassVar[int] = 1  # of its JSON
    observed_fields: ClassVar[tuple[str, ...]] = ("deadline",)  # these change what a policy sees, and not what happens
    in_words: ClassVar[dict[str, str]] = {}  # for an axis, where a field's name would not do
    for_several_agents: ClassVar[str] = "another control"  # the field that gives it several
    if TYPE_CHECKING:  # and these as fields or properties

        @property
        def horizon(self) -> float: ...  # the length of an episode. Its score is minus its return, over this
        @property
        def deadline(self) -> bool: ...  # whether it ends with `terminated`, in place of `truncated`
        @property
        def cost(self) -> Any: ...  # of an age; None for the age itself
        @property
        def dt(self) -> float: ...  # the length of a step

    @classmethod
    def from_id(cls, env_id: str, **changes: Any) -> Self:
        """Return the task of a registered id, with some fields changed as `gym.make` would."""
        task = cls._class_for(registry.kind_of(env_id), env_id)(**{**registry.fields_of(env_id), **changes})
        vars(task)["_made_from"] = env_id.removeprefix("aoi_gym:")
        return task

    @property
    def made_from(self) -> str | None:
        """The id that `from_id` was given for it. That is no field, and serves only to name it."""
        return vars(self).get("_made_from")

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        vars(twin := super().model_copy(update=update, deep=deep))["_made_from"] = self.made_from
        return twin

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        try:
            fields = dict(json.loads(text))
        except (ValueError, TypeError) as error:
            raise InputError(f"the scenario is not a JSON object: {error}") from None
        own = cls._class_for(registry.kind_in(fields), "this JSON")
        check_format(fields.pop("format", None), own.newest_format, "the scenario")
        return own(**{name: value for name, value in fields.items() if name != "kind"})

    @classmethod
    def _class_for(cls, kind: registry.Kind, what: str) -> type[Self]:
        if not issubclass(cls, kind.task) and not issubclass(kind.task, cls):
            raise InputError(f"{what} is a {kind.task.__name__}, and no {cls.__name__}. aoi_gym.Task reads any kind.")
        return cls if issubclass(cls, kind.task) else kind.task

    def to_json(self) -> str:
        """Return the fields as JSON."""
        return json.dumps({"format": self.newest_format, "kind": self.kind} | self.plain_fields())

    def plain_fields(self) -> Json:
        """Return every field in numbers, text, lists and dicts, or refuse an object of the user's."""
        if not isinstance(self.cost, BuiltInCost | None):
            raise InputError(f"a cost of your own ({type(self.cost).__name__}) cannot be stored as JSON")
        return json.loads(json.dumps(self.model_dump()))

    # What it is.

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        try:
            fields = json.loads(self.to_json())
        except InputError:
            fields = registry.named_kind(self.kind) | self._fields_with_own_objects()
        return Fingerprint(fields, {trace.path: trace.sha256 for trace in self.traces})

    def _fields_with_own_objects(self) -> Json:
        return self.model_dump(exclude={"cost"}) | {"cost": self.cost}

    @classmethod
    def canonical(cls, fields: Json, traces: Mapping[str, str]) -> Json:
        """Spell stored fields in one way, so that equal problems are equal. `traces` has the hash of each file."""
        return fields

    @property
    def traces(self) -> tuple[Any, ...]:
        """Each `energy.Trace` that its episodes are cut from."""
        return ()

    def simulator(self, size: int) -> Any:
        return registry.KINDS[self.kind].simulator(self, size)

    # Its episodes and their cost.

    @property
    @abstractmethod
    def steps(self) -> int:
        """The number of steps in an episode."""

    @property
    def slot(self) -> float:
        """A typical time between two updates."""
        return self.dt

    @property
    def has_age(self) -> bool:
        """Whether an episode has a mean age, beside its score."""
        return True

    @property
    def cost_is_age(self) -> bool:
        return self.cost is None

    @property
    def score_name(self) -> str:
        return "mean age" if self.cost_is_age else "mean cost"

    @property
    def cost_of_a_slot(self) -> float:
        """Its typical size, which is the unit of rewards and values."""
        return self.slot**2

    @property
    def typical_cost(self) -> float:
        """Of a unit of time, if each source has its turn. A score far below this is too small to take a share of."""
        return typical_cost(self.cost, self.slot, self.horizon)

    @property
    def age_without_updates(self) -> float:
        """The mean age of an episode in which none gets through, or NaN if that is not one number."""
        return math.nan

    # What its agents see and do.

    @property
    def agents(self) -> tuple[str, ...]:
        """Their names, where there are several."""
        return ()

    @property
    def agent_axis(self) -> tuple[int, ...]:
        """What actions and observations have in their shapes for the agents, after the axis of envs."""
        return ()

    @property
    def num_agents(self) -> int:
        return math.prod(self.agent_axis)

    @property
    @abstractmethod
    def observation_names(self) -> tuple[str, ...]:
        """What lies along the last axis of an observation."""

    @property
    @abstractmethod
    def observation_space(self) -> "gym.spaces.Box[np.float32]":
        """Of one agent. All have the same, so that they can share a network."""

    @property
    @abstractmethod
    def action_space(self) -> "gym.spaces.Discrete[Any] | gym.spaces.MultiDiscrete[Any]":
        """Of one agent. Choice 0 waits."""

    @functools.cached_property
    def actions(self) -> Choices:
        return Choices(self.action_space, self._meaning_of_actions())

    def _meaning_of_actions(self) -> str | None:
        return None

    @abstractmethod
    def view(self, obs: Any) -> Any:
        """Return the entries of observations by name. Their `mask` says which choices would have their effect."""

    def masks(self, obs: Observations) -> Bools:
        """Return that mask as columns, like the output of a network."""
        mask = self.view(obs).mask
        return mask.reshape(*mask.shape[: mask.ndim - 1 - len(self.actions.shape)], -1)

    def check_model(self, names: Sequence[str] | None, space: gym.Space[Any] | None) -> None:
        """Refuse a model whose observations have the right shape, but are known to mean other things."""

    def check_agents(self, are_several: bool) -> None:
        """Refuse an env for one agent, or for several, if this task needs the other."""
        if self.agent_axis and not are_several:
            raise InputError(
                "this task has several agents, and a Gymnasium env has one. Use aoi_gym.parallel_env(), which is a "
                "PettingZoo env, or aoi_gym.parallel_vector_env() for a batch."
            )
        if are_several and not self.agent_axis:
            raise InputError(f"this task has one agent. Use gym.make(), or add {self.for_several_agents}.")

    @property
    def has_own_rewards(self) -> bool:
        """Whether its reward is a sum with a term for each agent."""
        return False

    def checked_own_rewards(self, wanted: object) -> bool:
        """Return whether an env that is given this option has a reward for each of several agents."""
        if not isinstance(wanted, bool):
            raise InputError(f"own_rewards should be True or False, got {wanted!r}")
        if wanted and not self.has_own_rewards:
            raise InputError(
                "own_rewards gives each source its own term of the reward, so it needs a SlottedNetwork with "
                "control='per-source'. This task has one reward, for all."
            )
        return wanted and bool(self.agent_axis)

    def __iter__(self) -> Generator[tuple[str, Any]]:
        """Pydantic's would also yield what is cached."""
        return ((name, value) for name, value in vars(self).items() if name in type(self).model_fields)

    def __getstate__(self) -> dict[Any, Any]:
        """What is cached is left out, so that a pickle names as few of our classes as it can."""
        return super().__getstate__() | {"__dict__": dict(self)}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Earlier releases pickled what they had cached."""
        fields = {name: value for name, value in state["__dict__"].items() if name in type(self).model_fields}
        super().__setstate__(state | {"__dict__": fields})


def as_task(env: Task | str | None, /, **fields: Any) -> Task:
    """Return a task itself, the task of an id, or one made from `fields`, which may name their `kind`."""
    if env is not None and not isinstance(env, Task | str):
        raise InputError(f"expected a Scenario or another Task, or an id such as 'AoI/TwoHop-v0', got {env!r}")
    if env is None:
        own = registry.kind_in(fields).task
        fields.pop("kind", None)
    else:
        own = registry.kind_of(env).task if isinstance(env, str) else type(env)
    for name in fields:
        if name not in own.model_fields and not (name == "kind" and isinstance(env, Task)):
            raise KeywordError(f"got an unexpected keyword argument {name!r}. {suggest(name, own.model_fields)}")
    if isinstance(env, Task) and fields:
        raise InputError(f"give a whole scenario or single fields ({', '.join(fields)}), not both")
    return own(**fields) if env is None else own.from_id(env, **fields) if isinstance(env, str) else env


def check_agent_name(name: object, agents: Sequence[str]) -> None:
    if name not in agents:
        hint = suggest(name, agents) if len(agents) <= _MOST_LISTED else f"They are {listed(agents)}."
        raise InputError(f"there is no agent named {name!r}. {hint}")


def check_agent_names(given: Collection[Any], agents: Sequence[str], what: str) -> None:
    """Refuse a dict by agent that lacks an agent, or has a stranger."""
    if set(given) == set(agents):
        return
    for name in given:
        check_agent_name(name, agents)
    missing = [name for name in agents if name not in given]
    raise InputError(f"no {what} was given for {listed(missing)}. Give one for each of {listed(agents)}.")


def listed(agents: Sequence[str]) -> str:
    return ", ".join(agents if len(agents) <= _MOST_LISTED else [*agents[:2], "...", agents[-1]])
