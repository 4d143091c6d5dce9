"""Critics in the env's own rewards, and what a report makes of them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import aoi_agents
from aoi_agents.report.relay.critic import with_true_values
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_agents.train import training
from aoi_agents.train.loading import agent_of_run
from aoi_gym import Scenario, UnavailableError, theory
from aoi_gym.relay.solvers.values import action_values, bellman
from tests.runs import results, tiny_config

DATA = Path(__file__).parents[2] / "data"
SLOW_AND_SCALED = {
    "scenario.energy": {"kind": "poisson", "rate": 0.5},
    "rewards.scale": 3,
    "hyperparameters.gamma": 0.7,
}
SHY = {"hyperparameters.initial_transmit_probability": 0.2}  # or the untrained network may be the one that is kept


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("ppo", SHY | {"scenario.deadline": True}),
        ("a2c", SHY | {"hyperparameters.n_steps": 4}),
        ("dqn", {"hyperparameters.learning_starts": 0, "rewards.centre": False, "hyperparameters.n_steps": 1}),
    ],
)
def test_a_trained_critic_is_near_the_true_values(tmp_path, algorithm, changes):
    budget = {"total_steps": 40_000, "num_envs": 64, "network.layers": [32], "hyperparameters.learning_rate": 0.02}
    config = tiny_config(algorithm, **SLOW_AND_SCALED | budget | changes | {"validation.every": 10**6})
    training.start(config, tmp_path)
    scenario = config.build_scenario()
    agent = aoi_agents.load(tmp_path)
    assert results(tmp_path)["training"]["best_at_steps"] > 0
    obs = np.array([[1, 1, age, 0, 5][: 4 + scenario.deadline] for age in (0.6, 1.0, 1.4)], np.float32)
    q = theory.action_values(scenario, agent, 0.7, deterministic=algorithm == "dqn")(obs)
    true = q if algorithm == "dqn" else q[:, 0] + agent.transmit_probability(obs) * (q[:, 1] - q[:, 0])
    np.testing.assert_allclose(agent.critic(obs), true, rtol=0.2)


@pytest.mark.parametrize("gamma", [0.5, 1.0])
def test_the_mean_reward_is_added_for_each_step_that_is_left(tmp_path, gamma):
    changes = {"scenario.deadline": True, "scenario.horizon": 10.05, "hyperparameters.gamma": gamma}
    training.start(tiny_config(**changes, total_steps=512), tmp_path)
    agent = aoi_agents.load(tmp_path)
    with torch.no_grad():
        agent.policy.value_net.weight.zero_()
        agent.policy.value_net.bias.fill_(0.6)
    found = agent.critic([[1, 1, 0, 0, left] for left in (0.05, 0.25)])
    np.testing.assert_allclose(found, 0.6 / 0.3 + agent.centre.mean_reward * np.array([1, 1 + gamma + gamma**2]))


def test_an_old_run_has_no_critic_to_convert():
    with pytest.raises(UnavailableError, match="did not store its mean reward"):
        aoi_agents.load(DATA / "run-format-3" / "per-node").critic([1, 0, 1, 0])


@pytest.mark.parametrize("deadline", [False, True])
def test_the_score_of_the_best_policy_for_a_gamma(monkeypatch, deadline):
    monkeypatch.setattr(bellman, "_VALUES_KEPT", 20_000)
    scenario = Scenario(capacity=2, horizon=5, deadline=deadline)
    q = theory.action_values(scenario, gamma=0.8)
    expected = theory.expected_age(lambda obs: q(obs).argmax(axis=1), scenario)
    assert action_values.score_of_best(scenario, 0.8, 1.0) == pytest.approx(expected, abs=1e-9)
    assert expected > theory.online_optimum(scenario).mean_age + 0.01


def test_the_report_has_the_figure_and_the_line(finished_run):
    page = (finished_run / "report.html").read_text()
    shared = float(re.search(r"best policy for gamma=0.9 has a regret of (0\.\d+)", page)[1])
    scenario = Scenario(capacity=3, horizon=10)
    best = action_values.score_of_best(scenario, 0.9, 1.0)
    assert shared == pytest.approx(best - theory.online_optimum(scenario).mean_age, abs=1e-4)
    assert "Its critic" in page


@pytest.mark.figures
def test_a_report_goes_without_them_where_there_are_no_true_values(cli):
    folder = shutil.copytree(DATA / "run-format-3" / "per-node", Path("run"))
    (folder / "report.html").unlink(missing_ok=True)
    assert cli("train", "--resume", folder).code == 0
    assert not re.search("Its critic|best policy for gamma", (folder / "report.html").read_text())


def test_values_that_would_take_longer_than_the_training_are_left_out(finished_run, tmp_path):
    run = Run(finished_run)
    scenario = Scenario.from_id("AoI/TwoHopMarkov-v0")
    pictures, (note,) = with_true_values(tmp_path, run.config, scenario, TaskScores.of_run(run), agent_of_run(run), 10)
    assert (pictures, "less time than the training" in note) == ([], True)
