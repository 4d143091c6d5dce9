"""The example learners learn."""

import pytest

from aoi_agents.config.loading import find_config, load_config
from aoi_agents.train import training
from aoi_gym.relay.ids import source_family
from tests.runs import results

SMALL = ["env=AoI/TwoHopSmallBattery-v0", "scenario.horizon=30", "test.episodes=200", "validation.episodes=32"]
FEW_VALIDATIONS = {"validation.every": 50_000}


@pytest.mark.parametrize(("name", "steps"), [("tabular", 300_000), ("torch-ppo", 300_000), ("recurrent-ppo", 60_000)])
@pytest.mark.slow
def test_an_example_beats_best_effort(cli, tmp_path, name, steps):
    own = ["num_envs=128", "hyperparameters.minibatches=4"] if name == "recurrent-ppo" else []
    length = [f"total_steps={steps}", f"validation.every={steps // 2}"]
    assert cli("train", "--config", f"{name}.yaml", "--out", "run", "--set", *SMALL, *own, *length).code == 0
    policies = results(tmp_path / "run")["policies"]
    assert policies[name]["notes"] == []
    assert policies[name]["regret"]["ci95"][1] < policies["best-effort"]["regret"]["ci95"][0]


def test_the_stacked_learner_learns_and_is_tested_through_its_frames(tmp_path):
    """On Poisson energy, since bursts take millions of steps to learn."""
    task = {"env": "AoI/TwoHopSmallBattery-v0", "scenario.horizon": 20, "validation.episodes": 32, "test.episodes": 200}
    quick = {"total_steps": 100_000, "num_envs": 64, "hyperparameters": {"batch_size": 256, "frames": 3}}
    scores = training.start(load_config(find_config("ppo-stacked"), task, quick, FEW_VALIDATIONS), tmp_path)
    assert scores.gap("ppo-stacked", "best-effort").ci95[1] < 0


def test_the_shared_network_beats_max_weight(tmp_path):
    task = {"scenario": source_family(8), "validation.episodes": 32, "test.episodes": 200, "total_steps": 100_000}
    scores = training.start(load_config(find_config("shared-sarsa"), task, FEW_VALIDATIONS), tmp_path)
    assert scores.policies["shared-sarsa"].notes == ()
    assert scores.gap("shared-sarsa", "max-weight").ci95[1] < 0
