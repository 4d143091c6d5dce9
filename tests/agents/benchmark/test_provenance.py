"""Runs are seeds of one learner only if the same code of the user's made them."""

import csv
import json
import runpy
from pathlib import Path

import pytest

from aoi_agents.benchmark.grid import load_jobs
from aoi_agents.benchmark.work import do_job
from tests.runs import ANY_ALGORITHM, results

LEARN = """
def learn(trial):
    envs = trial.make_vec()
    envs.reset()
    envs.step(envs.action_space.sample())
    trial.report(lambda obs: trial.scenario.view(obs).age > WAIT)
"""
SCRIPT = (
    LEARN
    + """
from aoi_agents import Trial
WAIT = {wait}
for seed in {seeds}:
    with Trial(horizon=10, capacity=3, seed=seed, out=f"runs/{name}{{seed}}", test=dict(episodes=40)) as trial:
        learn(trial)
"""
)


def learners(folder):
    return [row["learner"] for row in csv.DictReader(Path(folder, "runs.csv").read_text().splitlines())]


def test_two_scripts_stand_apart_and_copies_for_other_seeds_pool(cli):
    for name, wait, seeds in [("a", "1.05", [0]), ("b", "1.05", [1, 2]), ("c", "2.05", [0]), ("d", "1.05 + 1", [3])]:
        Path(f"{name}.py").write_text(SCRIPT.format(name=name, wait=wait, seeds=seeds))
        runpy.run_path(f"{name}.py", run_name="__main__")
    assert cli("report", "runs", "--out", "out").code == 0
    names = learners("out")
    assert [names.index(name) for name in names][-2:] == [3, 4]
    assert (len(set(names[:3])), "c.py" in names[3]) == (1, True)
    assert "differ in whole numbers, text or comments in a.py, b.py" in Path("out/tables.md").read_text()


@pytest.mark.parametrize(("edit", "rows"), [("WAIT = 2.05  # slower", 2), ("WAIT = 1.05  # the same", 1)])
@pytest.mark.parametrize(
    "place", ["from tuning import WAIT\n" + LEARN, LEARN.replace(":\n", ":\n    from tuning import WAIT\n", 1)]
)
def test_a_file_that_is_edited_between_the_seeds_of_a_grid(cli, place, edit, rows):
    Path("mine.py").write_text(place)
    Path("mine.yaml").write_text("algorithm: mine.py:learn")
    Path("grid.yaml").write_text(json.dumps({"configs": ["mine.yaml"], "seeds": [0, 1], "set": ANY_ALGORITHM}))
    Path("tuning.py").write_text("WAIT = 1.05")
    first, second = load_jobs(Path("grid.yaml"), {})
    assert do_job(first, "out" / first.folder) is None
    Path("tuning.py").write_text(edit)
    assert do_job(second, "out" / second.folder) is None  # in the same process, as a worker would
    outcome = cli("benchmark", "--config", "grid.yaml", "--out", "out")
    ages = {results("out" / job.folder)["policies"]["mine"]["mean_age"] for job in (first, second)}
    assert (len(ages), len(set(learners("out"))), "tuning.py" in outcome.out) == (rows, rows, True)
