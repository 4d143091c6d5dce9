"""The YAML config of a run, and `--set` overrides."""

import copy
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from aoi_agents.baselines.catalogue import apart_from_built_ins, check_name
from aoi_agents.config.models import Models, Tables, has_models, is_model, key_of, stored_kinds
from aoi_agents.config.overrides import Overrides, apply_overrides, task_changes
from aoi_agents.config.settings import HYPERPARAMETERS, Inputs, Network, Rewards, Settings, Testing, Validation
from aoi_agents.config.titles import Stated
from aoi_gym import InputError, Task
from aoi_gym.core import Json, Record, check_format, check_memory, check_num_envs, located, registry, suggest
from aoi_gym.core.files.yaml import read_yaml, to_yaml
from aoi_gym.energy import INLINE_NAME, Trace, exposures_of, is_local, leaks

FORMAT = 7
GRID_KEYS = {"configs", "include", "policies"}  # any of which tells a grid from a config
_ADVISED_FIELDS = ("reveal", "control", "deadline")
_OF_OUR_LEARNERS = {"network", "rewards", "stagger", "num_envs", "threads", "checkpoint_every"}
_SECTIONS: dict[str, type[Record]] = {"network": Network, "rewards": Rewards, "validation": Validation, "test": Testing}


class Config(Settings):
    format: int = FORMAT
    env: str = registry.DEFAULT_ID
    scenario: dict[str, Any] = {}  # noqa: RUF012
    test: Testing = Testing()
    name: Annotated[str, Field(min_length=1)] | None = None  # of the learner, in tables
    task_name: Annotated[str, Field(min_length=1)] | None = None
    test_on: dict[Annotated[str, Field(min_length=1)], Any] = {}  # noqa: RUF012
    tables: Tables = Field(default={}, repr=False)  # of the user's sources. `load_config` fills them in

    @field_validator("env")
    @classmethod
    def _known_id(cls, env_id: str) -> str:
        registry.fields_of(env_id)
        return env_id.removeprefix("aoi_gym:")

    def check_name(self) -> None:
        """For a new run. A stored one may have a name that a later release has given to a built-in policy."""
        check_name(self._own_name)

    @property
    def label(self) -> str:
        """The learner's name in tables, which is never that of a built-in policy."""
        return apart_from_built_ins(self._own_name)

    @property
    def _own_name(self) -> str:
        """As given, or else that of its algorithm, class, function, or, for `learn`, its file."""
        home, _, attribute = self.algorithm.rpartition(":")
        return self.name or (Path(home).name.removesuffix(".py").split(".")[-1] if attribute == "learn" else attribute)

    def differences(self, other: "Config") -> list[str]:
        """Name the keys that differ, wherever the learner's file lies. A `Fingerprint` compares scenarios."""
        one, two = (
            config.model_dump(mode="json", exclude={"format", "env", "scenario", "task_name", "tables"})
            | {"algorithm": re.sub(r".*\.py:", "file.py:", config.algorithm)}
            for config in (self, other)
        )
        return [key for key in one if one[key] != two[key]]

    def build_scenario(self) -> Task:
        """Kept apart from validation, so that a run opens even where its trace file is missing."""
        with located("scenario"):
            return self._task()

    def _task(self) -> Task:
        kinds = self.scenario.get("kinds")
        listed = {"kinds": stored_kinds(kinds, self.tables)} if kinds and has_models(kinds) else {}
        return Task.from_id(self.env, **self.scenario | listed)

    def with_tables(self, models: Models) -> "Config":
        """Return it with the tables of the user's sources in all its tasks, as far as these models can make them."""
        tables: Tables = {}
        steps: dict[str, float] = {}
        configs = {"scenario": self} | {f"test_on.{name}": self.on_other_task(name) for name in self.test_on}
        for place, config in configs.items():
            named = config.scenario.get("kinds", [])
            if has_models(named) and all(map(models.can_make, named)):
                with located(place):
                    network: Any = Task.from_id(
                        config.env, **config.scenario | {"kinds": list(map(models.made, named))}
                    )
                for key, kind in zip(map(key_of, named), network.kinds, strict=True):
                    if kind.tables.steps > steps.get(key, 0):
                        tables[key], steps[key] = kind.tables.text, kind.tables.steps
        return self.model_copy(update={"tables": tables})

    def trainable_scenario(self) -> Task:
        """Build the scenario, and refuse what cannot be trained before anything is written."""
        scenario = self.build_scenario()
        scenario.checked_own_rewards(self.own_rewards)
        self.check_trainable(scenario.num_agents)
        if self.algorithm == "dqn" and scenario.actions.shape:
            raise InputError(f"DQN needs one discrete action, and this task's is {scenario.action_space}. Use PPO.")
        self._check_other_tasks(scenario)
        check_num_envs(scenario, self.num_envs)
        entries = scenario.num_agents * math.prod(scenario.observation_space.shape)
        check_memory(4 * entries * self.observations_held, "the buffer, of buffer_size or n_steps × num_envs,")
        for trace in scenario.traces:
            if trace.split and not trace.windows(scenario.horizon).are_apart:
                raise InputError(
                    f"{trace.file} lasts {trace.length:g} units of time, too short to keep training, validation and "
                    f"test windows apart: that takes four episodes. Lower the horizon to {trace.length / 4:g}, or set "
                    "split: false to test on the training data."
                )
        return scenario

    def as_stored(self) -> Json:
        """A learner of the user's may never read the settings of ours, so it has only those that were given."""
        unread = set() if self.is_built_in else _OF_OUR_LEARNERS - self.model_fields_set
        return self.model_dump(mode="json", exclude=unread)

    def to_yaml(self) -> str:
        values = {key: value for key, value in self.as_stored().items() if key != "tables"}
        return to_yaml({key: values[key] for key in ("format", "env", "scenario")} | values)

    @property
    def stated(self) -> Stated:
        return Stated(self.env, self.scenario)

    @property
    def title(self) -> str:
        """Of its task."""
        return self.task_name or self.stated.title()

    def on_other_task(self, name: str) -> "Config":
        """Return it with a task of `test_on`. An entry starts from the id that it names, or else from this task."""
        with located(f"test_on.{name}"):
            changes = task_changes(self.test_on[name])
            own = {"env": changes.get("env", self.env)}
            task = apply_overrides({} if "env" in changes else {"scenario": self.scenario}, [own | changes])
            return self.model_copy(update={"scenario": {}, "task_name": None, "test_on": {}} | task)

    def other_tasks(self) -> dict[str, Task]:
        tasks = {}
        for name in self.test_on:
            config = self.on_other_task(name)
            with located(f"test_on.{name}"):
                tasks[name] = config._task()
        return tasks

    def check_no_leak(self, scenario: Task) -> None:
        """Refuse a new run whose other tests would meet its training data. A stored one still opens."""
        for name, other in self.other_tasks().items():
            with located(f"test_on.{name}"):
                leaks(exposures_of(scenario), other)

    def _check_other_tasks(self, scenario: Task) -> None:
        for name, other in self.other_tasks().items():
            if self.is_built_in and (misfit := Inputs.of(scenario).misfit(Inputs.of(other))):
                raise InputError(
                    f"test_on.{name}: the network of {self.algorithm} cannot play this task, which has {misfit}. "
                    "In a slotted network, shared-ppo.yaml runs on any number of sources."
                )


def shipped_configs() -> Path:
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"


def is_shipped(file: Path) -> bool:
    return file.resolve().is_relative_to(shipped_configs().resolve())


def find_config(name: str | Path, beside: Path = Path()) -> Path:
    """A config is a path, else a name in `configs/`."""
    for folder in (beside, beside / "configs", shipped_configs()):
        for path in (folder / Path(name).expanduser(), folder / f"{name}.yaml"):
            if path.exists() and not path.is_dir():
                return path
    hint = suggest(name, sorted(path.name for path in shipped_configs().glob("*.yaml")))
    raise InputError(f"config {str(name)!r} is neither a file nor one of the shipped configs. {hint}")


def load_config(path: Path | None, *layers: Overrides, beside: Path = Path(), models: Models | None = None) -> Config:
    """Read a config, or start from the defaults, and apply layers of overrides that were given in `beside`.

    This runs the file of each model that it names, unless `models` says otherwise.
    """
    config = read_config(path, *layers, beside=beside)
    if "model" not in repr([config.scenario, config.test_on]):
        return config
    with located(describe_source(path, *layers)):
        return config.with_tables(models or Models())


def read_config(path: Path | None, *layers: Overrides, beside: Path = Path()) -> Config:
    """The same without any tables, and so without running anything."""
    values = {} if path is None else read_yaml(path)
    if path is not None:
        if values.keys() & GRID_KEYS:
            raise InputError(
                f"{path} is a benchmark's grid, not a config. Run it with: aoi-gym benchmark --config {path}"
            )
        check_format(values.get("format", 1), FORMAT, str(path))
        _anchor(values, path.parent)
    with located(describe_source(path, *layers)):
        values = apply_overrides(values, layers)
        _place_advised_keys(values)
        _anchor(values, beside)
        check_format(values.get("format", 1), FORMAT, "the config")
        values["format"] = FORMAT  # every key of an older format means the same in this one
        _check_not_misplaced(values)
        # A heading whose lines are all commented out reads as null.
        sections = ("scenario", "test_on", *_SECTIONS)
        return Config(**{key: value for key, value in values.items() if value is not None or key not in sections})


def _place_advised_keys(values: dict[str, Any]) -> None:
    """`aoi_gym` knows nothing of configs, so its messages advise a trace's keys, and some fields, by bare name."""
    scenario = values.get("scenario") or {}
    keys = [key for key in values if key in (*_ADVISED_FIELDS, *Trace.model_fields)]
    if not keys or not isinstance(scenario, dict):
        return
    own = registry.fields_of(str(values.get("env", registry.DEFAULT_ID))).get("energy")
    energy = copy.deepcopy(scenario.get("energy") or own)
    models = energy if isinstance(energy, list) else [energy]
    traces = [model for model in models if isinstance(model, dict) and model.get("kind") == "trace"]
    for key in keys:
        if key in _ADVISED_FIELDS:
            scenario[key] = values.pop(key)
        elif traces:
            scenario["energy"] = energy
            value = values.pop(key)
            for trace in traces:
                trace[key] = value
    values["scenario"] = scenario


def _check_not_misplaced(values: Mapping[str, Any]) -> None:
    """Say where a key belongs if it has been given without its section."""
    algorithm = HYPERPARAMETERS.get(str(values.get("algorithm", "ppo")).lower())
    sections = {
        "hyperparameters": algorithm.model_fields if algorithm else values.get("hyperparameters") or {},
        "scenario": {name: None for kind in registry.KINDS.values() for name in kind.task.model_fields},
        **{name: model.model_fields for name, model in _SECTIONS.items()},
    }
    for key in (key for key in values if key not in Config.model_fields):
        homes = [f"{section}.{key}" for section, keys in sections.items() if isinstance(keys, dict) and key in keys]
        if homes:
            raise InputError(f"unknown key {key!r}. Did you mean {' or '.join(map(repr, homes))}?")


def describe_source(path: Path | None, *layers: Overrides) -> str:
    keys = dict.fromkeys(key for layer in layers for key in layer)
    changed = f"changes to {', '.join(keys)}" if keys else ""
    return " with ".join(filter(None, [str(path or ""), changed])) or "the defaults"


def _anchor(values: dict[str, Any], folder: Path) -> None:
    """Make the paths of traces, models and a learner's file absolute, so that a run finds them from anywhere."""
    file, _, function = str(values.get("algorithm")).rpartition(":")
    if file.endswith(".py"):
        values["algorithm"] = f"{_absolute(file, folder)}:{function}"
    _anchor_files([values.get("scenario"), values.get("test_on")], folder)


def _anchor_files(value: Any, folder: Path) -> None:
    if is_model(value):
        file, _, name = str(value["model"]).rpartition(":")
        if file.endswith(".py") and not Path(file).is_absolute():
            is_shipped = not Path(_absolute(file, folder)).exists() and (shipped_configs() / file).exists()
            value["model"] = f"{_absolute(file, shipped_configs() if is_shipped else folder)}:{name}"
        return
    if isinstance(value, dict) and isinstance(path := value.get("path"), str) and is_local(path):
        value["path"] = _absolute(path, folder)
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _anchor_files(inner, folder)


def _absolute(path: str, folder: Path) -> str:
    """A file beside the config comes before one in the working folder."""
    given = Path(path).expanduser()
    if given.match(INLINE_NAME.format("*")) and (folder / given.name).exists():  # a run's own copy moves with the run
        given = Path(given.name)
    return str((given if given.exists() and not (folder / given).exists() else folder / given).resolve())
