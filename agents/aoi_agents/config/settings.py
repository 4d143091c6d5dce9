"""What a config says about learning. Hyperparameters keep Stable-Baselines3's names and defaults."""

import json
import re
import warnings
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from pydantic import Field, ValidationInfo, field_validator, model_validator

from aoi_gym import Scenario, SlottedNetwork, Task
from aoi_gym.core import (
    Count,
    DataWarning,
    Fraction,
    InputError,
    Mode,
    NonNegative,
    Positive,
    PositiveCount,
    Record,
    limits,
    registry,
    suggest,
)

MAX_BUFFER_TRANSITIONS = 20_000_000
SCRIPT = "script"  # the algorithm of a run that a user's own script made with `Trial`
_OWN_LEARNER = re.compile(r"(.+\.py|[A-Za-z_][\w.]*):[A-Za-z_]\w*")


class Hyperparameters(Record):
    learning_rate: Positive
    final_learning_rate: NonNegative | None = None  # if given, reached linearly by the last step
    gamma: Fraction = 0.99


class _OnPolicy(Hyperparameters):
    n_steps: PositiveCount
    ent_coef: NonNegative = 0.0
    final_ent_coef: NonNegative | None = None  # as final_learning_rate
    initial_transmit_probability: Annotated[Fraction, Field(gt=0, lt=1)] = 0.5  # of the untrained policy
    vf_coef: NonNegative = 0.5
    max_grad_norm: Positive = 0.5


class _PPO(_OnPolicy):
    learning_rate: Positive = 3e-4
    n_steps: Annotated[PositiveCount, Field(ge=2)] = 2048
    batch_size: Annotated[PositiveCount, Field(ge=2)] = 64
    n_epochs: PositiveCount = 10
    gae_lambda: Fraction = 0.95
    clip_range: Positive = 0.2
    normalize_advantage: bool = True
    target_kl: Positive | None = None


class _A2C(_OnPolicy):
    learning_rate: Positive = 7e-4
    n_steps: PositiveCount = 5
    gae_lambda: Fraction = 1.0
    normalize_advantage: bool = False
    use_rms_prop: bool = True


class _DQN(Hyperparameters):
    learning_rate: Positive = 1e-4
    buffer_size: PositiveCount = 1_000_000
    learning_starts: Count = 100
    batch_size: PositiveCount = 32
    tau: Fraction = 1.0
    train_freq: PositiveCount = 4
    gradient_steps: PositiveCount = 1
    n_steps: PositiveCount = 1
    target_update_interval: PositiveCount = 10_000
    exploration_fraction: Annotated[Fraction, Field(gt=0)] = 0.1
    exploration_initial_eps: Fraction = 1.0
    exploration_final_eps: Fraction = 0.05
    max_grad_norm: Positive = 10.0


HYPERPARAMETERS: dict[str, type[_PPO | _A2C | _DQN]] = {"ppo": _PPO, "maskable-ppo": _PPO, "a2c": _A2C, "dqn": _DQN}


class Network(Record):
    layers: Annotated[tuple[Annotated[PositiveCount, Field(le=4096)], ...], Field(max_length=16)] = (64, 64)
    activation: Literal["tanh", "relu"] = "tanh"
    features: bool = True  # scale observations inside the policy; False feeds them raw


class Rewards(Record):
    centre: bool = True  # subtract a running mean
    scale: Positive | None = (
        1.0  # multiply by scale / the cost of a slot, slot² for the age; None leaves them in the env's units
    )

    def factor(self, cost_of_a_slot: float) -> float:
        return 1.0 if self.scale is None else self.scale / cost_of_a_slot


class Centre(NamedTuple):
    """What a learner's rewards were centred on at one moment."""

    mean_reward: float
    dt: float  # the length of the step that it is paid for


class Validation(Record):
    episodes: Annotated[PositiveCount, Field(ge=2, le=100_000)] = 128
    every: PositiveCount | None = None  # transitions; None spaces them on a log scale
    keep: Literal["best", "last"] = "best"  # which checkpoint is tested


class Testing(Record):
    episodes: Annotated[PositiveCount, Field(ge=2, le=limits.MAX_EPISODES)] = 1000
    seed: Count = 0  # apart from the run's seed, so that all runs meet the same episodes
    batched: bool = True  # False plays one episode at a time

    @property
    def episodes_and_seed(self) -> tuple[int, int]:
        """What two tests must share to be paired."""
        return self.episodes, self.seed


class Settings(Record):
    """All that decides which weights a training run ends with, the scenario aside."""

    algorithm: str = "ppo"
    seed: Count = 0
    total_steps: PositiveCount = 1_000_000
    strict_budget: bool = False  # a policy that is reported past `total_steps` does not count
    num_envs: PositiveCount = 1
    threads: Annotated[PositiveCount, Field(le=1024)] = 1
    mode: Mode = "argmax"
    stagger: bool = True
    own_rewards: bool = False  # each of several agents learns from its own term of the reward
    hyperparameters: Any = Field(default={}, validate_default=True)  # a dict, for a learner of the user's
    network: Network = Network()
    rewards: Rewards = Rewards()
    validation: Validation = Validation()
    checkpoint_every: PositiveCount | None = None  # transitions; None is a tenth of total_steps

    @field_validator("algorithm")
    @classmethod
    def _known_algorithm(cls, name: str) -> str:
        if name == SCRIPT or _OWN_LEARNER.fullmatch(name):
            return name
        if name.lower() not in HYPERPARAMETERS:
            raise InputError(
                f"unknown algorithm {name!r}. {suggest(name, HYPERPARAMETERS)} "
                "Your own is written file.py:function or package:Class."
            )
        return name.lower()

    @field_validator("hyperparameters", mode="before")
    @classmethod
    def _of_this_algorithm(cls, values: Any, info: ValidationInfo) -> Any:
        if "algorithm" not in info.data:
            raise InputError("these depend on the algorithm")
        values = {} if values is None else values
        if info.data["algorithm"] in HYPERPARAMETERS:
            return HYPERPARAMETERS[info.data["algorithm"]].model_validate(values)
        try:
            return json.loads(json.dumps({**values}, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"should hold keys and plain values, which the run's record can store ({error})") from None

    @property
    def small_seed(self) -> int:
        """Derived from `seed`, for libraries that take 32 bits."""
        return int(np.random.SeedSequence(self.seed).generate_state(1)[0])

    @property
    def is_built_in(self) -> bool:
        return self.algorithm in HYPERPARAMETERS

    @property
    def rollout_steps(self) -> int:
        """The transitions between two updates of a built-in learner."""
        values = self.hyperparameters.model_dump()
        return values.get("train_freq", values["n_steps"]) * self.num_envs

    @property
    def observations_held(self) -> int:
        """By a built-in learner's buffer: replay keeps two for each transition, and a rollout is copied once."""
        if not self.is_built_in:
            return 0
        return 2 * (getattr(self.hyperparameters, "buffer_size", 0) or self.rollout_steps)

    def check_trainable(self, rows_per_env: int = 1) -> None:
        """Refuse what is sure to fail. This is apart from validation, so that a stored run opens whatever it holds."""
        values = dict(self.hyperparameters) if self.is_built_in else {}
        if values.get("learning_starts", 0) >= self.total_steps * rows_per_env:
            message = "learning_starts is not below total_steps, so the network will be tested untrained"
            warnings.warn(message, DataWarning, stacklevel=1)
        if not values.get("normalize_advantage"):
            return
        problem = "and one advantage cannot be normalised"
        switch_off = "hyperparameters.normalize_advantage: false"
        rows = self.rollout_steps * rows_per_env
        if self.algorithm == "a2c" and rows == 1:
            raise InputError(f"n_steps × num_envs is 1, {problem}. Raise either, or set {switch_off}.")
        if self.algorithm == "maskable-ppo" and rows % values["batch_size"] == 1:
            raise InputError(
                f"a batch_size of {values['batch_size']} leaves a last minibatch of one from n_steps × num_envs = "
                f"{rows}, {problem}. Change batch_size, or set {switch_off}."
            )

    @model_validator(mode="after")
    def _buffer_fits(self) -> Self:
        values = dict(self.hyperparameters) if self.is_built_in else {}
        size = values.get("buffer_size") or values.get("n_steps", 0) * self.num_envs
        if size > MAX_BUFFER_TRANSITIONS:
            raise ValueError(
                f"buffer_size, or n_steps × num_envs, is {size:,}: past the limit of {MAX_BUFFER_TRANSITIONS:,}"
            )
        return self


class Inputs(Record):
    """What a network needs to know of its scenario. Stored with the weights, so that they open without it."""

    names: tuple[str, ...]
    slot: Positive
    horizon: Positive
    num_actions: PositiveCount = 2  # early formats did not store it
    cost_of_a_slot: Positive | None = None  # nor this, which was then slot²
    kind: str = registry.DEFAULT_KIND
    form: str = ""  # what masks need to know of an observation, beyond its names
    rows: PositiveCount | None = None  # where an observation is a table
    choices: tuple[PositiveCount, ...] | None = None  # of each entry, where an action has several
    bounds: tuple[tuple[float, ...], ...] | None = None  # of a row's entries, for the user's own sources

    @classmethod
    def of(cls, task: Task, own_rewards: bool = False) -> Self:
        *rows, _ = task.observation_space.shape
        space = task.action_space
        return cls(
            names=task.observation_names,
            slot=task.slot,
            horizon=task.horizon,
            num_actions=task.actions.width,
            cost_of_a_slot=task.cost_of_a_slot / (task.num_agents if own_rewards else 1),
            kind=task.kind,
            form=_form_of(task),
            rows=rows[0] if rows else None,
            choices=space.nvec if isinstance(space, MultiDiscrete) else None,
            bounds=np.array(task.sort.bounds()) if isinstance(task, SlottedNetwork) and task.has_own_sources else None,
        )

    def misfit(self, other: Self) -> str:
        """Say what keeps a network with these inputs from playing the task of others, if anything does."""
        if (self.kind, self.names, self.rows) != (other.kind, other.names, other.rows):
            return f"other observations, of shape {other.observation_shape} in place of {self.observation_shape}"
        return "" if (self.action_space, self.form) == (other.action_space, other.form) else "other actions"

    @property
    def observation_shape(self) -> tuple[int, ...]:
        return (len(self.names),) if self.rows is None else (self.rows, len(self.names))

    @property
    def action_space(self) -> "Discrete[Any] | MultiDiscrete[Any]":
        return Discrete(self.num_actions) if self.choices is None else MultiDiscrete(list(self.choices))


def _form_of(task: Task) -> str:
    if isinstance(task, SlottedNetwork):
        return "" if task.has_own_sources else ",".join(map(str, task.powers))
    return task.layout.form if isinstance(task, Scenario) else ""


class CurvePoint(NamedTuple):
    """One validation. Its interval is that of the mean cost, which is the mean age unless the task has another cost."""

    steps: int
    seconds: float
    mean_age: float
    ci95_low: float
    ci95_high: float
    mean_cost: float
