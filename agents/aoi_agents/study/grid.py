"""A benchmark's YAML grid, expanded into jobs."""

import collections
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from aoi_agents.baselines.catalogue import check_name, playable
from aoi_agents.config.loading import GRID_KEYS, Config, describe_source, find_config, load_config, read_config
from aoi_agents.config.overrides import Overrides, leaves, task_changes
from aoi_agents.config.titles import Stated, short_name, slug, spelled
from aoi_agents.results.scores import title_elsewhere
from aoi_agents.train.training import Plan
from aoi_gym import InputError
from aoi_gym.core import Count, Json, Record, check_format, located
from aoi_gym.core.files.yaml import read_yaml

FORMAT = 2
MAX_RUNS = 10_000


class _Entry(NamedTuple):
    file: str
    is_named: bool  # by the grid


def _entries(configs: Any) -> Any:
    """A config in a list is known by its file's name."""
    if not isinstance(configs, list):
        return {name: (file, True) for name, file in configs.items()} if isinstance(configs, dict) else configs
    entries = {Path(str(file)).stem: (file, False) for file in configs}
    if len(entries) < len(configs):
        raise ValueError("two files have the same name; write 'name: file' pairs in place of a list")
    return entries


def _tasks(envs: Any) -> Any:
    """Return the changes that each task makes to a config. In a list, a task has no title of its own."""
    if isinstance(envs, dict):
        return [task_changes(entry) | {"task_name": str(title)} for title, entry in envs.items()]
    return list(map(task_changes, envs)) if isinstance(envs, list | tuple) else envs


class _Block(Record):
    envs: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_tasks)] = ()  # none: each config's own
    configs: Annotated[dict[str, _Entry], BeforeValidator(_entries)] = {}  # noqa: RUF012
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    set: dict[str, Any] = {}  # noqa: RUF012
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}  # noqa: RUF012


class _GridFile(_Block):
    format: int = FORMAT
    include: tuple[_Block, ...] = ()  # further blocks, which inherit `seeds` and `set`
    policies: tuple[str, ...] | None = None


class Recipe(NamedTuple):
    """How a grid made a job's config: from this file, by these layers of changes."""

    file: Path
    changes: Sequence[Overrides]
    name_by_file: str  # of its learner, had the config no name of its own


@dataclass(frozen=True)
class Job:
    learner: str
    config: Config
    plan: Plan
    task_folder: str | None = None  # if an earlier run of its task lies in a folder of another name
    task_name: str | None = None  # in place of its id and the changes to it
    recipe: Recipe | None = field(default=None, compare=False)
    swept: Json = field(default_factory=dict, compare=False)  # this and the next are those of `Stated`
    setting: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.learner} on {self.task}, seed {self.config.seed}"

    @property
    def stated(self) -> Stated:
        return Stated(self.config.env, self.config.scenario, self.swept, self.setting)

    @functools.cached_property
    def task(self) -> str:
        return self.task_name or self.config.task_name or self.stated.title()

    @property
    def folder(self) -> Path:
        """Relative to the benchmark's own."""
        return run_place(self.task_folder or slug(self.task.removeprefix("AoI/")), self.learner, self.config.seed)


def run_place(task_folder: str, learner: str, seed: int) -> Path:
    return Path("runs", task_folder, slug(learner), f"seed-{seed}")


def seeds_in(folder: Path, task_folder: str, learner: str, least: int) -> range:
    """Return the seeds from 0 up to the highest that was begun there, and at least so many."""
    begun = [
        path.name.removeprefix("seed-") for path in (folder / run_place(task_folder, learner, 0)).parent.glob("seed-*")
    ]
    return range(max([least, *(int(seed) + 1 for seed in begun if re.fullmatch(r"\d\d?", seed))]))


class Scoring(NamedTuple):
    """What a grid asks for without a learner.

    Attributes:
        policies: as `evaluate --policy` takes them.
        tasks: by title, each task's config and how it was stated. It is empty if the grid has no `policies`.
    """

    policies: Sequence[str] = ()
    tasks: Mapping[str, tuple[Config, Stated]] = {}


def load_jobs(path: Path, overrides: Mapping[str, Any]) -> list[Job]:
    """Return every run of a grid. Each is checked, so a mistake shows before any training."""
    return [job for job in _all_jobs(path, _read(path), overrides) if job.learner]


def load_scoring(path: Path, overrides: Mapping[str, Any]) -> Scoring:
    """A file or a folder beside the grid comes before one in the working folder."""

    def placed(spec: str) -> str:
        file = spec.rpartition(":")[0] if ".py:" in spec else spec
        return str(path.parent / spec) if spec not in playable() and (path.parent / file).exists() else spec

    if (grid := _read(path)).policies is None:
        return Scoring()
    tasks = {}
    for job in _all_jobs(path, grid, overrides):
        tasks[job.task] = job.config, job.stated
        for name in job.config.test_on:
            other = job.config.on_other_task(name)
            tasks[title_elsewhere(name, job.task)] = other, other.stated
    return Scoring(list(map(placed, grid.policies)), tasks)


def _read(path: Path) -> _GridFile:
    values = read_yaml(path)
    if not values.keys() & GRID_KEYS and values.keys() & (Config.model_fields.keys() - {"format"}):
        raise InputError(
            f"{path} is the config of one run, not a grid. Train it with: aoi-gym train --config {path}. "
            f"Or list it in a grid: configs: [{path.name}]"
        )
    check_format(values.get("format", 1), FORMAT, str(path))
    with located(path):
        return _GridFile(**values)


def _all_jobs(path: Path, grid: _GridFile, overrides: Mapping[str, Any]) -> list[Job]:
    """A task without a config has one job, whose learner has no name."""
    with located(path):
        has_own_block = grid.configs or (grid.policies is not None and (grid.envs or grid.sweep or not grid.include))
        blocks = [*[grid] * bool(has_own_block), *grid.include]
        if grid.policies is None and not (blocks and all(block.configs for block in blocks)):
            raise InputError(
                "configs is missing. List what to train, for example configs: [ppo.yaml], or what to score, under "
                "policies"
            )
        total = sum(
            math.prod(
                max(len(each), 1)
                for each in (block.envs, block.configs, block.seeds or grid.seeds or (), *block.sweep.values())
            )
            for block in blocks
        )
        if total > MAX_RUNS:
            raise InputError(f"the grid has {total:,} runs, past the limit of {MAX_RUNS:,}. Split it.")
        jobs: dict[Path, Job] = {}
        firsts: dict[str, Job] = {}
        cells = [cell for block in blocks for cell in _expand(block, grid, overrides, path.parent)]
        for job in _named_jobs(cells):
            first = firsts.setdefault(job.task, job)
            if differing := first.plan.fingerprint.differences(job.plan.fingerprint):
                raise InputError(f"two tasks have the title {job.task!r}, and differ in {', '.join(differing)}")
            if first.config.test.episodes_and_seed != job.config.test.episodes_and_seed:
                raise InputError(f"the configs for {job.task} differ under test; align them")
            if jobs.setdefault(job.folder, job) != job:
                raise InputError(f"two different configs are both named {job.learner!r} on {job.task}; rename one")
    # A worker keeps a task's baselines in memory, so a task's runs go together.
    places = {task: place for place, task in enumerate(firsts)}
    return sorted(jobs.values(), key=lambda job: places[job.task])


class _Cell(NamedTuple):
    """A job that is still named after its entry, with the name that it asks for and its swept values."""

    job: Job
    name: str
    variant: str


def _named_jobs(cells: Sequence[_Cell]) -> Iterator[Job]:
    """A config in a list goes by its `name`, unless another entry has that too."""
    claims = collections.defaultdict(set)
    for job, name, _ in cells:
        claims[name].add(job.learner)
        claims[job.learner].add(job.learner)
    for job, name, variant in cells:
        learner = name if len(claims[name]) == 1 else job.learner
        check_name(learner)
        yield replace(job, learner=f"{learner} ({variant})" if variant else learner)


def _expand(block: _Block, grid: _GridFile, overrides: Mapping[str, Any], beside: Path) -> Iterator[_Cell]:
    for key in ("env", "seed"):
        if key in {*grid.set, *block.set, *block.sweep, *overrides}:
            raise InputError(f"{key} cannot be set or swept; list the values under {key}s")
    if not block.configs and (idle := [key for key in block.sweep if key.split(".")[0] != "scenario"]):
        raise InputError(f"{idle[0]} is swept, but there is no config to train. Sweep a key under scenario.")
    entries: dict[str, _Entry | None] = dict(block.configs) or {"": None}
    for task, (key, entry), values in itertools.product(
        block.envs or [{}], entries.items(), itertools.product(*block.sweep.values())
    ):
        swept = dict(zip(block.sweep, values, strict=True))
        # A task's own fields come after `set`, which is for all tasks. Its id comes first, as the others build on it.
        env, own = (
            {name: task[name] for name in task.keys() & {"env"}},
            {name: task[name] for name in task if name != "env"},
        )
        layers = [env, grid.set, block.set, own, swept, overrides]
        path = entry and find_config(entry.file, beside)
        config = load_config(path, *layers, beside=beside)
        if config.task_name and (fields := _swept_fields(swept)):
            config = config.model_copy(update={"task_name": f"{config.task_name} ({fields})"})
        with located(describe_source(path, *layers)):
            config.check_name()
            plan = Plan.of(config)
        name = config.name if config.name and entry and not entry.is_named else key
        variant = _variant(swept, overrides)
        recipe = Recipe(path, layers, f"{key} ({variant})" if variant else key) if path else None
        of_task = _swept_task(swept, overrides)
        setting = read_config(path, env, grid.set, block.set, own, overrides, beside=beside).title if of_task else ""
        for seed in (entry and (block.seeds or grid.seeds)) or (config.seed,):
            yield _Cell(
                Job(key, config.model_copy(update={"seed": seed}), plan, None, None, recipe, of_task, setting),
                name,
                variant,
            )


def _swept_task(swept: Overrides, overrides: Overrides) -> Json:
    """Return the swept values of the scenario that are in force."""
    return {
        key.removeprefix("scenario").removeprefix("."): value
        for key, value in swept.items()
        if key.split(".")[0] == "scenario"
        and not all(_is_covered(leaf, leaves(overrides)) for leaf in leaves({key: value}))
    }


def _swept_fields(swept: Overrides) -> str:
    fields = {
        key.removeprefix("scenario."): value for key, value in leaves(swept).items() if key.startswith("scenario.")
    }
    return ", ".join(f"{short_name(key)} {spelled(value)}" for key, value in fields.items())


def _variant(swept: Overrides, overrides: Overrides) -> str:
    """Name a learner by the swept values that are in force. Those of the scenario name the task instead."""
    labels = []
    for key, value in swept.items():
        own = leaves({key: value})
        others = leaves({other: swept[other] for other in swept if other != key})
        if clash := [leaf for leaf in own if _is_covered(leaf, others)]:
            raise InputError(f"two sweeps both set {clash[0]}; keep one")
        kept = {leaf: item for leaf, item in own.items() if not _is_covered(leaf, leaves(overrides))}
        if key.split(".")[0] != "scenario":
            labels += [f"{key}={value}"] if kept == own else [f"{leaf}={item}" for leaf, item in kept.items()]
    return ", ".join(label.removeprefix("hyperparameters.") for label in labels)


def _is_covered(leaf: str, keys: Iterable[str]) -> bool:
    return any(f"{leaf}.".startswith(f"{key}.") for key in keys)
