"""A run folder: its files, and reading them without running anything."""

import contextlib
import csv
import io
import json
import math
import shlex
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import aoi_gym
from aoi_agents.baselines.catalogue import LINEUPS
from aoi_agents.config.loading import Config, read_config
from aoi_agents.config.settings import SCRIPT, CurvePoint
from aoi_agents.results.migrations.runs import (
    curve_point,
    level_on_validation,
    upgraded_config,
    upgraded_record,
    upgraded_results,
)
from aoi_agents.results.records import Origin, Outcome, Row, StoredTest, Training
from aoi_agents.results.versions import Code
from aoi_gym import InputError
from aoi_gym.core import Actions, Fingerprint, Floats, Json, check_format, located
from aoi_gym.energy import INLINE_NAME, Source, hashes_of

RECORD_FORMAT, RESULTS_FORMAT = 7, 7  # `migrations/runs.py` says what each added
CONFIG = "config.yaml"
RECORD = "run.json"
RESULTS = "results.json"
EPISODES = "episodes.csv"
CHECKPOINT = "checkpoint.safetensors"
WEIGHTS = "weights.safetensors"
MODEL = "model.zip"
POLICY = "policy.safetensors"
LOGS = "tensorboard"
CURVE = "curve.csv"
ACTIONS = "actions.npz"
REPORT = "report.html"
ERROR = "error.txt"
LOCK = ".lock"
OF_A_RUN = (CONFIG, RESULTS, "episodes*.csv", POLICY, CURVE, ACTIONS, REPORT, "table.*", "figures")  # a script's
# The fingerprint and the results speak for `env`, `scenario` and `test`; the other keys misdescribe nothing if edited.
_FREE_KEYS = ("format", "env", "scenario", "task_name", "test", "total_steps", "threads", "checkpoint_every")
RESAVED = 1e-6  # by how much a spreadsheet may have rounded a number, as a share of it


class Names(NamedTuple):
    """What the tables of a benchmark call a run, and where its task lies in a sweep, as `Stated` has it."""

    task: str
    learner: str
    swept: Json = {}  # noqa: RUF012
    setting: str = ""


class Run:
    """An existing run folder. `results.json` is written after all the other numbers, and so marks a finished run.

    A `config` that equals the run's own says where its files lie now.
    """

    def __init__(self, folder: Path, config: Config | None = None) -> None:
        if not (folder / RECORD).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD}. Give a folder that train wrote.")
        self.folder = folder
        with reading_json(folder / RECORD, RECORD_FORMAT) as self.record:  # as it is stored
            self.config = config or upgraded_config(read_config(folder / CONFIG), self.record)
            self.origin = Origin.read(upgraded_record(self.record, self.config))
            self.fingerprint = Fingerprint(self.origin.scenario, self._traces())
            self.fingerprint.check()
        self.code: Code = self.origin.model_dump()["code"]
        self.listed_as = None if self.origin.listed_as is None else Names(**dict(self.origin.listed_as))
        self._outcome: Outcome | None = None
        if (folder / RESULTS).exists():
            with reading_json(folder / RESULTS, RESULTS_FORMAT) as results:
                self._outcome = Outcome.read(upgraded_results(results, self.config, self.fingerprint))
                for test in self.tests[1:]:
                    test.fingerprint.check()

    @property
    def title(self) -> str:
        """Of the task that it was trained on."""
        return self.config.title

    @property
    def is_finished(self) -> bool:
        return self._outcome is not None

    @property
    def training(self) -> Training:
        if self._outcome is None:
            raise InputError(f"{self.folder} is unfinished. To finish it, {self.way_on}")
        return self._outcome.training

    @property
    def tests(self) -> list[StoredTest]:
        return [] if self._outcome is None else self._outcome.tests

    @property
    def test(self) -> StoredTest:
        """The one on the task that it was trained on."""
        if self.training and not self.tests:
            raise InputError(f"{self.folder} is of a trial with test=False, and so has no scores.")
        return self.tests[0]

    def level_on_validation(self, name: str | None) -> float:
        """Return a built-in policy's score on the run's validation episodes, or NaN."""
        if name is None or name in self.training.on_validation or self.training.has_all_levels:
            return self.training.on_validation.get(name or "", math.nan)
        return level_on_validation(self.config, self.fingerprint, name)

    def _traces(self) -> dict[str, str]:
        """Return the recorded hashes. That of a trace from arrays, which lies in the folder, is spelled as today."""
        traces = dict(self.origin.traces)
        for file in self.folder.glob(INLINE_NAME.format("*")) if traces else ():
            hashes = hashes_of(file, file.read_bytes())
            traces |= {path: hashes[0] for path, recorded in traces.items() if recorded in hashes}
        return traces

    def rows(self, test: StoredTest) -> dict[str, Row]:
        """Return a test's entries by name, with the run's own first, under the config's label."""
        own, *baselines = test.policies.items()
        return {self.config.label: own[1]} | test.yardsticks | dict(baselines)

    def episode_costs(self, test: StoredTest) -> dict[str, Floats]:
        """Return each policy's score on each test episode. A floor that is one number has none."""
        with self._reading(episodes_file(self.tests.index(test))) as (header, rows):
            seeds, *columns = np.array(rows, dtype=np.float64).T
            if tuple(seeds) != aoi_gym.episode_seeds(test.episodes, test.seed):
                raise ValueError("its rows are not the test episodes, in their order")
            costs = dict(zip([self.config.label, *header[2:]], columns, strict=True))
            numbers = [entry.name for entry in LINEUPS[test.fingerprint.canonical["kind"]].entries if entry.value]
            for name, row in self.rows(test).items():
                mean = costs[name].mean() if name in costs else math.nan
                if name not in numbers and not math.isclose(mean, row.mean_cost, rel_tol=RESAVED):
                    raise ValueError(f"its scores of {name} are not those that {RESULTS} sums up")
            if not np.isfinite(list(costs.values())).all():
                raise ValueError("a score is not a number")
            return costs

    def curve(self) -> list[CurvePoint]:
        with self._reading(CURVE) as (header, rows):
            points = list(map(curve_point, rows))
            if not points or not math.isclose(points[-1].seconds, self.training.seconds, rel_tol=RESAVED):
                raise ValueError("it lacks its last validation")
            steps, seconds, _, low, high, costs = np.array(points).T  # an interval may be infinite
            has_numbers = np.isfinite([steps, seconds, costs]).all() and not np.isnan([low, high]).any()
            if {len(row) for row in rows} != {len(header)} or not has_numbers:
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
    def way_on(self) -> str:
        """What finishes it, as the end of a sentence."""
        if self.config.algorithm == SCRIPT:
            return "run its script again with the same settings."
        return f"run: {resume_command(self.folder)}{'' if self.config.is_built_in else ' --trust'}"

    @property
    def has_report(self) -> bool:
        """The page is written last of all."""
        return (self.folder / REPORT).exists()

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[tuple[list[str], list[list[str]]]]:
        path = self.folder / name
        try:
            header, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
            yield header, rows
        except (OSError, ValueError, TypeError, IndexError, csv.Error) as error:
            raise InputError(f"{path} is damaged ({error}). Delete {RESULTS} to have it made again.") from None

    def check_unchanged(self, now: Fingerprint) -> None:
        """Training cannot go on, nor results be pooled, if the config or the data are not what the run recorded."""
        for change in self.edited_scenario(now):
            raise InputError(f"{change} Restore what {RECORD} records, or start a new run.")
        self.check_config(among=[key for key in Config.model_fields if key not in _FREE_KEYS])
        test = self.config.test
        if self.tests and (self.test.episodes, self.test.seed) != test.episodes_and_seed:
            raise InputError(
                f"{self.folder} was tested on {self.test.episodes:,} episodes of seed {self.test.seed}, but {CONFIG} "
                f"now says {test.episodes:,} of seed {test.seed}. Undo the edit, or delete {RESULTS} to test it again."
            )

    def check_config(self, among: Sequence[str]) -> None:
        if self.origin.config is None:
            return
        with located(self.folder / RECORD):
            recorded = Config(**self.origin.config)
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
        for path, sha256 in self.origin.traces.items():
            with contextlib.suppress(OSError, InputError):  # a missing file is reported where it is needed
                file = Source(path=path, column=1).file
                if file.is_file() and sha256 not in hashes_of(file, file.read_bytes()):
                    changed.append(f"the trace {path} has changed since the run {self.folder} was trained on it.")
        return changed


def episodes_file(test: int) -> str:
    """The first test is on the run's own task, and those of `test_on` follow."""
    return f"episodes-{test}.csv" if test else EPISODES


def resume_command(folder: Path) -> str:
    return shlex.join(["aoi-gym", "train", "--resume", str(folder)])


@contextlib.contextmanager
def reading_json(path: Path, newest: int) -> Iterator[Json]:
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
