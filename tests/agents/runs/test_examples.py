"""The example learners learn."""

import pytest

from tests.runs import results

SMALL = ["env=AoI/TwoHopSmallBattery-v0", "scenario.horizon=30", "test.episodes=200", "validation.episodes=32"]


@pytest.mark.parametrize(("name", "steps"), [("tabular", 1_000_000), ("torch-ppo", 500_000)])
def test_an_example_beats_best_effort(cli, tmp_path, name, steps):
    assert cli("train", "--config", f"{name}.yaml", "--out", "run", "--set", *SMALL, f"total_steps={steps}").code == 0
    policies = results(tmp_path / "run")["policies"]
    assert policies[name]["regret"]["ci95"][1] < policies["best-effort"]["regret"]["ci95"][0]
