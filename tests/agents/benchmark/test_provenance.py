"""Runs are seeds of one learner only if the same code of the user's made them."""

import csv
import json
import runpy
import sys
from pathlib import Path

import pytest

from aoi_agents.benchmark.grid import load_jobs
from aoi_agents.benchmark.work import do_job
from aoi_agents.results.versions import Likeness, likeness, version_of
from aoi_agents.runs.notebooks import statements_behind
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
    assert "cannot tell" not in Path("out/tables.md").read_text()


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
    assert (len(ages), len(set(learners("out"))), "tuning.py" in outcome.out) == (rows, rows, rows > 1)


@pytest.mark.parametrize(
    ("with_seed_1", "with_seed_2", "expected"),
    [
        ("f(hidden=64, act='relu')", "f(hidden=512, act='tanh')", Likeness.DIFFERENT),
        ("f(hidden=64)", "f(hidden=512)", Likeness.DIFFERENT),
        ("f(act='relu')", "f(act='tanh')", Likeness.DIFFERENT),
        ("f(layers=[64, 64])", "f(layers=[64])", Likeness.DIFFERENT),
        ("for epoch in range(10): f()", "for epoch in range(99): f()", Likeness.DIFFERENT),
        ("f(f'relu{x}')", "f(f'tanh{x}')", Likeness.DIFFERENT),
        ("f(data_seed=7)", "f(data_seed=8)", Likeness.DIFFERENT),
        ("f('rate 0.1')", "f('rate 0.2')", Likeness.DIFFERENT),
        ("f(seed=1, layers=1)", "f(seed=2, layers=2)", Likeness.PERHAPS_SEED),
        ("run(1)", "run(2)", Likeness.PERHAPS_SEED),
        ("f(obs[1], obs[2], seed=1)", "f(obs[1], obs[2], seed=2)", Likeness.SAME),
        ("SEED = 1; torch.manual_seed(1)", "SEED = 2\ntorch.manual_seed(2)", Likeness.SAME),
        ("for seed in range(2): f()", "for seed in (2, 3, 4): f()", Likeness.SAME),
        ("log('seed-1.txt'); Trial(out='a')", "log('seed-2.txt'); Trial(out='b')", Likeness.SAME),
        ("def f(): return 'a', 1000", 'def f():\r\n\t"Doc."\r\n\treturn ("a",\r\n1_000)  # note', Likeness.SAME),
    ],
)
def test_only_comments_layout_and_the_seed_may_differ(with_seed_1, with_seed_2, expected):
    assert likeness(version_of("a", with_seed_1.encode(), 1), version_of("a", with_seed_2.encode(), 2)) is expected


def test_a_comment_in_a_learners_file_keeps_its_finished_runs(cli, jobs_in_this_process):
    Path("mine.yaml").write_text("algorithm: mine.py:learn")
    Path("grid.yaml").write_text(json.dumps({"configs": ["mine.yaml"], "set": ANY_ALGORITHM}))
    outcomes = []
    for start in ("WAIT = 1", '"""Waits."""\nWAIT = (\n1)  # a comment', "WAIT = 2"):
        Path("mine.py").write_text(start + LEARN)
        outcomes.append(cli("benchmark", "--config", "grid.yaml", "--out", "out"))
    assert [(each.code, "0 of 1 runs" in each.err) for each in outcomes] == [(0, False), (0, True), (1, True)]


@pytest.mark.parametrize(("arguments", "has_note"), [("--seed 1 --hidden 64", False), ("--seed 1 --hidden 512", True)])
def test_other_arguments_to_a_script_get_a_note(cli, monkeypatch, arguments, has_note):
    Path("a.py").write_text("import sys" + SCRIPT.format(name="a", wait=1, seeds="[int(sys.argv[2])]"))
    for own in ("--seed 0 --hidden 64", arguments):
        monkeypatch.setattr(sys, "argv", ["a.py", *own.split()])
        runpy.run_path("a.py", run_name="__main__")
    assert ("their commands differ" in cli("report", "runs", "--out", "out").out) == has_note


def test_a_policy_that_is_edited_in_another_cell_stands_apart(cli):
    history = [""]
    names = {"__name__": "__main__", "In": history, "_ih": history}  # as IPython keeps them
    run = "from aoi_agents import Trial\n" + LEARN + "def run(seed):\n"
    run += "    with Trial(horizon=10, capacity=3, seed=seed, test=dict(episodes=40)) as trial: learn(trial)"
    for cell in [run, "WAIT = 1.05", "run(seed=0)", "print(WAIT)", "run(seed=1)", "WAIT = 2.05", "run(seed=2)"]:
        history.append(cell)
        exec(compile(cell, f"<cell {len(history)}>", "exec"), names)
    outcome = cli("report", "runs", "--out", "out")
    first, second, third = learners("out")
    assert (first == second != third, "come from a notebook" in outcome.out) == (True, True)


@pytest.mark.parametrize(
    ("edit", "counts"),
    [
        ("size = 2", True),
        ("size *= 2", True),
        ("config['act'] = 'tanh'", True),
        ("config.update(act='tanh')", True),
        ("get_ipython().run_cell_magic('time', '', 'size = 3')", True),
        ("from other import make", True),
        ("size = 1", False),
        ("unused = size; plot(config)", False),
    ],
)
def test_what_a_cell_depends_on(edit, counts):
    cells = ["size = 1\nconfig = {}", "def make():\n    unused = 0\n    return size, config"]
    assert (statements_behind([*cells, edit, "make()"]) != statements_behind([*cells, "make()"])) == counts


def test_a_scripts_hash_is_the_same_under_every_python():
    """`make test-versions` runs this under other Pythons. Some spell these lines differently."""
    source = b"print(f\"{info['age']:{width}}\")\nmake = lambda: env\nfor i, x in y: pass\ndef f(): ...\nclass A: ..."
    version = version_of("a.py", source, 0)
    assert (version["tree"][:16], version["literals"]) == ("52c8b6ea8f61cbc4", "71f676f9")


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="that hash depends on the Python, and 3.11 made it")
def test_a_script_is_still_the_one_that_0_4_0_recorded():
    folder = Path(__file__).parents[2] / "data" / "run-b16a074"
    stored = json.loads((folder / "script" / "seed-0" / "run.json").read_text())["code"]["__main__"]
    assert likeness(stored, version_of("seed1.py", (folder / "seed1.py").read_bytes(), 1)) is Likeness.SAME
