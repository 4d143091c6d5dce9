"""Nothing but the dynamics, the baselines and the tuned solvers may assume two actions, one age or a linear cost."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

import aoi_agents
from aoi_agents import SB3VecEnv, Trial, catalogue
from aoi_agents.catalogue import Bounds, Entry
from aoi_agents.runs import training
from aoi_agents.runs.saved_models import load_model
from aoi_gym import AoIEnv, AoIVectorEnv, InputError, Scenario, UnavailableError, evaluate, registry, theory
from tests import toy
from tests.runs import results, tiny_config

TOY = toy.Toy(**toy.FIELDS)


@pytest.fixture(autouse=True)
def _toy_id(monkeypatch):
    monkeypatch.setitem(registry.IDS, toy.ID, toy.FIELDS)
    monkeypatch.setattr(Scenario, "from_id", lambda env_id, **changes: toy.Toy(**registry.IDS[env_id] | changes))


def rule(battery, ages):
    return 0 if max(ages) < 2 else 1 if ages[0] > ages[1] else 2


def policy(obs):
    return [rule(row[0], row[1:3] / TOY.dt) for row in obs]


class Network(torch.nn.Module):
    def forward(self, obs):
        return 9.0 * torch.nn.functional.one_hot(torch.tensor(policy(obs)), 3)


def test_the_envs():
    check_env(env := AoIEnv(TOY), skip_render_check=True)
    assert env.action_space == SB3VecEnv(TOY, 2).action_space == gym.spaces.Discrete(3)
    envs = AoIVectorEnv(TOY, 2)
    obs, _ = env.reset(seed=0)
    envs.reset(seed=0)
    total, info = 0.0, {}
    while not info:
        assert env.action_masks().tolist() == envs.action_masks()[0].tolist() == [True, obs[0] > 0, obs[0] > 0]
        (action,) = policy([obs])
        obs, reward, _, _, info = env.step(action)
        *_, infos = envs.step([action, 0])
        total += reward
    assert info == {"mean_age": infos["mean_age"][0], "mean_cost": pytest.approx(-total / TOY.horizon)}
    assert (infos["mean_age"][1], infos["mean_cost"][1]) == pytest.approx((2, 16 / 3))  # of ages that rise from 0 to 4
    env.reset()
    with pytest.raises(InputError, match="from 1 to 2"):
        env.step(3)


@pytest.mark.parametrize("each", [policy, Network()], ids=["function", "module"])
def test_scores_agree_with_brute_force(each):
    score = evaluate(each, TOY, 3000)
    assert score.mean_cost == pytest.approx(toy.brute_force(rule), abs=score.ci95[1] - score.ci95[0])
    assert score.mean_age == pytest.approx(toy.brute_force(rule, power=1), abs=4 * score.ages.std() / 3000**0.5)
    assert theory.expected_age(each, TOY) == pytest.approx(toy.brute_force(rule, power=1))
    assert evaluate(each, TOY, 9, batched=False).costs.tolist() == score.costs[:9].tolist()


def test_sampled_actions_reach_the_third():
    uniform = torch.nn.Linear(5, 3).requires_grad_(False)
    uniform.weight.zero_(), uniform.bias.zero_()
    score = evaluate(uniform, TOY, 3000, deterministic=False)
    exact = theory.expected_age(uniform, TOY, deterministic=False)
    assert score.mean_age == pytest.approx(exact, abs=4 * score.ages.std() / 3000**0.5)
    with pytest.raises(InputError, match="true or false"):
        evaluate(lambda obs: obs[:, 1] > 1, TOY, 2)


def test_the_general_solver_agrees_with_brute_force_and_the_others_refuse():
    best = theory.online_optimum(TOY)
    assert best.mean_cost == pytest.approx(toy.brute_force())
    played = evaluate(aoi_agents.Optimal(TOY), TOY, 3000)
    assert played.mean_cost == pytest.approx(best.mean_cost, abs=played.ci95[1] - played.ci95[0])
    assert best.mean_age == pytest.approx(theory.expected_age(aoi_agents.Optimal(TOY), TOY))

    first = AoIEnv(TOY).reset(seed=0)[0]
    assert -theory.action_values(TOY, gamma=1)(first).max() / TOY.horizon == pytest.approx(best.mean_cost)
    model = theory.mdp(TOY)
    values = np.zeros(len(model.start))
    for _ in range(TOY.steps):
        values = (model.rewards + np.column_stack([each @ values for each in model.transitions])).max(axis=1)
    assert -values[model.index(first)] / TOY.horizon == pytest.approx(best.mean_cost)
    for for_one_source in (theory.lower_bound, theory.offline_optimum, aoi_agents.Greedy, aoi_agents.Threshold):
        with pytest.raises(UnavailableError):
            for_one_source(TOY)


@pytest.mark.figures
def test_a_trial_and_its_report(cli):
    with Trial(toy.ID, total_steps=1, out="run", test={"episodes": 50}) as trial:
        (envs := trial.make_vec(1)).reset()
        envs.step([2])
        assert trial.report(policy) == evaluate(policy, TOY, 128, validation=True).mean_cost
    own, expected = trial.results["policies"]["mine"], evaluate(policy, TOY, 50)
    assert (own["mean_age"], own["mean_cost"]) == (expected.mean_age, expected.mean_cost)
    assert own["regret"]["mean"] == pytest.approx((expected - evaluate(aoi_agents.Optimal(TOY), TOY, 50)).mean)
    assert np.load("run/actions.npz")["actions"].max() == 2
    assert cli("report", "run", "--out", "pooled").code == 0
    for page in (Path("run/report.html").read_text(), Path("pooled/tables.md").read_text()):
        assert ("Mean cost" in page, "Mean age" in page, f"{expected.mean_cost:.4f}" in page) == (True, False, True)


@pytest.mark.parametrize("algorithm", [pytest.param("ppo", marks=pytest.mark.figures), "maskable-ppo", "a2c", "dqn"])
def test_the_built_in_learners(tmp_path, algorithm):
    changes = {"env": toy.ID, "scenario.horizon": 4, "scenario.capacity": 2, "total_steps": 2048}
    if algorithm == "dqn":
        changes["hyperparameters.learning_starts"] = 200
    training.start(tiny_config(algorithm, **changes), tmp_path)
    ours, theirs = aoi_agents.load(tmp_path), load_model(tmp_path / "model.zip")
    stored = results(tmp_path)["policies"][algorithm]["mean_cost"]
    assert stored == evaluate(ours, TOY, 40).mean_cost == evaluate(theirs, TOY, 40).mean_cost
    sampled = evaluate(ours, TOY, 3000, deterministic=False)
    exact = theory.expected_age(ours, TOY, deterministic=False)
    assert sampled.mean_age == pytest.approx(exact, abs=4 * sampled.ages.std() / 3000**0.5)


def test_a_floor_may_be_one_number(cli, monkeypatch):
    floor = Entry("a floor", "a floor", "#000000", ":", value=lambda _: 0.5, bounds=Bounds.MEAN_OF_CAUSAL_POLICIES)
    for entries in (catalogue.ENTRIES, catalogue.YARDSTICKS):
        monkeypatch.setitem(entries, floor.name, floor)
    with Trial(toy.ID, total_steps=1, out="run", test={"episodes": 50}, capacity=None) as trial:
        (envs := trial.make_vec(1)).reset()
        envs.step([2])
        trial.report(policy)
    own = trial.results["policies"]["mine"]
    assert own["regret_at_most"]["ci95"] == pytest.approx(np.subtract(own["ci95"], 0.5))
    assert (trial.results["floor"], "a floor" in Path("run/episodes.csv").read_text()) == ("a floor", False)
    assert "| a floor | 0.5000 |" in Path("run/table.md").read_text()
    cli("report", "run", "--out", "pooled")
    (row,) = csv.DictReader(Path("pooled/runs.csv").read_text().splitlines())
    assert float(row["regret"]) == pytest.approx(own["mean_cost"] - 0.5)
