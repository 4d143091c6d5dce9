import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Trial
from aoi_gym import Scenario
from tests.runs import results

DATA = Path(__file__).parents[2] / "data"


def run_rule(out, seed, limit, capacity=3):
    keys = {"validation": {"episodes": 8}, "test": {"episodes": 20}, "hyperparameters": {"limit": limit}}
    with Trial(horizon=10, capacity=capacity, name="rule", seed=seed, total_steps=1, out=out, **keys) as trial:
        (env := trial.make()).reset()
        env.step(0)
        trial.report(lambda obs: trial.scenario.view(obs).age > limit + seed / 10)
    return trial.results["policies"]["rule"]["mean_age"]


def test_any_runs_pool_by_what_they_recorded(cli):
    ages = [run_rule(f"all/{seed}", seed, 0.95) for seed in (0, 1)]
    run_rule("all/slow", 0, 2.05)
    run_rule("all/smaller", 0, 0.95, capacity=2)
    shutil.copytree("all/0", "all/twin")
    outcome = cli("report", "all", "all/1", DATA / "run-format-1", DATA / "stopped-format-1/ppo", "--out", "out")
    assert (outcome.code, "a seed counts once" in outcome.err, "is unfinished" in outcome.err) == (1, True, True)

    rows = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    fast = "rule (limit=0.95)"  # also on the task where it has no namesake
    assert [row["learner"] for row in rows] == [fast, fast, "rule (limit=2.05)", "ppo", fast]
    assert len({row["task"] for row in rows[:4]}) == 1
    old = results(DATA / "run-format-1")["policies"]["ppo"]
    assert (float(rows[3]["mean_age"]), float(rows[3]["regret"])) == pytest.approx(
        (old["mean_age"], old["regret"]["mean"])
    )
    assert f"2 best {np.mean(ages):.4f} ±" in " ".join(outcome.out.split())
    assert "ppo" in outcome.out.partition("Sample efficiency")[2].partition("The test regret")[0]
    assert Path("out/figures/regret-against-steps.png").exists()


def test_mistakes(cli, finished_run):
    assert "not a run folder" in cli("report", "nowhere").err
    assert "its own report would be lost" in cli("report", finished_run, "--out", finished_run).err


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"capacity": 2}, {"capacity": (2, 2)}),
        ({"initial_energy": [1, 1]}, {}),
        ({"energy": [{"kind": "poisson"}] * 2}, {}),
        ({"reveal": True, "feedback": False}, {}),
        ({"erasure": (0.5, 0)}, {"erasure": (0, 0.5)}),
    ],
)
def test_stored_and_live_scenarios_are_compared_alike(one, other):
    one, other, unlike = Scenario(**one), Scenario(**other), Scenario(**other | {"capacity": (2, 3)})
    assert (one.fingerprint.differences(other.fingerprint), one.fingerprint.differences(unlike.fingerprint)) == (
        [],
        ["capacity"],
    )
    assert [one.fingerprint.differences(each.fingerprint) for each in (other, unlike)] == [[], ["capacity"]]
