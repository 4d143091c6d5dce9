"""From what `--policy` says to a named score."""

import contextlib
import importlib.util
import sys
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoi_agents.catalogue import ENTRIES, PLAYABLE
from aoi_agents.runs.folder import Run
from aoi_gym import Evaluation, InputError, Scenario, evaluate
from aoi_gym.errors import located, suggest


@dataclass(frozen=True)
class Entrant:
    """A run folder, or an object in a user's file."""

    spec: str
    short_name: str
    policy: Any
    run: Run | None = None
    file: Path | None = None

    def score(self, scenario: Scenario, episodes: int, seed: int, deterministic: bool | None) -> Evaluation:
        with located(self.spec), _users_code(self.file):
            return evaluate(self.policy, scenario, episodes, seed, deterministic=deterministic)


def load_entrants(specs: Sequence[str]) -> dict[str, Entrant]:
    """Name each by its algorithm or function, or by the whole spec where that would be ambiguous."""
    entrants = [_load(spec) for spec in dict.fromkeys(specs) if spec not in PLAYABLE]
    taken = Counter([*ENTRIES, *(entrant.short_name for entrant in entrants)])
    return {entrant.short_name if taken[entrant.short_name] == 1 else entrant.spec: entrant for entrant in entrants}


def _load(spec: str) -> Entrant:
    path = Path(spec).expanduser()
    if path.is_dir():
        run = Run(path)
        return Entrant(spec, run.config.algorithm, run.agent(), run=run)
    file_name, _, attribute = spec.rpartition(":")
    if file_name.endswith(".py"):
        file = Path(file_name).expanduser().resolve()
        return Entrant(spec, attribute, _attribute_of(file, attribute), file=file)
    if path.suffix == ".zip":
        raise InputError(
            f"{spec}: opening a model file would run code from it. Give its run folder, or a file.py:model."
        )
    raise InputError(f"policy {spec!r} is no built-in name, run folder or file.py:function. {suggest(spec, PLAYABLE)}")


def _attribute_of(file: Path, attribute: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"aoi_gym_policy_{file.stem}", file)
    if not file.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{file}: there is no such file. Check the path.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(file.parent))  # as when Python runs the file, so that it can import its neighbours
    with _users_code(file):
        spec.loader.exec_module(module)
    if not hasattr(module, attribute):
        names = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(f"{file} defines no {attribute!r}. {suggest(attribute, names)}")
    return getattr(module, attribute)


@contextlib.contextmanager
def _users_code(file: Path | None) -> Iterator[None]:
    """Keep its printing out of the results, and point at its line when it fails."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        if file is None or isinstance(error, InputError):
            raise
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
