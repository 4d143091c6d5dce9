"""What `run.json` and `results.json` hold, once `migrations` has brought them to today's format."""

import functools
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from aoi_agents.baselines.catalogue import ENTRIES
from aoi_gym.core import Fingerprint, Json, Mode


class _Stored(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True, frozen=True)

    @classmethod
    def read(cls, content: Json) -> Self:
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")) from None


class _Version(_Stored):
    file: str
    hashes: Annotated[list[str], Field(min_length=1)]


class _Names(_Stored):
    task: str
    learner: str
    swept: dict[str, Any] = {}
    setting: str = ""


class Origin(_Stored):
    """How a run began: `run.json`."""

    format: int
    command: str
    scenario: dict[str, Any]
    inputs: dict[str, Any]
    traces: dict[str, str]
    config: dict[str, Any] | None
    code: dict[str, _Version]
    listed_as: _Names | None


class Row(_Stored):
    mean_age: float | None  # a floor on a cost has none
    mean_cost: float
    mode: Mode | None = None
    notes: list[str] = []
    reading: str = ""


class Facts(_Stored):
    """What a test was, and what is known of its task.

    Attributes:
        score: "mean age" or "mean cost".
        reference: our best causal policy.
        findings: those of the `task_notes` that bear on the scores.
        sources: how the learner and the reference treat each source, as its kind's report stores that.
        traces: the hash of each file, by its path.
        test_on: the name of its entry there, if this is not the task that the learner was trained on.
    """

    env: str
    scenario: dict[str, Any]
    episodes: int
    seed: int
    score: str
    lower_bound: float | None
    typical_cost: float = 0.0
    online_optimum: float | None = None
    online_optimum_error: float | None = None
    revealed_optimum: float | None = None
    revealed_optimum_error: float | None = None
    reference: str | None
    task_notes: list[str]
    findings: list[str] = []
    sources: dict[str, Any] | None = None
    traces: dict[str, str] = {}
    test_on: str | None = None

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.scenario, self.traces)

    @property
    def optima(self) -> dict[str, float]:
        found = {"online optimum": self.online_optimum, "revealed optimum": self.revealed_optimum}
        return {name: value for name, value in found.items() if value is not None}


class StoredTest(Facts):
    """One policy's test on one task. That policy is the first, and the built-in ones follow it."""

    policies: dict[str, Row]
    yardsticks: dict[str, Row]
    alarms: list[str]

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if not self.policies or not {*self.yardsticks, *filter(None, [self.reference])} <= ENTRIES.keys():
            raise ValueError("it lacks its policies, or names a yardstick that there is not")
        return self


class Training(_Stored):
    """Of a finished run.

    Attributes:
        steps_are_stated: whether they are the learner's own count, which we could not check.
        on_validation: the scores of the yardsticks, and of the baselines that are drawn, on its validation episodes.
        has_all_levels: False if an early format stored fewer of those.
        failed_tests: a note for each task of `test_on` that its policy could not play.
        thresholds: what its kind's report has stored of a user's policy.
    """

    steps: Annotated[int, Field(ge=0)]
    seconds: float
    steps_are_stated: bool
    own_rewards: bool = False
    tested: Literal["best", "last"]
    on_validation: dict[str, float]
    has_all_levels: bool
    failed_tests: list[str] = []
    thresholds: dict[str, Any] = {}


class Outcome(_Stored):
    """How a run ended: `results.json`. A trial with `test=False` has no test."""

    training: Training
    tests: list[StoredTest]
