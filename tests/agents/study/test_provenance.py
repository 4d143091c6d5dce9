"""Runs are seeds of one learner only if the same code of the user's made them."""

import csv
import json
import runpy
from pathlib import Path

import pytest

from aoi_agents import load_results
from aoi_agents.results.folder import Run
from aoi_agents.results.versions import differing_modules
from aoi_agents.study.grid import load_jobs
from aoi_agents.study.work import do_job
from aoi_agents.train.provenance import version_of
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

    outcome = cli("report", "runs", "--pool", "--out", "pooled")
    assert (len(learners("pooled")), len(set(learners("pooled"))), "a seed counts once" in outcome.err) == (4, 1, True)
    folders = ["runs/a0", "runs/b1", "runs/d3"]
    assert [load_results(*folders, pool=pool).runs.learner.nunique() for pool in (False, True)] == [2, 1]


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
    ("one", "other", "is_same"),
    [
        ("f(hidden=64)", "f(hidden=512)", False),
        ("f(act='relu')", "f(act='tanh')", False),
        ("f(layers=[64, 64])", "f(layers=[64])", False),
        ("for epoch in range(10): f()", "for epoch in range(99): f()", False),
        ("f(f'relu{x}')", "f(f'tanh{x}')", False),
        ("f(['', 'a'])", "f(['a'])", False),
        ("f(data_seed=7)", "f(data_seed=8)", False),
        ("f(seed=1, layers=1)", "f(seed=2, layers=2)", False),
        ("run(1)", "run(2)", False),
        ("out = relu(x)", "out = tanh(x)", False),
        ("out = einsum('ij', x)", "out = einsum('ji', x)", False),
        ("np.add(a, b, out=a)", "np.add(a, b, out=b)", False),
        ("def f(seed, rate=1): ...", "def f(seed, rate=2): ...", False),
        ("f(obs[1], obs[2], seed=1)", "f(obs[1], obs[2], seed=2)", True),
        ("SEED = 1; torch.manual_seed(SEED)", "SEED = int(argv[1])\ntorch.manual_seed(SEED)", True),
        ("class Args:\n seed: int = 1", "class Args:\n seed: int = 2", True),
        ("args.seed = 1", "args.seed = 2", True),
        ("def f(a, seed=1, *, out='a'): ...", "def f(a, seed=2, *, out='b'): ...", True),
        ("for seed in range(2): f()", "for seed in (2, 3, 4): f()", True),
        ("[f(seed) for seed in [0]]", "[f(seed) for seed in [1]]", True),
        ("Trial(out='a')", "Trial(out=root / f'b{seed}')", True),
        ("def f(): return 'a', 1000", 'def f():\r\n\t"Doc."\r\n\treturn ("a",\r\n1_000)  # note', True),
    ],
)
def test_only_comments_layout_the_seed_and_the_folder_may_differ(one, other, is_same):
    codes = [{"a": version_of("a.py", source.encode())} for source in (one, other)]
    assert differing_modules(*codes) == ([] if is_same else ["a"])


def test_a_comment_in_a_learners_file_keeps_its_finished_runs(cli, jobs_in_this_process):
    Path("mine.yaml").write_text("algorithm: mine.py:learn")
    Path("grid.yaml").write_text(json.dumps({"configs": ["mine.yaml"], "set": ANY_ALGORITHM}))
    outcomes = []
    for start in ("WAIT = 1", '"""Waits."""\nWAIT = (\n1)  # a comment', "WAIT = 2"):
        Path("mine.py").write_text(start + LEARN)
        outcomes.append(cli("benchmark", "--config", "grid.yaml", "--out", "out"))
    assert [(each.code, "0 of 1 runs" in each.err) for each in outcomes] == [(0, False), (0, True), (1, True)]


def test_each_execution_of_a_cell_has_a_row(cli):
    history = [""]
    names = {"__name__": "__main__", "In": history, "_ih": history}  # as IPython keeps them
    run = "from aoi_agents import Trial\n" + LEARN + "def run(seed):\n"
    run += "    with Trial(horizon=10, capacity=3, seed=seed, test=dict(episodes=40)) as trial: learn(trial)"
    for cell in [run, "WAIT = 1.05", "run(seed=0); run(seed=1)", "WAIT = 2.05", "run(seed=2)"]:
        history.append(cell)
        exec(compile(cell, f"<cell {len(history)}>", "exec"), names)
    assert cli("report", "runs", "--out", "out").code == 0
    first, second, third = learners("out")
    assert first == second != third


def test_a_scripts_hash_is_the_same_under_every_python():
    """`make test-versions` runs this under other Pythons. Some spell these lines differently."""
    source = b"print(f\"{info['age']:{width}}\")\nmake = lambda: env\nfor i, x in y: pass\ndef f(): ...\nclass A: ..."
    assert version_of("a.py", source)["hashes"][1][:16] == "110036e3f8407e3c"


@pytest.mark.parametrize("commit", ["b8d71c7", "b16a074"])
def test_a_script_is_still_the_one_that_a_release_recorded(commit):
    folder = Path(__file__).parents[2] / "data" / f"run-{commit}"
    stored = Run(folder / "script" / "seed-1").code
    source = (folder / stored["__main__"]["file"]).read_bytes()
    found = [differing_modules(stored, {"__main__": version_of("a.py", source + more)}) for more in (b"", b"\nx = 1")]
    assert found == [[], ["__main__"]]
