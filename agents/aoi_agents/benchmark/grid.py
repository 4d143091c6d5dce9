"""A benchmark's YAML grid, expanded into jobs."""

import collections
import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from aoi_agents.catalogue import check_name
from aoi_agents.config.loading import Config, describe_source, find_config, load_config
from aoi_agents.config.overrides import Overrides, leaves
from aoi_agents.legacy.releases import CURRENT, Release
from aoi_agents.runs.training import Plan
from aoi_gym import InputError
from aoi_gym.basics.validation import Count, Record, check_format
from aoi_gym.errors import located
from aoi_gym.files.yaml import read_yaml

FORMAT = 1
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


class _Block(Record):
    envs: tuple[str, ...] = ()  # none: each config's own
    configs: Annotated[dict[str, _Entry], BeforeValidator(_entries)] = {}  # noqa: RUF012
    seeds: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    set: dict[str, Any] = {}  # noqa: RUF012
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}  # noqa: RUF012


class _GridFile(_Block):
    format: int = FORMAT
    include: tuple[_Block, ...] = ()  # further blocks, which inherit `seeds` and `set`


@dataclass(frozen=True)
class Job:
    learner: str
    config: Config
    plan: Plan
    task_folder: str | None = None  # if an earlier run of its task lies in a folder of another name
    task_name: str | None = None  # in place of its id and the changes to it

    def __str__(self) -> str:
        return f"{self.learner} on {self.task}, seed {self.config.seed}"

    @property
    def task(self) -> str:
        return self.task_name or self.config.title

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


def slug(name: str) -> str:
    """A safe file name. Different names stay different, also where the file system ignores case."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    plain = safe == name and (name == name.lower() or re.fullmatch(r"\w+-v\d+", name))
    return safe if plain else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")


def load_jobs(path: Path, overrides: Mapping[str, Any], release: Release = CURRENT) -> list[Job]:
    """Return every run of a grid, as a release reads it. Each is checked, so a mistake shows before any training."""
    values = read_yaml(release.file(path))
    if not values.keys() & {"configs", "include"} and values.keys() & (Config.model_fields.keys() - {"format"}):
        raise InputError(
            f"{path} is the config of one run, not a grid. Train it with: aoi-gym train --config {path}. "
            f"Or list it in a grid: configs: [{path.name}]"
        )
    check_format(values.get("format", 1), FORMAT, str(path))
    with located(path):
        grid = _GridFile(**values)
        blocks = [block for block in (grid, *grid.include) if block.configs]
        if not blocks or not all(block.configs for block in grid.include):
            raise InputError("configs is missing. List what to train, for example configs: [ppo.yaml]")
        total = sum(
            math.prod(
                map(len, [block.envs or [0], block.configs, block.seeds or grid.seeds or [0], *block.sweep.values()])
            )
            for block in blocks
        )
        if total > MAX_RUNS:
            raise InputError(f"the grid has {total:,} runs, past the limit of {MAX_RUNS:,}. Split it.")
        jobs: dict[Path, Job] = {}
        firsts: dict[str, Job] = {}
        cells = [cell for block in blocks for cell in _expand(block, grid, overrides, path.parent, release)]
        for job in _named_jobs(cells):
            first = firsts.setdefault(job.task, job)
            has_same_episodes = first.config.test.episodes_and_seed == job.config.test.episodes_and_seed
            if first.plan.fingerprint.key != job.plan.fingerprint.key or not has_same_episodes:
                raise InputError(f"the configs for {job.task} differ in their traces or under test; align them")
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


def _expand(
    block: _Block, grid: _GridFile, overrides: Mapping[str, Any], beside: Path, release: Release
) -> Iterator[_Cell]:
    for key in ("env", "seed"):
        if key in {*grid.set, *block.set, *block.sweep, *overrides}:
            raise InputError(f"{key} cannot be set or swept; list the values under {key}s")
    for env, (key, entry), values in itertools.product(
        block.envs or [None], block.configs.items(), itertools.product(*block.sweep.values())
    ):
        swept = dict(zip(block.sweep, values, strict=True))
        layers = release.layers([{"env": env} if env else {}, grid.set, block.set, swept, overrides])
        path = release.file(find_config(entry.file, beside))
        config = load_config(path, *layers, beside=beside)
        with located(describe_source(path, *layers)):
            config.check_name()
            plan = Plan.of(config)
        name = config.name if config.name and release.heeds_names and not entry.is_named else key
        variant = _variant(swept, overrides)
        for seed in block.seeds or grid.seeds or (config.seed,):
            yield _Cell(Job(key, config.model_copy(update={"seed": seed}), plan), name, variant)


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
