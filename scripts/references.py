"""Run the suite for every reference learner, and store the results that ship with the package.

Usage: python scripts/references.py [FOLDER [DIAL ...]]

What is finished in FOLDER (default: benchmarks) is not run again. If dials are named, the others keep their results.
"""

import sys
from pathlib import Path

from aoi_agents.baselines.relay.lineup import THRESHOLD
from aoi_agents.baselines.schedulers import INDEX
from aoi_agents.cli.commands import say
from aoi_agents.config.loading import shipped_configs
from aoi_agents.study.suite.dials import DIALS
from aoi_agents.study.suite.grades import Grade
from aoi_agents.study.suite.references import read_references, write_references
from aoi_agents.study.suite.running import graded

LEARNERS = {  # and the dials that each is made for
    "ppo": list(DIALS),
    "dqn": list(DIALS),
    "a2c": list(DIALS),
    "recurrent-ppo-short": [name for name in DIALS if name != "scale"],
    "shared-sarsa": ["scale"],
}


def main(folder: Path, dials: list[str]) -> None:
    learners = {name: dict(grades) for name, grades in read_references()[0].items()}
    for name, own in LEARNERS.items():
        if not (chosen := [dial for dial in dials if dial in own]):
            continue
        config = shipped_configs() / f"{name}.yaml"
        with graded([config], chosen, folder / f"suite-{name}", None, None, say) as (card,):
            if card.failures:
                sys.exit("\n".join(card.failures))
            learners.setdefault(name, {}).update(card.grades)
            for task in card.tasks:
                for baseline in task.policies.keys() & {THRESHOLD.name, INDEX.name}:
                    learners.setdefault(baseline, {})[task.title] = Grade.of(task, baseline)
    write_references(learners)


if __name__ == "__main__":
    if any(argument.startswith("-") for argument in sys.argv[1:]) or not set(sys.argv[2:]) <= DIALS.keys():
        sys.exit(__doc__)
    main(Path(*sys.argv[1:2] or ["benchmarks"]), sys.argv[2:] or list(DIALS))
