"""A benchmark of any release goes on as it was begun, wherever its folder lies now."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from aoi_agents.results.folder import Run
from tests.release.test_stored import DATA, scores
from tests.runs import ANY_ALGORITHM, TINY, assert_same_but_for_wider_intervals

COMMITS = ["1972fb4", "e60a2a9", "b8d71c7", "b16a074", "fc3819e"]


@pytest.fixture
def benchmark(cli, jobs_in_this_process):
    """The command, with its jobs done in this process."""
    return lambda project, out, *more: cli(
        "benchmark", "--config", project / "grid.yaml", "--out", project / out, *more
    )


def copy_of(commit):
    return shutil.copytree(DATA / f"benchmark-{commit}", Path("moved"))


def runs(folder):
    return {path.relative_to(folder): path.read_bytes() for path in (folder / "runs").rglob("*") if path.is_file()}


@pytest.mark.parametrize("commit", COMMITS)
def test_a_finished_one_reports_without_training(benchmark, commit):
    outcome, stored = benchmark(project := copy_of(commit), "finished"), DATA / f"benchmark-{commit}" / "finished"
    assert (outcome.code, runs(project / "finished") == runs(stored)) == (0, True)
    assert scores(project / "finished") == pytest.approx(scores(stored))
    says = "ppo keeps the settings that it was begun with: hyperparameters.learning_rate=0.005"
    assert (says in outcome.err, says in outcome.out) == (commit == "1972fb4",) * 2


@pytest.mark.parametrize("commit", COMMITS)
def test_a_stopped_one_trains_its_other_seeds_with_the_same_settings(benchmark, commit):
    project = copy_of(commit)
    assert benchmark(project, "stopped").code == 0
    pairs = [sorted((project / out).glob("runs/*/ppo/*")) for out in ("stopped", "finished")]
    for ours, theirs in zip(*pairs, strict=True):
        assert Run(ours).config == Run(theirs).config
        if commit != "1972fb4":  # its schedule of the learning rate was wrong
            found, expected = (safetensors.numpy.load_file(each / "weights.safetensors") for each in (ours, theirs))
            for name in expected:
                np.testing.assert_allclose(found[name], expected[name], atol=1e-4)


@pytest.mark.parametrize("commit", COMMITS)
@pytest.mark.parametrize("change", ["hyperparameters.learning_rate=0.004", "total_steps=2"])
def test_a_change_of_the_users_is_refused_and_adds_no_seed(benchmark, commit, change):
    before = runs((project := copy_of(commit)) / "stopped")
    (project / "grid.yaml").write_text((project / "grid.yaml").read_text().replace(", mine.yaml", ""))
    outcome = benchmark(project, "stopped", "--set", change)
    assert (outcome.code, "another config" in outcome.err, runs(project / "stopped") == before) == (1, True, True)


@pytest.mark.parametrize(("commit", "flags"), [("b8d71c7", []), ("b16a074", ["--quick"])])
def test_a_finished_suite_gives_its_card_again_without_training(cli, jobs_in_this_process, commit, flags):
    def own_rows(folder):
        rows = csv.DictReader((folder / "card.csv").read_text().splitlines())
        return [{key: row[key] for key in row if key.startswith("regret")} for row in rows if row["source"] == "run"]

    project, stored = shutil.copytree(DATA / f"suite-{commit}", Path("moved")), DATA / f"suite-{commit}" / "finished"
    outcome = cli("suite", "--config", project / "mine.yaml", "--only", "noise", "--out", project / "finished", *flags)
    assert (outcome.code, runs(project / "finished") == runs(stored)) == (0, True)
    for row, was in zip(own_rows(project / "finished"), own_rows(stored), strict=True):
        assert_same_but_for_wider_intervals(row, was)


@pytest.mark.parametrize("per_node", [False, True])
def test_traces_move_with_their_grid(benchmark, per_node):
    (project := Path("first")).mkdir()
    (project / "sun.csv").write_text("power\n" + "1\n3\n" * 30)
    trace = {"kind": "trace", "path": "sun.csv", "column": 1, "step": "1h", "time_unit": "1h"}
    changes = TINY | {"total_steps": 512, "scenario.energy": [trace, trace] if per_node else trace}
    (project / "grid.yaml").write_text(json.dumps({"configs": ["ppo.yaml"], "set": changes}))
    assert benchmark(project, "out").code == 0
    before = scores(project / "out")
    project = project.rename("second")
    next(project.rglob("results.json")).unlink()
    assert (benchmark(project, "out").code, scores(project / "out")) == (0, before)
    assert len(list(project.rglob("run.json"))) == 1


def test_a_shipped_config_that_has_been_retuned_does_not_reach_a_benchmark_that_was_begun(benchmark, monkeypatch):
    (shipped := Path("shipped").resolve()).mkdir()
    monkeypatch.setattr("aoi_agents.config.loading.shipped_configs", lambda: shipped)
    (project := Path("project")).mkdir()
    for tasks, seeds, gamma in [([{"capacity": 2}], [0], 0.8), ([{"capacity": 2}, {"capacity": 3}], [0, 1], 0.5)]:
        (shipped / "tuned.yaml").write_text(json.dumps({"hyperparameters": {"gamma": gamma, "n_steps": 8}}))
        grid = {"configs": ["tuned.yaml"], "envs": tasks, "seeds": seeds, "set": ANY_ALGORITHM | {"total_steps": 64}}
        (project / "grid.yaml").write_text(json.dumps(grid))
        outcome = benchmark(project, "out")
    assert "tuned keeps the settings that it was begun with: hyperparameters.gamma=0.8" in outcome.out
    assert [Run(run).config.hyperparameters.gamma for run in project.glob("out/runs/*/*/*")] == [0.8] * 4


def test_a_learner_that_was_named_after_its_file_goes_on_in_that_folder(benchmark):
    """Up to 0.4.0, a config in a list went by its file, whatever its name."""
    project = copy_of("b16a074")
    (project / "mine.yaml").write_text("algorithm: mine.py:learn\nname: other")
    (project / "grid.yaml").write_text(
        (project / "grid.yaml").read_text().replace("[ppo.yaml, mine.yaml]", "{mine: mine.yaml}")
    )
    assert benchmark(project, "out").code == 0
    (project / "grid.yaml").write_text((project / "grid.yaml").read_text().replace("{mine: mine.yaml}", "[mine.yaml]"))
    assert "0 of 2 runs to do" in benchmark(project, "out").err
