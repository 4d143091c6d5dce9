"""A run folder: its files, its lock, and reading it without running anything in it."""

import contextlib
import csv
import datetime
import io
import itertools
import json
import math
import os
import platform
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import filelock
import numpy as np

import aoi_gym
from aoi_agents.catalogue import ENTRIES
from aoi_agents.config.loading import Config, load_config
from aoi_agents.config.settings import SCRIPT, Centre, CurvePoint, Inputs
from aoi_agents.results.records import StoredRecord, StoredResults, StoredTest
from aoi_agents.results.versions import Code
from aoi_agents.runs.provenance import LEARNER
from aoi_agents.terminal import command_line
from aoi_gym import InputError, Scenario
from aoi_gym.basics.arrays import Actions, Floats
from aoi_gym.basics.validation import Json, check_format
from aoi_gym.core.fingerprint import Fingerprint
from aoi_gym.energy.tables.times import duration
from aoi_gym.energy.traces.arrays import hashes_of
from aoi_gym.energy.traces.leaks import Exposure
from aoi_gym.energy.traces.source import INLINE_NAME, Source
from aoi_gym.errors import located
from aoi_gym.files.atomic import PARTIAL_SUFFIX, write_atomically

if TYPE_CHECKING:
    from aoi_agents.learning.agent import TrainedAgent

# 2 added `config`, 3 `learner_sha256`, and 4 `code` and the file of actions. In 5, `code` has the syntax and the
# literals of each file, and the learner's own file in place of `learner_sha256`. 6 added `listed_as`, and to `code`
# the `tree`.
RECORD_FORMAT = 6
# 2 added the range of regret; 3 each policy's notes, and the validation score; 4 its mean cost and its reading;
# 5 which checkpoint was tested, whether the steps are stated, and the thresholds of a learner of the user's.
RESULTS_FORMAT = 5
CONFIG = "config.yaml"
RECORD = "run.json"
RESULTS = "results.json"
EPISODES = "episodes.csv"
CHECKPOINT = "checkpoint.safetensors"
WEIGHTS = "weights.safetensors"
MODEL = "model.zip"
LOGS = "tensorboard"
CURVE = "curve.csv"
ACTIONS = "actions.npz"
REPORT = "report.html"
ERROR = "error.txt"
LOCK = ".lock"
# The fingerprint and the results speak for `env`, `scenario` and `test`; the other keys misdescribe nothing if edited.
_FREE_KEYS = ("format", "env", "scenario", "test", "total_steps", "threads", "checkpoint_every")
_RESAVED = 1e-6  # by how much a spreadsheet may have rounded a number, as a share of it
_PACKAGES = ("aoi-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


class Names(NamedTuple):
    """What the tables of a benchmark call a run."""

    task: str
    learner: str


class Run:
    """An existing run folder. `results.json` is written after all the other numbers, and so marks a finished run.

    A `config` that equals the run's own says where its files lie now.
    """

    def __init__(self, folder: Path, config: Config | None = None) -> None:
        if not (folder / RECORD).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD}. Give a folder that train wrote.")
        self.folder = folder
        with _reading_json(folder / RECORD, RECORD_FORMAT) as self.record:
            StoredRecord.check(self.record)
            self.fingerprint = Fingerprint(self.record["scenario"], self._traces())
            hash(self.fingerprint.key)  # which reads every field
        self.config = config or load_config(folder / CONFIG)
        self.results: Json | None = None
        if (folder / RESULTS).exists():
            with _reading_json(folder / RESULTS, RESULTS_FORMAT) as results:
                self.results = _upgraded(results)
                (StoredTest if results["policies"] or "episodes" in results else StoredResults).check(self.results)

    def _traces(self) -> dict[str, str]:
        """Return the recorded hashes. That of a trace from arrays, which lies in the folder, is spelled as today."""
        traces = dict(self.record["traces"])
        for file in self.folder.glob(INLINE_NAME.format("*")) if traces else ():
            hashes = hashes_of(file, file.read_bytes())
            traces |= {path: hashes[0] for path, recorded in traces.items() if recorded in hashes}
        return traces

    @property
    def code(self) -> Code:
        """The files of the user's that made it. Early formats recorded fewer of them, or none."""
        code: Code = self.record.get("code", {})
        if sha256 := self.record.get("learner_sha256"):
            return code | {LEARNER: {"file": Path(self.config.algorithm.rpartition(":")[0]).name, "sha256": sha256}}
        return code

    @property
    def listed_as(self) -> Names | None:
        """None unless a benchmark made it. Early formats did not record this."""
        names = self.record.get("listed_as")
        return names and Names(names["task"], names["learner"])

    def agent(self) -> "TrainedAgent":
        if not self.config.is_built_in:
            saved = (
                f" If you trust it, its {MODEL} opens with the class's own load()."
                if (self.folder / MODEL).exists()
                else ""
            )
            raise InputError(
                f"{self.folder} is a run of an outside learner, which has no plain weights to load.{saved}"
            )
        if not (self.folder / WEIGHTS).exists():
            raise InputError(f"{self.folder} has no {WEIGHTS}. If it is unfinished, {self.way_on}")
        from aoi_agents.learning.agent import TrainedAgent
        from aoi_agents.learning.algorithms import build_policy
        from aoi_agents.learning.checkpoints import set_weights
        from aoi_agents.learning.tensors import WEIGHTS_FORMAT, read_tensors

        self._check_config(among=("algorithm", "network"))
        weights, facts = read_tensors(self.folder / WEIGHTS, "Copy the run folder again.", WEIGHTS_FORMAT)
        with located(self.folder / RECORD):
            inputs = Inputs(**self.record["inputs"])
        policy = build_policy(self.config, inputs)
        try:
            set_weights(policy, weights)
        except RuntimeError:
            raise InputError(
                f"{self.folder}: the weights do not fit the network in {CONFIG}. Undo its edits."
            ) from None
        agent = TrainedAgent(policy, self.config, inputs, self._exposures())
        agent.centre = Centre(*facts["centre"]) if facts.get("centre") else None
        return agent

    def episode_costs(self) -> dict[str, Floats]:
        """Return each policy's score on each test episode. The run's own comes first, under the config's label."""
        if self.results is None:
            raise InputError(f"{self.folder} is unfinished. To finish it, {self.way_on}")
        if not self.is_tested:
            raise InputError(f"{self.folder} is of a trial with test=False, and so has no scores.")
        with self._reading(EPISODES) as (header, rows):
            seeds, *columns = np.array(rows, dtype=np.float64).T
            if tuple(seeds) != aoi_gym.episode_seeds(self.results["episodes"], self.results["seed"]):
                raise ValueError("its rows are not the test episodes, in their order")
            costs = dict(zip([self.config.label, *header[2:]], columns, strict=True))
            for name, row in self.rows.items():
                mean = row["mean_cost" if "mean_cost" in row else "mean_age"]
                if name in ENTRIES and ENTRIES[name].value:  # a floor that is one number has no column
                    costs[name] = np.full(len(seeds), mean, np.float64)
                elif name not in costs or not math.isclose(costs[name].mean(), mean, rel_tol=_RESAVED):
                    raise ValueError(f"its scores of {name} are not those that {RESULTS} sums up")
            if not np.isfinite(list(costs.values())).all():
                raise ValueError("a score is not a number")
            return costs

    @property
    def rows(self) -> dict[str, Json]:
        """The entries of `results.json` by name, with the run's own under the config's label."""
        results = self.results or {}
        own, *baselines = results["policies"].items()
        return {self.config.label: own[1]} | results["yardsticks"] | dict(baselines)

    def curve(self) -> list[CurvePoint]:
        with self._reading(CURVE) as (header, rows):
            points = list(map(CurvePoint.of, rows))
            seconds = (self.results or {})["training"]["seconds"]
            if not points or not math.isclose(points[-1].seconds, seconds, rel_tol=_RESAVED):
                raise ValueError("it lacks its last validation")
            if {len(row) for row in rows} != {len(header)} or not np.isfinite(points).all():
                raise ValueError("a row lacks a number")
            return points

    def actions(self) -> dict[str, Actions]:
        """Return the learner's actions[steps, episodes] in its first test episodes, and some others' in the very first.

        Early formats kept only the learner's, or none.
        """
        try:
            with np.load(self.folder / ACTIONS, allow_pickle=False) as stored:
                others = {name: stored[name][:, None] for name in stored if name != "actions"}
                return {self.config.label: stored["actions"]} | others
        except (OSError, ValueError, KeyError, zipfile.BadZipFile):
            return {}

    @property
    def steps(self) -> int:
        """That a finished run has taken."""
        return (self.results or {})["training"]["steps"]

    @property
    def steps_are_stated(self) -> bool:
        """Whether they are the learner's own count, which we could not check."""
        return (self.results or {})["training"].get("steps_are_stated", False)

    @property
    def way_on(self) -> str:
        """What finishes it, as the end of a sentence."""
        if self.config.algorithm == SCRIPT:
            return "run its script again with the same settings."
        return f"run: {resume_command(self.folder)}{'' if self.config.is_built_in else ' --trust'}"

    @property
    def has_report(self) -> bool:
        """The page is written last of all."""
        return (self.folder / REPORT).exists()

    @property
    def is_tested(self) -> bool:
        return self.results is not None and bool(self.results["policies"])

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[tuple[list[str], list[list[str]]]]:
        path = self.folder / name
        try:
            header, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
            yield header, rows
        except (OSError, ValueError, TypeError, IndexError, csv.Error) as error:
            raise InputError(f"{path} is damaged ({error}). Delete {RESULTS} to have it made again.") from None

    def _exposures(self) -> list[Exposure]:
        """From the record alone, so that the trace files need not be at hand."""
        traces = self.fingerprint.traces
        horizon = self.fingerprint.scenario["horizon"]
        return [
            Exposure(traces[model["path"]], duration(model["time_unit"]), horizon, model["split"])
            for model in self.fingerprint.energy
            if model["kind"] == "trace"
        ]

    def check_unchanged(self, now: Fingerprint) -> None:
        """Training cannot go on, nor results be pooled, if the config or the data are not what the run recorded."""
        for change in self.edited_scenario(now):
            raise InputError(f"{change} Restore what {RECORD} records, or start a new run.")
        self._check_config(among=[key for key in Config.model_fields if key not in _FREE_KEYS])
        test = self.config.test
        results = self.results
        if (
            results is not None
            and self.is_tested
            and (results["episodes"], results["seed"]) != (test.episodes, test.seed)
        ):
            raise InputError(
                f"{self.folder} was tested on {results['episodes']:,} episodes of seed {results['seed']}, but {CONFIG} "
                f"now says {test.episodes:,} of seed {test.seed}. Undo the edit, or delete {RESULTS} to test it again."
            )

    def _check_config(self, among: Sequence[str]) -> None:
        if "config" not in self.record:
            return
        with located(self.folder / RECORD):
            recorded = Config(**self.record["config"])
        if edited := [key for key in recorded.differences(self.config) if key in among]:
            raise InputError(
                f"{self.folder / CONFIG} was edited after the run began (in {', '.join(edited)}). "
                f"Restore what {RECORD} records, or start a new run."
            )

    def edited_scenario(self, now: Fingerprint) -> list[str]:
        """Return a warning if the scenario in the run's config is no longer the one that it was trained on."""
        differences = ", ".join(self.fingerprint.differences(now))
        if not differences:
            return []
        return [f"the run {self.folder} was trained on another scenario: {differences} has changed since."]

    def changed_traces(self) -> list[str]:
        """Return a warning for each trace file that is no longer the one that the run was trained on."""
        changed = []
        for path, sha256 in self.record["traces"].items():
            with contextlib.suppress(OSError, InputError):  # a missing file is reported where it is needed
                file = Source(path=path, column=1).file
                if file.is_file() and sha256 not in hashes_of(file, file.read_bytes()):
                    changed.append(f"the trace {path} has changed since the run {self.folder} was trained on it.")
        return changed


def new_record(config: Config, scenario: Scenario, listed_as: Names | None) -> Json:
    """Return the content of `run.json` for a run that begins now."""
    fingerprint = Fingerprint.of(scenario)
    return {
        "format": RECORD_FORMAT,
        "command": command_line(Path(sys.argv[0]).name, *sys.argv[1:]),
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "commit": _commit(),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "config": config.model_dump(mode="json"),
        "listed_as": listed_as and listed_as._asdict(),
        "code": {},
        "scenario": fingerprint.scenario,
        "inputs": Inputs.of(scenario).model_dump(),
        "traces": fingerprint.traces,
    }


def load(run_folder: str | Path) -> "TrainedAgent":
    """Return the model that a run has tested, rebuilt from its config and plain weights. Nothing is unpickled.

    Warns with `DataWarning` if the trace that it was trained on has changed since.
    """
    run = Run(Path(run_folder))
    for message in run.changed_traces():
        warnings.warn(message, aoi_gym.DataWarning, stacklevel=2)
    return run.agent()


def new_folder(config: Config, parent: Path = Path("runs")) -> Path:
    """Make a folder that no other process can have chosen."""
    label = re.sub(r"[^\w.-]+", "-", config.label)[:60]
    stem = f"{config.env.removeprefix('AoI/')}-{label}-seed{config.seed}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    parent.mkdir(exist_ok=True)
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := parent / next(names)).mkdir()
            return folder


def resume_command(folder: Path) -> str:
    return command_line("aoi-gym", "train", "--resume", str(folder))


def check_may_begin(folder: Path, config: Config, scenario: Scenario, may_take_over: bool) -> None:
    """Refuse a folder that holds anything, other than an unfinished run of this config that may be taken over."""
    elsewhere = "Choose another --out" if config.algorithm != SCRIPT else "Pass another out=, or none for a new folder"
    refusal = f"{folder} is not empty, and a run is never overwritten."
    if (folder / RECORD).exists():
        earlier = Run(folder)
        if earlier.results is not None:
            raise InputError(f"{refusal} It holds a finished run. {elsewhere}, or delete that one.")
        differences = earlier.config.differences(config) + earlier.fingerprint.differences(Fingerprint.of(scenario))
        if may_take_over and not differences:
            return
        unlike = f", which differs in {', '.join(differences)}" if differences else ""
        raise InputError(
            f"{refusal} It holds an unfinished run{unlike}. {elsewhere}, or delete that one. "
            f"To finish it, {earlier.way_on}"
        )
    for path in folder.iterdir() if folder.is_dir() else ():
        # A lone, equal config is what a kill between a run's first two writes leaves.
        own_config = path.name == CONFIG and path.read_bytes() == config.to_yaml().encode()
        is_ours = (
            own_config or path.name == LOCK or path.suffix == PARTIAL_SUFFIX or path.match(INLINE_NAME.format("*"))
        )
        if not is_ours:
            raise InputError(f"{refusal} {elsewhere}.")


class IncompleteError(OSError):
    """A folder that was being written does not hold all that it should."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Hold a folder for this process. The system releases the lock however the process ends.

    Yields a check that the folder has not been removed, moved or replaced since. Leaving the block makes it too.
    """
    path = folder.absolute() / LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another process. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}. Choose another.") from None
    except NotImplementedError:  # from an older filelock; a newer one finds another way
        raise InputError(f"the file system of {folder} has no locks. Upgrade filelock, or choose another.") from None

    def check_held() -> None:
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), held):
                return
        raise IncompleteError(f"{path.parent} was removed or moved while it was in use")

    with lock:
        held = path.stat()
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            (shutil.rmtree if leftover.is_dir() else Path.unlink)(leftover)
        yield check_held
        check_held()


def write_json(path: Path, content: Json) -> None:
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


@contextlib.contextmanager
def _reading_json(path: Path, newest: int) -> Iterator[Json]:
    """Whatever the block cannot make sense of is damage."""
    try:
        content = dict(json.loads(path.read_bytes()))
        check_format(content.get("format"), newest, str(path))
        yield content
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: the file is damaged ({reason}). Copy the run folder again.") from None


def _upgraded(results: Json) -> Json:
    """Formats 1 and 2 held all notes in one list, in which their wording tells them apart."""
    if results["format"] < 3:
        notes = results.get("notes", [])
        results["task_notes"] = [
            note for note in notes if not note.startswith("Warning for") and "its budget" not in note
        ]
        for name, policy in results["policies"].items():
            start = f"Warning for {name}: "
            policy["notes"] = [note.removeprefix(start) for note in notes if note.startswith(start)]
    return results


def _commit() -> str | None:
    """The commit of aoi-gym itself, if it runs from a clone."""
    root = Path(aoi_gym.__file__).parents[1]
    if not (root / ".git").exists():
        return None
    try:
        command = ["git", "-C", str(root), "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None
