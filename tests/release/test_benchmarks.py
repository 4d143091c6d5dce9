"""A benchmark of any release goes on as it was begun, wherever its folder lies now."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from aoi_agents.config.loading import shipped_configs
from aoi_agents.legacy.releases import EARLIER
from aoi_agents.results.folder import Run
from tests.release.test_stored import DATA, scores
from tests.runs import TINY, assert_same_but_for_wider_intervals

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
    says = "ppo keeps the settings that aoi-gym 0.1.0 began it with: hyperparameters.learning_rate=0.005"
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


@pytest.mark.parametrize("release", EARLIER, ids=lambda release: release.version)
def test_what_a_release_shipped_is_still_at_hand(release):
    """Give a retuned config a new name. If a grid gains runs, keep its old file in configs/released/."""
    pinned = json.loads((DATA / "shipped-configs.json").read_text())[release.version]
    pinned = {name: digest for name, digest in pinned.items() if name.endswith(".yaml")}
    files = {name: release.file(shipped_configs() / name).read_text() for name in pinned}
    assert {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in files.items()} == pinned
