"""A kind of task that registers itself goes through all the shared code, with nothing patched."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

import aoi_agents
from aoi_agents import SB3VecEnv, Trial
from aoi_agents.baselines import catalogue
from aoi_agents.study.saved_models import load_model
from aoi_agents.train import training
from aoi_gym import InputError, OwnLoop, Scenario, Task, UnavailableError, evaluate, theory
from aoi_gym.core import registry
from aoi_gym.mdp.cache import cached
from tests import toy
from tests.reference import within
from tests.runs import results, tiny_config

TOY = toy.Toy(horizon=8)


@pytest.fixture(autouse=True, scope="module")
def _registered():
    """It is taken out again, as other tests go through all ids."""
    tables = [registry.KINDS, registry.IDS, gym.registry, catalogue.ENTRIES, catalogue.YARDSTICKS]
    before = list(map(set, tables))
    toy.register()
    yield
    for table, keys in zip(tables, before, strict=True):
        for key in table.keys() - keys:
            del table[key]


def best(obs):
    return 1 + TOY.view(obs).mask[..., 2]


class Network(torch.nn.Module):
    def forward(self, obs):
        return torch.nn.functional.one_hot(torch.tensor(best(obs.numpy())), 3).flatten(1)


def test_the_envs():
    check_env((env := gym.make(toy.ID)).unwrapped)
    envs, rows = gym.make_vec(toy.ID, 2), SB3VecEnv(TOY, 2)
    obs, info = env.reset(seed=0)
    envs.reset(seed=0)
    rows.seed(0)
    rows.reset()
    total = 0.0
    while not info:
        assert env.action_masks().tolist() == envs.action_masks()[0].tolist() == TOY.view(obs).mask.ravel().tolist()
        actions = np.array([best(obs), [0, 0]])
        obs, reward, _, _, info = env.step(actions[0])
        *_, infos = envs.step(actions)
        *_, of_rows = rows.step(actions)
        total += reward
    assert info["mean_age"] == infos["mean_age"][0] == of_rows[0]["mean_age"] == -total / 8
    assert infos["mean_age"][1] == 4.5
    np.testing.assert_array_equal(of_rows[0]["terminal_observation"], obs)
    env.reset()
    for action, fault in [([0, 3], "outside the action space"), (1, "wrong shape")]:
        with pytest.raises(InputError, match=fault):
            env.step(action)


def test_json_and_identity():
    assert Task.from_json(TOY.to_json()) == Task.from_id(toy.ID) == TOY
    assert (
        gym.make(
            gym.envs.registration.EnvSpec.from_json(gym.make("AoI/TwoHop-v0", scenario=TOY).spec.to_json())
        ).scenario
        == TOY
    )
    assert TOY.fingerprint.differences(toy.Toy(luck=0.2).fingerprint) == ["horizon", "luck"]
    assert TOY.fingerprint.differences(Scenario().fingerprint) == ["their kind"]
    with pytest.raises(InputError, match="is a Toy, and no Scenario"):
        Scenario.from_json(TOY.to_json())


def test_its_results_are_cached():
    answers = [
        cached("a test", task, lambda at=at: {"at": np.array(at)})["at"]
        for at, task in enumerate([TOY, toy.Toy(), TOY])
    ]
    assert answers == [0, 1, 0]


def loop(envs):
    obs, info = envs.reset()
    while not info:
        obs, *_, info = envs.step(best(obs))


@pytest.mark.parametrize(
    "policy", [best, aoi_agents.Argmax(Network()), OwnLoop(loop)], ids=["function", "module", "loop"]
)
def test_scores_agree_with_the_closed_form(policy):
    score = evaluate(policy, toy.ID, 2000)
    assert within(score, toy.best_score(TOY))
    assert score.notes == ()
    assert evaluate(policy, TOY, 9, batched=False).costs.tolist() == score.costs[:9].tolist()


@pytest.mark.parametrize(
    "method",
    [
        theory.online_optimum,
        theory.long_run_optimum,
        theory.lower_bound,
        theory.offline_optimum,
        theory.priced_floor,
        theory.mdp,
        theory.action_values,
        lambda task: theory.oracle_steps(task, 0),
        lambda task: theory.simulate("greedy", task),
        lambda task: theory.expected_age(best, task),
        lambda task: theory.regret(best, task),
        *(getattr(aoi_agents, name) for name in ("BestEffort", "Index", "Optimal", "Oracle", "Threshold")),
    ],
)
def test_what_does_not_know_it_refuses(method):
    with pytest.raises(UnavailableError, match="does not apply to a Toy"):
        method(TOY)


@pytest.mark.figures
def test_a_trial_and_its_reports(cli):
    with Trial(toy.Toy(luck=0.4), total_steps=1, out="run", test={"episodes": 50}) as trial:
        (envs := trial.make_vec(1)).reset()
        envs.step([[2, 1]])
        trial.report(best)
    assert trial.scenario == toy.Toy(luck=0.4)
    own, floor = trial.results["policies"]["mine"], toy.best_score(trial.scenario)
    assert own["mean_age"] == evaluate(best, trial.scenario, 50).mean_age
    assert own["regret_at_most"]["ci95"] == pytest.approx(np.subtract(own["ci95"], floor))
    assert np.load("run/actions.npz")["actions"].shape == (6, 50, 2)
    assert "toy floor" not in Path("run/episodes.csv").read_text()
    assert f"| toy floor | {floor:.4f} |" in Path("run/table.md").read_text()
    assert "luck is 0.4." in Path("run/report.html").read_text()
    assert cli("report", "run", "--out", "pooled").code == 0
    (row,) = csv.DictReader(Path("pooled/runs.csv").read_text().splitlines())
    assert float(row["regret"]) == pytest.approx(own["mean_cost"] - floor)


def config_for(algorithm):
    return tiny_config(algorithm, env=toy.ID, total_steps=2048).model_copy(update={"scenario": {}})


@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "a2c"])
def test_the_built_in_learners(tmp_path, algorithm):
    training.start(config_for(algorithm), tmp_path)
    ours, theirs = aoi_agents.load(tmp_path), load_model(tmp_path / "model.zip")
    stored = results(tmp_path)["policies"][algorithm]["mean_cost"]
    assert stored == evaluate(ours, TOY, 40).mean_cost == evaluate(theirs, TOY, 40).mean_cost
    sampled = [evaluate(each, TOY, 1000, deterministic=False) for each in (ours, theirs)]
    assert abs((difference := sampled[0] - sampled[1]).mean) < 2 * difference.margin


def test_dqn_is_refused(tmp_path):
    with pytest.raises(InputError, match="DQN needs one discrete action"):
        training.start(config_for("dqn"), tmp_path)


@pytest.mark.slow
def test_ppo_learns_it_in_a_grid(tmp_path):
    changes = {"total_steps": 30_000, "num_envs": 16, "hyperparameters.learning_rate": 0.01, "test.episodes": 200}
    grid = {"configs": ["ppo.yaml"], "envs": [toy.ID], "seeds": [0], "set": changes}
    (tmp_path / "grid.yaml").write_text(json.dumps(grid))
    command = [
        sys.executable,
        "-P",
        toy.__file__,
        "benchmark",
        "--config",
        "grid.yaml",
        "--out",
        "out",
        "--workers",
        "1",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (row,) = csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines())
    assert float(row["regret"]) < 0.2 * (evaluate(aoi_agents.Random(TOY), TOY, 200).mean_age - toy.best_score(TOY))
    assert (tmp_path / "out/report.html").exists()
