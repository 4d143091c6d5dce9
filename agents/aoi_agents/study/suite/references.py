"""The reference learners' results, which ship with the package. `scripts/references.py` makes them."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from aoi_agents.study.suite import dials
from aoi_agents.study.suite.grades import Gap, Grade, Grades
from aoi_gym import Estimate
from aoi_gym.core import Json
from aoi_gym.core.files.atomic import write_atomically

FORMAT = 1
FILE = Path(__file__).with_name("references.json")


def write_references(learners: Mapping[str, Grades]) -> None:
    """A line for each grade, so that a change can be read."""
    facts = {"format": FORMAT, "suite": dials.VERSION, "aoi_gym": metadata.version("aoi-gym"), "seeds": dials.SEEDS}
    rows = [
        json.dumps({"learner": learner, "task": task} | _stored(grade), allow_nan=False)
        for learner, grades in learners.items()
        for task, grade in grades.items()
    ]
    write_atomically(FILE, json.dumps(facts).removesuffix("}") + ', "grades": [\n' + ",\n".join(rows) + "\n]}\n")


def read_references() -> tuple[Mapping[str, Grades], str]:
    """Return each learner's grades by task, and a sentence on what made them."""
    stored = json.loads(FILE.read_bytes())
    learners: dict[str, dict[str, Grade | str]] = {}
    for row in stored["grades"]:
        grade = row.get("state") or Grade(_gap(row["at_least"]), _gap(row["at_most"]))
        learners.setdefault(row["learner"], {})[row["task"]] = grade
    seeds = ", ".join(map(str, stored["seeds"]))
    origin = (
        f"Shipped results were not run here: they come with aoi-gym {stored['aoi_gym']}, and are of the best "
        f"checkpoints of seeds {seeds}."
    )
    return learners, origin


def shipped_on(dial: dials.Dial, shipped: Mapping[str, Grades]) -> dict[str, Grades]:
    """Return the reference learners that have results on this dial."""
    return {name: grades for name, grades in shipped.items() if dial.tasks[0] in grades}


def _stored(grade: Grade | str) -> Json:
    return asdict(grade) if isinstance(grade, Grade) else {"state": grade}


def _gap(stored: Json) -> Gap:
    return Gap(Estimate(stored["estimate"]["mean"], tuple(stored["estimate"]["ci95"])), tuple(stored["seeds"]))
