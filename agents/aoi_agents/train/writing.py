"""Making a run folder, and holding it while it is written."""

import contextlib
import datetime
import io
import itertools
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import numpy as np

import aoi_gym
from aoi_agents.config.loading import Config
from aoi_agents.config.settings import SCRIPT, Inputs
from aoi_agents.results.folder import CONFIG, LOCK, OF_A_RUN, RECORD, RECORD_FORMAT, Names, Run
from aoi_gym import InputError, Task
from aoi_gym.core import Actions, Json
from aoi_gym.core.files.atomic import PARTIAL_SUFFIX, write_atomically
from aoi_gym.energy import INLINE_NAME, INLINE_PREFIX, Source, inline_content

_PACKAGES = ("aoi-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


def new_record(config: Config, scenario: Task, listed_as: Names | None) -> Json:
    """Return the content of `run.json` for a run that begins now."""
    fingerprint = scenario.fingerprint
    return {
        "format": RECORD_FORMAT,
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "commit": _commit(),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "config": config.as_stored(),
        "listed_as": listed_as and listed_as._asdict(),
        "code": {},
        "scenario": fingerprint.scenario,
        "inputs": Inputs.of(scenario, config.own_rewards).model_dump(),
        "traces": fingerprint.traces,
    }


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


def with_traces_in(folder: Path, config: Config) -> tuple[Config, dict[Path, bytes]]:
    """Return the config with each trace from memory as a file in `folder`, and what those files should hold."""
    files = {}

    def moved(model: Any) -> Any:
        if isinstance(model, list):
            return list(map(moved, model))
        if not (isinstance(model, dict) and str(model.get("path")).startswith(INLINE_PREFIX)):
            return model
        path = folder.resolve() / Source(path=model["path"], column=1).file
        files[path] = inline_content(model["path"])
        return model | {"path": str(path)}

    scenario = {key: moved(value) for key, value in config.scenario.items()}
    return (config.model_copy(update={"scenario": scenario}) if files else config), files


def check_may_begin(folder: Path, config: Config, scenario: Task, may_take_over: bool) -> None:
    """Refuse a folder that holds anything, other than an unfinished run of this config that may be taken over.

    A script may have put files of its own there, as long as the run would overwrite none.
    """
    elsewhere = "Choose another --out" if config.algorithm != SCRIPT else "Pass another out=, or none for a new folder"
    refusal = f"{folder} is not empty, and a run is never overwritten."
    if (folder / RECORD).exists():
        earlier = Run(folder)
        if earlier.is_finished:
            raise InputError(f"{refusal} It holds a finished run. {elsewhere}, or delete that one.")
        differences = earlier.config.differences(config) + earlier.fingerprint.differences(scenario.fingerprint)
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
        if not is_ours and (config.algorithm != SCRIPT or any(map(path.match, OF_A_RUN))):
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
    except NotImplementedError:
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


def npz(arrays: Mapping[str, Actions]) -> bytes:
    """As `np.savez_compressed`, whose level of compression takes as long as the test that gave the actions."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, array)
    return content.getvalue()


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
