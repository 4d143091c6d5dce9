"""Bringing the files of a run to today's format, once, as they are read. Nothing is written back."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aoi_agents.baselines import catalogue
from aoi_agents.config.loading import Config
from aoi_agents.config.settings import CurvePoint
from aoi_agents.results.versions import LEARNER, Version
from aoi_gym import InputError
from aoi_gym.core import Arrays, Fingerprint, Json

_EMPTY_TEXT = "6f49cdbd"  # the entry of a literal that only some Pythons have, at the end of an f-string


def upgraded_record(record: Json, config: Config) -> Json:
    """Return the content of `run.json`.

    Format 2 added `config`, 3 `learner_sha256`, and 4 `code`. In 5, `code` has the syntax and the literals of each
    file, and the `learner`'s own file. 6 added `listed_as`, the `tree` of each file, and the `form` of the inputs.
    In 7, each file has a list of `hashes` in place of all those, and `listed_as` has the `swept` values.
    """
    record = {"config": None, "code": {}, "listed_as": None} | record
    if sha256 := record.get("learner_sha256"):
        record["code"] = record["code"] | {
            LEARNER: {"file": Path(config.algorithm.rpartition(":")[0]).name, "sha256": sha256}
        }
    if record["format"] < 7:
        record["code"] = {name: _version(stored) for name, stored in record["code"].items()}
    task = record["scenario"]
    form = (
        "per-node" if task.get("control") == "per-node" else "sources" if task.get("sources", 1) != 1 else "one source"
    )
    return record | {"inputs": {"form": form} | record["inputs"]}


def upgraded_config(config: Config, record: Json) -> Config:
    """Before format 7, a trace without `cumulative` was read as power, even if it looked like a counter.

    From then on, the record has the `tables` of the user's sources.
    """
    if record["format"] >= 7:
        return config.model_copy(update={"tables": record["config"].get("tables", {})})

    def as_power(model: Any) -> Any:
        if isinstance(model, list):
            return list(map(as_power, model))
        is_open = isinstance(model, dict) and model.get("kind") == "trace" and model.get("cumulative") is None
        return model | {"cumulative": False} if is_open else model

    scenario = {key: as_power(value) for key, value in config.scenario.items()}
    return config.model_copy(update={"scenario": scenario})


def _version(stored: Json) -> Version:
    """Return a hash for each way in which an early format could tell that two files are alike.

    Format 4 had an `outline`, without whole numbers and text. Later ones hashed the syntax without those literals, and
    then each literal in 8 digits. After one that held the run's seed came "=" if it was called a seed, else "~", and
    its hash without the seed.
    """
    hashes = [stored["sha256"], *filter(None, [stored.get("outline")])]
    literals = [entry for entry in stored.get("literals", "").split() if entry != _EMPTY_TEXT]
    for syntax in filter(None, map(stored.get, ("tree", "syntax"))):
        for marks in ("=", ("=", "~")):
            shape = [entry[8:] if entry[8:].startswith(marks) else entry[:8] for entry in literals]
            hashes.append(" ".join([syntax, *shape]))
    return {"file": stored["file"], "hashes": hashes}


def upgraded_results(results: Json, config: Config, task: Fingerprint) -> Json:
    """Return the training and a list of the tests.

    Format 2 added the range of regret; 3 each policy's notes, and the validation score; 4 its mean cost and its
    reading; 5 which checkpoint was tested, whether the steps are stated, and the thresholds of a learner of the user's;
    6 `own_rewards`, and the tests of `test_on`; 7 sources of the user's own, which may have no age,
    and the `findings`.
    """
    training = {"steps_are_stated": False, "tested": config.validation.keep} | results["training"]
    training["has_all_levels"] = "baselines_on_validation" in training
    training["on_validation"] = training.get("yardsticks_on_validation", {}) | training.get(
        "baselines_on_validation", {}
    )
    if results["policies"] == {} and "episodes" not in results:
        return {"training": training, "tests": []}
    test: Json = {"score": "mean age", "reference": "optimal" if "optimal" in results["yardsticks"] else None} | results
    if results["format"] < 4:
        for row in (*test["policies"].values(), *test["yardsticks"].values()):
            row["mean_cost"] = row["mean_age"]
    if results["format"] < 3:  # all notes were in one list, in which their wording tells them apart
        notes = results.get("notes", [])
        test["task_notes"] = [note for note in notes if not note.startswith("Warning for") and "its budget" not in note]
        for name, row in test["policies"].items():
            start = f"Warning for {name}: "
            row["notes"] = [note.removeprefix(start) for note in notes if note.startswith(start)]
    test |= {"scenario": task.scenario, "traces": task.traces}  # as the run has recorded them
    return {"training": training, "tests": [test, *results.get("other_tests", [])]}


def upgraded_policies(task: Json, version: int) -> Json:
    """Return a task of `policies.json`. Format 2 added how it was `stated`, and the policies that were `asked_for`."""
    if version > 1:
        return task
    fields = {name: value for name, value in task["test"]["scenario"].items() if name not in ("format", "kind")}
    return task | {"stated": {"env": task["test"]["env"], "changes": fields}, "asked_for": []}


def curve_point(stored: Sequence[Any]) -> CurvePoint:
    """Early formats have no mean cost."""
    steps, seconds, mean_age, low, high, mean_cost = [*stored, stored[2]][:6]
    return CurvePoint(int(steps), *map(float, (seconds, mean_age, low, high, mean_cost)))


def level_on_validation(config: Config, recorded: Fingerprint, name: str) -> float:
    """Work out a built-in policy's score that an early format did not store. NaN unless the run's task is at hand."""
    with contextlib.suppress(InputError):
        if not recorded.differences((task := config.build_scenario()).fingerprint):
            entry = catalogue.entry_of(name, task)
            return catalogue.score_of(entry, task, config.validation.episodes, config.seed, True).mean_cost
    return math.nan


def upgraded_checkpoint(arrays: Arrays, facts: Json) -> tuple[Arrays, Json]:
    """Return a checkpoint of any format as one of the newest.

    Format 3 added the `centre` of the best policy's rewards, and 4 the mean costs. Their readers do without them.
    """
    if facts["format"] > 1:
        return arrays, facts
    # Format 1 held the compiled step's own rows. These numbers are its layout, whatever today's may be.
    state = arrays["env/state"]
    totals = arrays["env/totals"]
    named = {"step": state[0], "delivered": state[1], "sent": state[2], "batteries": state[4::4], "area": totals[0]}
    return arrays | {f"env/{name}": rows for name, rows in named.items()}, facts | {"recent_episodes": []}
