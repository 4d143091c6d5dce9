"""Run the suite for every reference learner, and store the results that ship with the package.

Usage: python scripts/references.py [FOLDER]   (default: benchmarks; what is finished there is not run again)
"""

import sys
from pathlib import Path

from aoi_agents.catalogue import THRESHOLD
from aoi_agents.cli.common import say
from aoi_agents.runs.config import shipped_configs
from aoi_agents.runs.scores import TaskScores
from aoi_agents.suite.grades import Grade, Grades
from aoi_agents.suite.references import write_references
from aoi_agents.suite.running import graded

LEARNERS = ("ppo", "dqn", "a2c", "recurrent-ppo-short")


def main(folder: Path) -> None:
    learners: dict[str, Grades] = {}
    tasks: dict[str, TaskScores] = {}
    for name in LEARNERS:
        with graded([shipped_configs() / f"{name}.yaml"], [], folder / f"suite-{name}", None, None, say) as (card,):
            if card.failures:
                sys.exit("\n".join(card.failures))
            learners[name] = card.grades
            tasks |= {task.title: task for task in card.tasks}
    learners[THRESHOLD.name] = {name: Grade.of(tasks[name], THRESHOLD.name) for name in card.grades}
    write_references(learners)


if __name__ == "__main__":
    if len(sys.argv) > 2 or any(argument.startswith("-") for argument in sys.argv[1:]):
        sys.exit(__doc__)
    main(Path(*sys.argv[1:] or ["benchmarks"]))
