"""Configs, trials and grids whose sources are the user's own."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import aoi_agents
from aoi_agents import Myopic, Trial
from aoi_agents.config.loading import load_config
from aoi_agents.study import cluster
from aoi_agents.study.grid import load_jobs
from aoi_gym import InputError, SlottedNetwork, Task, evaluate, theory
from tests.gym.slotted.own.models import FOLDER, Harq, Incorrect
from tests.runs import results

SMALL = "total_steps: 2048\nnum_envs: 8\nvalidation: {episodes: 8}\ntest: {episodes: 40}\nnetwork: {layers: [8]}\n"
BRIEF = {"total_steps": 1, "test": {"episodes": 30}, "validation": {"episodes": 4}}


def write_config(model="harq.py:Harq, error: 0.2", more="", algorithm="ppo", fields=""):
    file = model.partition(":")[0]
    Path(file).write_text((FOLDER / file).read_text() + "\nopen('ran.txt', 'w').close()\n" + f"# {Path.cwd()}\n")
    steps = "" if algorithm == "dqn" else "hyperparameters: {n_steps: 64}\n"
    Path("c.yaml").write_text(
        f"algorithm: {algorithm}\nscenario: {{kinds: [{{model: {model}}}], horizon: 12, {fields}}}\n"
        + f"{SMALL}{steps}{more}"
    )


@pytest.mark.figures
@pytest.mark.parametrize(
    ("model", "algorithm", "fields"),
    [
        ("harq.py:Harq, error: 0.2", "ppo", "sources: 2"),
        ("incorrect.py:Incorrect", "dqn", "control: per-source"),
        ("arrivals.py:Arrivals", "maskable-ppo", "sources: 3, control: per-source"),
    ],
)
def test_a_run_is_scored_and_reported_without_its_models_file(cli, model, algorithm, fields, brief_tuning):
    write_config(model, "test_on: {longer: {horizon: 15}}", algorithm, fields)
    assert (outcome := cli("train", "--config", "c.yaml", "--out", "run")).code == 0, outcome.err
    Path(model.partition(":")[0]).unlink()
    stored = results(Path("run"))
    task, own = Task.from_json(json.dumps(stored["scenario"])), stored["policies"][algorithm]["mean_cost"]
    assert evaluate(aoi_agents.load("run"), task, 40).mean_cost == pytest.approx(own)
    assert f"{own:.4f}" in cli("evaluate", "--policy", "run").out
    assert cli("report", "run").code == 0
    Path("run/report.html").unlink()
    assert cli("train", "--resume", "run").code == 0
    page = Path("run/report.html").read_text()
    assert "Actions taken" in page
    assert stored["scenario"]["kinds"][0]["tables"][:60] not in page + Path("run/config.yaml").read_text()
    assert len(aoi_agents.load_results("run").runs) == 2


def test_nothing_that_a_run_names_is_executed_without_trust(cli):
    write_config()
    cli("train", "--config", "c.yaml", "--out", "run")
    Path("ran.txt").unlink()
    Path("harq.py").write_text(Path("harq.py").read_text() + "# edited\n")
    assert cli("evaluate", "--policy", "run", "--set", "scenario.horizon=20").code == 0
    other = "evaluate", "--policy", "run", "--set", "scenario.kinds.error=0.9"
    assert "--trust" in cli(*other).err
    assert not Path("ran.txt").exists()
    assert cli(*other, "--trust").code == 0


def test_an_edit_of_the_model_leaves_no_stale_optimum(cli):
    write_config()
    before = theory.online_optimum(load_config(Path("c.yaml")).build_scenario()).mean_cost
    Path("harq.py").write_text(Path("harq.py").read_text().replace("self.error / 2**tries", "self.error / 4"))
    assert theory.online_optimum(load_config(Path("c.yaml")).build_scenario()).mean_cost < before - 1e-3


def test_a_job_takes_its_tables_to_a_worker(cli):
    write_config(more="test_on: {worse: {kinds.error: 0.7}}")
    Path("g.yaml").write_text("configs: [c.yaml]")
    sent = pickle.dumps(load_jobs(Path("g.yaml"), {})[0])
    Path("harq.py").unlink()
    files, failure = cluster._work(pickle.loads(sent), {})
    assert (failure, "episodes-1.csv" in files, b"aoi_gym_user" in sent) == (None, True, False)


@pytest.mark.parametrize("key", ["kinds.error", "kinds.1.error"])
def test_a_sweep_of_a_parameter(cli, key):
    shutil.copy(FOLDER / "harq.py", ".")
    Path("g.yaml").write_text(
        "envs: [{kinds: [{model: harq.py:Harq}, {model: harq.py:Harq, cap: 9}], horizon: 8}]\npolicies: [myopic]\n"
        f"set: {{test.episodes: 40}}\nsweep: {{scenario.{key}: [0.1, 0.8]}}"
    )
    assert (outcome := cli("benchmark", "--config", "g.yaml")).code == 0, outcome.err
    networks = [
        SlottedNetwork(kinds=[Harq(error=error if key == "kinds.error" else 0.5), Harq(error=error, cap=9)], horizon=8)
        for error in (0.1, 0.8)
    ]
    found = aoi_agents.load_results("benchmarks/g").scores.query("policy == 'myopic'").mean_cost
    assert found.tolist() == pytest.approx([evaluate(Myopic(each), each, 40).mean_cost for each in networks])


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("harq.py:Harq, eror: 0.2", "Did you mean 'error'"),
        ("harq.py:Hark", "Did you mean 'Harq'"),
        ("harq.py:State", "not a subclass of aoi_gym.Source"),
        ("harq.py:Harq, error: 1.2", r"State\(age=1, tries=0\) with action 0: .*1.2"),
        ("harq.py", "its file and its class"),
        ("gone.py:Harq", "no such file"),
    ],
)
def test_a_mistake_in_a_config(cli, kind, message):
    write_config()
    Path("c.yaml").write_text(f"scenario: {{kinds: [{{model: {kind}}}]}}")
    with pytest.raises(InputError, match=message):
        load_config(Path("c.yaml"))


def test_kinds_that_are_dicts_need_no_id_either(cli):
    Path("c.yaml").write_text("scenario: {kinds: [{rate: 0.5}, {}]}")
    assert load_config(Path("c.yaml")).build_scenario() == SlottedNetwork(kinds=[{"rate": 0.5}, {}])


def test_a_trial_takes_sources_and_tests_on_others(cli):
    network, worse = (SlottedNetwork(kinds=[Incorrect(delivery=each)], sources=3, horizon=10) for each in (0.9, 0.3))
    test_on = {"task": worse, "key": {"kinds.delivery": 0.3}, "list": {"kinds": [Incorrect(delivery=0.3)]}}

    def policy(obs):
        return 1 * (network.view(obs).wrong_for > 1)

    with Trial(network, out="run", test_on=test_on, **BRIEF) as trial:
        trial.report(policy, steps=1)
    assert trial.scenario == network
    found = [each["policies"]["mine"]["mean_cost"] for each in trial.results["other_tests"]]
    assert found == [evaluate(policy, worse, 30).mean_cost] * 3
    assert f"{evaluate(policy, network, 30).mean_cost:.4f}" in cli("evaluate", "--policy", "run").out


@pytest.mark.slow
def test_shared_ppo_learns_on_sources(cli):
    changes = "scenario.kinds=[{model: models/harq.py:Harq}]", "scenario.sources=8", "scenario.horizon=40"
    outcome = cli("train", "--config", "shared-ppo.yaml", "--out", "run", "--set", *changes, "total_steps=2e5")
    assert outcome.code == 0, outcome.err
    policies = results(Path("run"))["policies"]
    assert policies["shared-ppo"]["mean_cost"] < 0.8 * policies["random"]["mean_cost"]


def test_a_grid_refuses_runs_of_a_model_that_was_edited(cli, jobs_in_this_process):
    write_config()
    Path("g.yaml").write_text("configs: [c.yaml]")
    assert cli("benchmark", "--config", "g.yaml").code == 0
    assert "0 of 1 runs to do" in cli("benchmark", "--config", "g.yaml").err
    Path("harq.py").write_text(Path("harq.py").read_text().replace("2**tries", "3**tries"))
    assert "kinds has changed" in cli("benchmark", "--config", "g.yaml").err
