"""A run is what it recorded, wherever it lies, and a damaged one costs only itself."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

from aoi_agents import Trial, load_results
from aoi_agents.report.benchmark.tidy import curve_rows, run_rows
from aoi_agents.report.run_table import table_of
from aoi_agents.study import identity
from aoi_agents.study.grid import load_jobs
from aoi_agents.study.pooling import pooled
from aoi_agents.train.provenance import version_of
from aoi_gym import DataWarning
from tests.agents.study.studies import rule, run_rules, scenario_of
from tests.runs import ANY_ALGORITHM, results

DATA = Path(__file__).parents[2] / "data"
LEARN = "def learn(trial):\n    trial.report(lambda obs: obs[:, 2] > 1)\n"


def run_with(out, capacity, **hyperparameters):
    keys = {"validation": {"episodes": 2}, "test": {"episodes": 4}, "hyperparameters": hyperparameters}
    with Trial(scenario_of(capacity), total_steps=1, out=out, **keys) as trial:
        trial.report(rule(1), steps=1)


def names_by_folder(folder):
    return {Path(row.folder).name: row.learner for row in load_results(folder).runs.itertuples()}


def test_a_folder_named_like_a_baseline_names_nothing(tmp_path):
    trials = [run_rules(tmp_path / f"runs/task/threshold/seed-{seed}", "mine", seed, [3.0]) for seed in (0, 1)]
    found = load_results(tmp_path)
    assert found.runs.learner.tolist() == ["mine", "mine"]
    regret = sum(trial.results["policies"]["mine"]["regret"]["mean"] for trial in trials) / 2
    assert found.compare("mine", "optimal").difference[0] == pytest.approx(regret)


def test_one_folder_does_not_merge_two_learners(tmp_path):
    for seed, name in enumerate("ab"):
        run_rules(tmp_path / f"runs/task/rule/seed-{seed}", name, seed, [1.0])
    assert load_results(tmp_path).runs.learner.tolist() == ["a", "b"]


def test_a_run_that_is_put_into_an_old_benchmarks_place_keeps_its_own_name(tmp_path):
    benchmark = shutil.copytree(DATA / "benchmark-b16a074" / "finished", tmp_path / "finished")
    (task,) = (benchmark / "runs").iterdir()
    shutil.rmtree(task / "ppo" / "seed-0")
    (task / "mine" / "seed-0").rename(task / "ppo" / "seed-0")
    assert sorted(load_results(benchmark).runs.learner) == ["mine", "mine", "ppo"]


def test_a_stored_name_that_a_baseline_has_since_taken(tmp_path):
    run = shutil.copytree(DATA / "run-b16a074" / "sources", tmp_path / "run")
    for name, old, new in [
        ("config.yaml", "name: null", "name: index"),
        ("run.json", '"name": null', '"name": "index"'),
    ]:
        (run / name).write_text((run / name).read_text().replace("name:\n", "name: null\n").replace(old, new))
    (task,), _ = pooled([run], by_code=True)
    stored = results(run)["policies"]
    assert task.mean("index (yours)") == pytest.approx(stored["maskable-ppo"]["mean_cost"])
    assert task.mean("index") == pytest.approx(stored["index"]["mean_cost"])


@pytest.mark.parametrize("keys", ["a", "abcd"])
def test_a_name_means_one_learner_on_every_task(tmp_path, keys):
    for folder, capacity, value in [("0", 2, 1), ("1", 2, 2), ("2", 3, 2), ("3", 3, 1), ("4", 4, 2)]:
        run_with(tmp_path / folder, capacity, **dict.fromkeys(keys, value))
    names = names_by_folder(tmp_path)
    assert names["0"] == names["3"] != names["1"] == names["2"] == names["4"]


def test_settings_that_differ_only_between_tasks_keep_the_name_and_get_a_note(tmp_path):
    run_with(tmp_path / "0", 2, rate=1)
    run_with(tmp_path / "1", 3, rate=2)
    assert names_by_folder(tmp_path) == {"0": "mine", "1": "mine"}
    assert "differ from task to task, in hyperparameters.rate" in str(load_results(tmp_path))


def test_a_name_that_we_make_up_does_not_merge_with_one_of_the_users(tmp_path):
    run_with(tmp_path / "0", 3, rate=1)
    run_with(tmp_path / "1", 3, rate=2)
    with Trial(scenario_of(3), name="mine (rate=1)", seed=1, out=tmp_path / "2", test={"episodes": 4}) as trial:
        trial.report(rule(2))
    assert len(set(names_by_folder(tmp_path).values())) == 3


@pytest.mark.parametrize(
    ("configs", "expected"),
    [
        (["a.yaml", "plain.yaml"], ["heuristic", "plain"]),
        ({"chosen": "a.yaml"}, ["chosen"]),
        (["a.yaml", "b.yaml"], ["a", "b"]),  # both have one name
        (["c.yaml", "plain.yaml"], ["c", "plain"]),  # its name is the other's file
    ],
)
def test_a_grid_goes_by_a_configs_name(tmp_path, configs, expected):
    (tmp_path / "rule.py").write_text(LEARN)
    for file, name in {"a": "heuristic", "b": "heuristic", "c": "plain", "plain": None}.items():
        (tmp_path / f"{file}.yaml").write_text(json.dumps({"algorithm": "rule.py:learn", "name": name}))
    (grid := tmp_path / "grid.yaml").write_text(json.dumps({"configs": configs}))
    assert [job.learner for job in load_jobs(grid, {})] == expected


def test_a_run_keeps_the_names_that_its_benchmark_gave_it(cli, jobs_in_this_process):
    Path("rule.py").write_text(LEARN)
    Path("rule.yaml").write_text("algorithm: rule.py:learn")
    Path("grid.yaml").write_text(json.dumps({"configs": {"Our rule": "rule.yaml"}, "set": ANY_ALGORITHM}))
    assert cli("benchmark", "--config", "grid.yaml", "--out", "out").code == 0
    next(Path("out").glob("runs/*/*/*")).rename("elsewhere")
    assert names_by_folder("elsewhere") == {"elsewhere": "Our rule"}


def test_links_are_followed_once_and_a_broken_one_is_reported(tmp_path):
    study = tmp_path / "study"
    run_rules(study / "first", "mine", 0, [1.0])
    run_rules(tmp_path / "scratch" / "second", "mine", 1, [1.0])
    run_rules(tmp_path / "another study", "mine", 2, [1.0])
    for name, target in {"second": "scratch/second", "again": "scratch", "up": ".", "purged": "gone"}.items():
        (study / name).symlink_to(tmp_path / target)
    with pytest.warns(DataWarning, match="purged: it is a link to .*gone") as told:
        assert sorted(load_results(study).runs.seed) == [0, 1]
    assert len(told) == 1


def with_one_value_damaged(content):
    """Yield copies of JSON in which one key is missing, or has a value of another type."""
    for key, value in content.items():
        yield {other: item for other, item in content.items() if other != key}
        yield content | {key: [] if isinstance(value, str) else "text"}
        if isinstance(value, dict) and key not in ("config", "yardsticks", "greedy", "random", "best-effort"):
            yield from (content | {key: inner} for inner in with_one_value_damaged(value))


def damaged(name, whole):
    yield from (None, b"", bytes(len(whole)), whole[: len(whole) // 2])
    if name.endswith(".csv"):
        lines = whole.splitlines(keepends=True)
        yield from (lines[0], b"".join(lines[:-1]), whole.rpartition(b",")[0] + b",nan")
    if name.endswith(".json"):
        yield from (json.dumps(each).encode() for each in with_one_value_damaged(json.loads(whole)))


@pytest.mark.parametrize("name", ["run.json", "results.json", "config.yaml", "curve.csv", "episodes.csv"])
def test_a_damaged_run_is_left_out_or_gives_its_own_numbers_and_costs_no_other(tmp_path, name):
    for seed in (0, 1):
        run_rules(tmp_path / str(seed), "mine", seed, [2.0, 1.0])
    path = tmp_path / "0" / name
    expected = {row["seed"]: row["regret"] for row in run_rows(pooled([tmp_path], by_code=True)[0])}
    for content in list(damaged(name, path.read_bytes())):
        path.unlink() if content is None else path.write_bytes(content)
        tasks, left_out = pooled([tmp_path], by_code=True)
        regrets = {row["seed"]: row["regret"] for row in run_rows(tasks)}
        assert regrets == ({1: expected[1]} if left_out else expected)
        assert left_out or name.endswith(".json")
        assert len(curve_rows(tasks)) == 2 * len(regrets)
        assert all(table_of(task).markdown() for task in tasks)


def test_scripts_for_many_seeds_are_not_compared_pair_by_pair(tmp_path, monkeypatch):
    run_rules(first := tmp_path / "first", "mine", 0, [1.0])
    for seed in range(40):
        run = shutil.copytree(first, tmp_path / "many" / str(seed))
        (run / "config.yaml").write_text((run / "config.yaml").read_text().replace("\nseed: 0", f"\nseed: {seed}"))
        record = json.loads((run / "run.json").read_text())
        record["config"]["seed"] = seed
        record["code"] = {"__main__": version_of("a.py", f"run(seed={seed})".encode())}
        (run / "run.json").write_text(json.dumps(record))
    compared = []
    compare = identity.differing_modules
    monkeypatch.setattr(identity, "differing_modules", lambda *pair: compared.append(pair) or compare(*pair))
    with warnings.catch_warnings(action="error", category=DataWarning):
        assert set(load_results(tmp_path / "many").runs.learner) == {"mine"}
    assert len(compared) < 4 * 40
