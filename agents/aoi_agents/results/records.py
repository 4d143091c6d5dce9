"""What `run.json` and `results.json` must hold to be read. Keys that an early format lacks have defaults."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from aoi_agents.catalogue import ENTRIES
from aoi_gym.basics.validation import Json
from aoi_gym.scoring.policies import Mode


class _Stored(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def check(cls, content: Json) -> None:
        try:
            cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")) from None


class _Version(_Stored):
    file: str
    sha256: str
    tree: str = ""
    syntax: str = ""
    literals: str = ""
    outline: str = ""
    cell: str = ""


class _Names(_Stored):
    task: str
    learner: str


class StoredRecord(_Stored):
    command: str
    scenario: dict[str, Any]
    inputs: dict[str, Any]
    traces: dict[str, str]
    config: dict[str, Any] = {}
    code: dict[str, _Version] = {}
    learner_sha256: str | None = None
    listed_as: _Names | None = None


class _Row(_Stored):
    mean_age: float | None
    mean_cost: float = 0.0
    mode: Mode | None = None
    notes: list[str] = []
    reading: str = ""


class _Training(_Stored):
    steps: Annotated[int, Field(ge=0)]
    seconds: float
    steps_are_stated: bool = False
    yardsticks_on_validation: dict[str, float] = {}
    baselines_on_validation: dict[str, float] = {}


class StoredResults(_Stored):
    """A trial with `test=False` has no policies, and none of the keys of a test."""

    policies: dict[str, _Row]
    training: _Training
    notes: list[str] = []


class StoredTest(StoredResults):
    episodes: int
    seed: int
    yardsticks: dict[str, _Row]
    alarms: list[str]
    task_notes: list[str]
    lower_bound: float | None
    online_optimum: float | None
    online_optimum_error: float | None = None
    revealed_optimum: float | None = None
    revealed_optimum_error: float | None = None
    reference: str | None = None
    score: str = "mean age"
    typical_cost: float = 0.0

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if not self.policies or not {*self.yardsticks, *filter(None, [self.reference])} <= ENTRIES.keys():
            raise ValueError("it lacks its policies, or names a yardstick that there is not")
        return self
