"""The suite as a benchmark's jobs, and what became of them."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoi_agents.config.loading import Config, load_config
from aoi_agents.config.users_code import file_in, source_of
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Run
from aoi_agents.results.versions import differing_modules
from aoi_agents.study.driver import check_planned, holding, run_jobs
from aoi_agents.study.grid import Job, seeds_in
from aoi_agents.study.suite import dials
from aoi_agents.study.suite.dials import DIALS, Dial, Effort
from aoi_agents.study.work import ChangedError, existing_run
from aoi_agents.train.provenance import learner_code
from aoi_agents.train.training import Plan
from aoi_gym import InputError
from aoi_gym.core import registry, suggest

if TYPE_CHECKING:
    from aoi_agents.study.suite.grades import Card

_FULL = Effort()


@contextlib.contextmanager
def graded(
    configs: Sequence[Path],
    only: Sequence[str],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    effort: Effort = _FULL,
    against: str | None = None,
) -> Iterator[list["Card"]]:
    """Run what is missing of these dials, or of all, and yield each learner's card while the folder is still held.

    The cards also show the other dials and the other learners that the folder holds. `against` is only checked.
    """
    for name in only:
        if name not in DIALS:
            raise InputError(f"unknown dial {name!r}. {suggest(name, DIALS)}")
    stored = _learners_in(folder)
    _check_same_effort(stored, effort, folder)
    planned: list[Job] = []
    jobs: list[Job] = []
    refused: dict[str, dict[str, str]] = {}  # by learner and task
    for path, own in _named(configs, stored, effort).items():
        by_dial = {name: _jobs_of(own, dial, effort, folder) for name, dial in DIALS.items()}
        chosen = [by_dial[name] for name in only or DIALS]
        refused[own.label] = {task: reason for _, reasons in chosen for task, reason in reasons.items()}
        if not any(own_jobs for own_jobs, _ in chosen):
            raise InputError(f"{path}: {next(iter(refused[own.label].values()))}")
        planned += [job for own_jobs, _ in by_dial.values() for job in own_jobs]
        # A task's first run scores its baselines. Seed by seed within a dial, no two workers do that for one task, and
        # such runs are spread evenly, as the estimate of the time left assumes.
        for name in (name for name in DIALS if name in (only or DIALS)):
            jobs += sorted(by_dial[name][0], key=lambda job: job.config.seed)
    check_planned(against, jobs, list(stored))
    with holding(folder):
        _check_unchanged(planned, folder)
        failed = run_jobs(jobs, folder, workers, scheduler, say)[1]
        from aoi_agents.study.suite.grades import cards_in  # slow to import, and the workers should not wait for that

        yield cards_in(folder, sorted({*refused, *stored}), only or list(DIALS), failed, refused, effort)


def _learners_in(folder: Path) -> dict[str, Run]:
    """Return one run of each learner that a suite has run in this folder, by its name."""
    learners = {}
    for place in (dial.folder(level) for dial in DIALS.values() for level in dial.levels):
        for record in sorted(folder.glob(f"runs/{place}/*/*/{run_folder.RECORD}")):
            with contextlib.suppress(InputError):  # its card will report that
                run = Run(record.parent)
                learners[run.config.label] = run
    return learners


def _check_same_effort(stored: Mapping[str, Run], effort: Effort, folder: Path) -> None:
    if any(run.config.total_steps != effort.budget for run in stored.values()):
        held = "full runs" if effort.is_preview else "a preview"
        raise InputError(f"{folder} holds {held}, and previews share no card with full runs. Choose another --out.")


def _named(paths: Sequence[Path], stored: Mapping[str, Run], effort: Effort) -> dict[Path, Config]:
    """Load the configs. Those that share a name are named after their files, unless the folder knows them already.

    A preview says so in its name, which follows its runs into any other table.
    """
    suffix = "-preview" if effort.is_preview else ""
    configs = {path: load_config(path) for path in dict.fromkeys(path.resolve() for path in paths)}
    labels = [config.label for config in configs.values()]
    named: dict[Path, Config] = {}
    for path, config in configs.items():
        config.check_name()
        own, of_file = config.label + suffix, path.stem + suffix
        known = [name for name in (own, of_file) if name in stored and _has_made(config, stored[name], effort)]
        name = known[0] if known else of_file if labels.count(config.label) > 1 else own
        if namesake := next((other for other in named if named[other].label == name), None):
            raise InputError(
                f"{namesake} and {path} are both named {name!r}. Give one another name, with the key name."
            )
        named[path] = config if name == config.label else Config(**config.model_dump() | {"name": name})
    return named


def _has_made(config: Config, run: Run, effort: Effort) -> bool:
    ours = {*_settings_of_suite(config, effort), "seed", "name"}
    code = learner_code(file_in(config.algorithm), source_of(config.algorithm))
    return ours.issuperset(config.differences(run.config)) and not differing_modules(code, run.code)


def _settings_of_suite(own: Config, effort: Effort) -> dict[str, object]:
    test = dials.TEST | {"batched": own.test.batched}
    return {"env": registry.DEFAULT_ID, "total_steps": effort.budget, "strict_budget": True, "test": test}


def _jobs_of(own: Config, dial: Dial, effort: Effort, folder: Path) -> tuple[list[Job], dict[str, str]]:
    """Return a dial's jobs, and why any of its tasks has none."""
    jobs = []
    refused = {}
    for level in dial.levels:
        config = Config(**own.model_dump() | _settings_of_suite(own, effort) | {"scenario": dial.fields(level)})
        try:
            plan = Plan.of(config)
        except InputError as reason:
            refused[dial.task(level)] = str(reason)
            continue
        jobs += [
            Job(config.label, config.model_copy(update={"seed": seed}), plan, dial.folder(level), dial.task(level))
            for seed in seeds_in(folder, dial.folder(level), config.label, effort.seeds)
        ]
    return jobs, refused


def _check_unchanged(jobs: Sequence[Job], folder: Path) -> None:
    """A row of the card is of one learner, so one that has changed is refused before anything runs."""
    for job in jobs:
        try:
            existing_run(job, folder / job.folder)
        except ChangedError as error:
            raise ChangedError(f"{error} To add it as another learner, give its config another name.") from None
        except InputError:  # damage, which its job will report
            continue
