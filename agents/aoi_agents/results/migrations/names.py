"""The names of a run that a benchmark made before runs recorded those. Its `runs.csv` has them, beside its score."""

import contextlib
import csv
import functools
import math
from collections.abc import Callable
from pathlib import Path

FIRST_WITH_NAMES = 6  # the format of `run.json`

Row = dict[str, str]


class ListedNames:
    """Reads each benchmark's table once. `slug` gives the folder of a name."""

    def __init__(self, slug: Callable[[str], str]) -> None:
        self._slug = slug
        self._listed_in = functools.cache(_listed_in)

    def of(self, folder: Path, mean_age: float) -> tuple[str, str] | None:
        """Return the task and the learner, if a benchmark lists a run with this score in this folder."""
        parts = folder.resolve().parts
        row = self._listed_in(Path(*parts[:-4])).get("/".join(parts[-4:]), {})  # runs/TASK/LEARNER/seed-N
        with contextlib.suppress(KeyError, ValueError, TypeError):
            if math.isclose(float(row["mean_age"]), mean_age, rel_tol=1e-6):
                # An apostrophe guards against formulas. A name that is not the folder's was made up for that table.
                names = [row["learner"], row["learner"].removeprefix("'"), row["learner"].rpartition(" (")[0]]
                return next(((row["task"], name) for name in names if self._slug(name) == parts[-2]), None)
        return None


def _listed_in(benchmark: Path) -> dict[str, Row]:
    """Return the rows of its `runs.csv` by their folders, with those of a report that lacks some runs."""
    rows: dict[str, Row] = {}
    for path in (benchmark / "incomplete" / "runs.csv", benchmark / "runs.csv"):
        with (
            contextlib.suppress(OSError, ValueError, KeyError, csv.Error),
            path.open(encoding="utf-8-sig", newline="") as file,
        ):
            rows |= {row["folder"]: row for row in csv.DictReader(file)}
    return rows
