"""The policy that a run keeps: testing it on other tasks, and handing it back."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import aoi_agents
from aoi_agents import Trial
from aoi_agents.train import training
from aoi_gym import InputError, OwnLoop, Scenario, Task, evaluate
from tests.runs import results, tiny_config

SMALL = {"sources": 12, "channels": 2, "horizon": 15}
TEST = {"episodes": 30}
OTHERS = {"large": {"sources": 20}, "=apart": {"control": "per-source", "sources": 9}}
NETWORK = Task.from_id("AoI/ManyChannel-v0", **SMALL)

pytestmark = pytest.mark.usefixtures("brief_tuning")


class Patient(torch.nn.Module):
    def __init__(self, age):
        super().__init__()
        self.age = torch.nn.Parameter(torch.tensor(float(age)))

    def forward(self, obs):
        return NETWORK.view(obs).age > self.age


def run(folder, policy, seed=0, name="mine", **keys):
    with Trial(NETWORK, name=name, seed=seed, total_steps=1, out=folder, test=TEST, **keys) as trial:
        trial.report(policy, steps=0)
        if isinstance(policy, Patient):
            policy.age.data.fill_(99)  # training goes wrong from here on
            trial.report(policy, steps=1)
    return trial


@pytest.mark.figures
def test_the_kept_policy_meets_each_other_task_and_is_handed_back(tmp_path, cli):
    trial = run(tmp_path / "runs" / "a", Patient(4), test_on=OTHERS, task_name="<b>small")
    expected = [evaluate(Patient(4), NETWORK.model_copy(update=each), 30).mean_age for each in ({}, *OTHERS.values())]
    found = aoi_agents.load_results(tmp_path / "runs")
    assert found.runs.mean_age.tolist() == expected
    assert found.runs.test_on.fillna("").tolist() == ["", "large", "=apart"]
    assert found.runs.task[1] == "large, after training on <b>small"
    assert set(found.curves.task) == {"<b>small"}
    assert found.compare("mine", "greedy").test_on.tolist()[1:] == ["large", "=apart"]
    assert evaluate(trial.policy, NETWORK, 30).mean_age == expected[0]
    assert load_file(trial.folder / "policy.safetensors") == {"age": 4}

    page = (trial.folder / "report.html").read_text()
    assert "large is AoI/ManyChannel-v0 (channels=2, horizon=15, sources=20)" in page
    assert "<b>" not in page
    assert cli("report", "runs", "--out", "out").code == 0
    assert ",'=apart," in (tmp_path / "out" / "scores.csv").read_text()


def test_a_test_elsewhere_is_not_pooled_with_a_run_that_was_trained_there(tmp_path):
    run(tmp_path / "a", Patient(4), test_on={"large": {"sources": 20}})
    run(tmp_path / "b", Patient(4), sources=20)
    assert aoi_agents.load_results(tmp_path).runs.task.nunique() == 3


@pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning")
def test_a_policy_that_fails_on_one_task_keeps_its_other_tests(tmp_path):
    def play(envs):
        obs, info = envs.reset()
        while not info:
            obs, *_, info = envs.step(obs[..., 1] > np.full(12, 4))

    trial = run(tmp_path, OwnLoop(play), test_on={"large": {"sources": 20}, "wide": {"channels": 3}})
    assert [test["test_on"] for test in trial.results["other_tests"]] == ["wide"]
    assert "its test on large failed: ValueError" in str(trial)
    assert "its test on large failed" in str(aoi_agents.load_results(tmp_path))


def test_a_built_in_learner_is_tested_where_its_network_fits_and_else_refused_at_once(tmp_path):
    training.start(tiny_config(test_on={"poor": {"energy.rate": 0.5}, "long": "AoI/TwoHopSlow-v0"}), tmp_path)
    poor, long = results(tmp_path)["other_tests"]
    scenario = Scenario(horizon=10, capacity=3, energy={"kind": "poisson", "rate": 0.5})
    assert poor["policies"]["ppo"]["mean_age"] == evaluate(aoi_agents.load(tmp_path), scenario, 40).mean_age
    assert long["scenario"]["horizon"] == 1000
    for entry, message in [
        ({"deadline": True}, "test_on.x: the network of ppo cannot play this task, which has other observations"),
        ({"capcity": 2}, "test_on.x: unknown key 'capcity'"),
        ("AoI/TwoHops-v0", "test_on.x: .*unknown env id"),
        (3, "a task is an id, or a dict"),
    ]:
        with pytest.raises(InputError, match=message):
            training.start(tiny_config(test_on={"x": entry}), tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_wrappers_go_along_to_a_task_that_they_fit(tmp_path):
    def halved(env):
        return gym.wrappers.TransformObservation(env, lambda obs: obs / 2, env.observation_space)

    def rule(obs):
        return obs[..., 1] > 2

    with Trial(NETWORK, total_steps=1, out=tmp_path / "a", test=TEST, test_on={"wide": {"channels": 4}}) as trial:
        trial.report(rule, halved(trial.make()))
    wide = NETWORK.model_copy(update={"channels": 4})
    assert trial.results["other_tests"][0]["policies"]["mine"]["mean_age"] == evaluate(Patient(4), wide, 30).mean_age
    refused = Trial(NETWORK, out=tmp_path / "b", test_on=OTHERS)
    with pytest.raises(InputError, match=r"test_on.large: the wrapper TransformObservation"), refused as trial:
        trial.report(rule, halved(trial.make()))
