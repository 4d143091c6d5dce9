"""Doing one job, wherever that is."""

import multiprocessing
import threading
import warnings
from dataclasses import replace
from pathlib import Path

from aoi_agents.config.loading import is_shipped
from aoi_agents.config.users_code import LearnerError, file_in
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Names, Run
from aoi_agents.results.versions import differing_modules
from aoi_agents.study.grid import Job
from aoi_agents.train import training
from aoi_gym import DataWarning, InputError

# Training draws from torch's and NumPy's global generators, so two runs in one process would disturb each other.
_ONE_AT_A_TIME = threading.Lock()


class ChangedError(InputError):
    """A job's folder holds a run of other settings, data or code."""


def existing_run(job: Job, folder: Path) -> Run | None:
    """Return the run in a job's folder, if there is one, provided that it is this job's."""
    if not (folder / run_folder.RECORD).exists():
        return None
    run = Run(folder)
    remedy = "Undo the change, choose another --out, or delete that folder."
    if differing := run.config.differences(job.config):
        raise ChangedError(f"{folder} was made with another config (it differs in {', '.join(differing)}). {remedy}")
    for change in run.edited_scenario(job.plan.fingerprint):
        raise ChangedError(f"{change} {remedy}")
    is_users = (file := file_in(job.config.algorithm)) and not is_shipped(file)
    if run.is_finished and is_users and differing_modules(run.code, job.plan.code(job.config)):
        raise ChangedError(f"{folder} was trained by another version of {job.config.algorithm}. {remedy}")
    run.check_unchanged(job.plan.fingerprint)
    return run


def do_job(job: Job, folder: Path) -> str | None:
    """Start or resume a run. Return why it failed, or None."""
    multiprocessing.current_process().daemon = False  # or a learner could start no process of its own
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=DataWarning):  # the planner has warned
            multiprocessing.set_start_method(None, force=True)  # a learner chooses its own, as a script can
            run = existing_run(job, folder)
            plan = replace(job.plan, listed_as=Names(job.task, job.learner, job.swept, job.setting))
            if run is None:
                training.start(job.config, folder, plan=plan)
            elif not run.is_finished:
                training.resume(Run(folder, job.config), trust=True, plan=plan)  # the grid names its learner
    except (Exception, SystemExit) as error:  # whatever it is, the other runs must go on
        return describe(error)
    return None


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | LearnerError) else f"{type(error).__name__}: {error}"
