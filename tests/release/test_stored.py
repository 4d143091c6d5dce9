"""What a release stored opens whole. The files in tests/data were written by the releases, and are never made again."""

import csv
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import aoi_agents
from aoi_agents.study.grid import load_jobs, load_scoring
from aoi_agents.train.tensors import read_tensors, section
from aoi_gym import Scenario, SlottedNetwork, Task, energy, episode_arrivals, evaluate
from tests.runs import results

DATA = Path(__file__).parents[1] / "data"


def scores(benchmark):
    rows = csv.DictReader((benchmark / "runs.csv").read_text().splitlines())
    return {(row["learner"], row["seed"], key): float(row[key]) for row in rows for key in ("mean_age", "regret")}


@pytest.mark.parametrize(
    ("version", "algorithm"), [(1, "ppo"), (1, "dqn"), (2, "ppo"), (3, "ppo"), (4, "ppo"), (6, "ppo")]
)
def test_a_stopped_run_resumes_to_the_weights_of_the_releases_unbroken_one(cli, version, algorithm):
    stored = DATA / f"stopped-format-{version}"
    folder = shutil.copytree(stored / algorithm, Path("run"))
    assert cli("train", "--resume", folder).code == 0
    assert results(folder)["training"]["steps"] == 2048
    weights = section("policy", read_tensors(folder / "checkpoint.safetensors", "")[0])
    for name, expected in safetensors.numpy.load_file(stored / f"{algorithm}-unbroken.safetensors").items():
        np.testing.assert_allclose(weights[name], expected, atol=1e-4)  # other processors round differently


def test_a_scenario_of_format_1():
    solar = Scenario.from_id("AoI/TwoHopSolar-v0").energy
    models = [energy.Poisson(), energy.Bursty(off_rate=0.5), energy.Arrivals(times=[1, 2]), solar]
    expected = Scenario(service_times=(0.1, 0.2, 0.1, 0.3), horizon=100, capacity=(None, 2, 3, 4), energy=models)
    assert Scenario.from_json((DATA / "scenario-format-1.json").read_text()) == expected


def test_a_scenario_of_format_2():
    stored = Scenario.from_json((DATA / "scenario-format-2.json").read_text())
    roof = energy.Trace.from_arrays([200, 41000, 87000, 52000], step="3h", time_unit="10min")
    expected = Scenario(energy=[energy.Bursty(), roof], horizon=16, capacity=2, reveal=True, control="per-node")
    assert (stored.control, stored.observation_names) == ("per-node", expected.observation_names)
    for found, wanted in zip(episode_arrivals(stored, 0), episode_arrivals(expected, 0), strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_a_scenario_of_format_3():
    expected = Scenario(erasure=(0.1, 0.3), feedback=False, capacity=4, horizon=20)
    assert Scenario.from_json((DATA / "scenario-format-3.json").read_text()) == expected


@pytest.mark.parametrize(
    ("place", "learner"),
    [
        ("run-format-3/per-node", "team"),
        ("run-format-4", "ppo"),
        ("run-format-5", "ppo"),
        ("results-format-5/last", "ppo"),
        ("weights-format-3", "ppo"),
        ("run-b16a074/sources", "maskable-ppo"),
        ("run-fc3819e/relay", "ppo"),
        ("run-fc3819e/slotted", "maskable-ppo"),
    ],
)
def test_a_run_scores_as_it_did(place, learner):
    folder = DATA / place
    stored = results(folder)
    scenario = Task.from_json(json.dumps(stored["scenario"]))
    score = evaluate(aoi_agents.load(folder), scenario, stored["episodes"], stored["seed"])
    assert score.mean_age == pytest.approx(stored["policies"][learner]["mean_age"], rel=1e-9)


def test_runs_of_format_3_are_pooled_without_their_learners_code(cli):
    assert cli("report", DATA / "run-format-3", "--out", "out").code == 0
    rows = {row["learner"]: row for row in csv.DictReader(Path("out/runs.csv").read_text().splitlines())}
    for learner, folder, key in (("team", "per-node", "regret_at_most"), ("tabular", "own-learner", "regret")):
        stored = results(DATA / "run-format-3" / folder)["policies"][learner]
        assert float(rows[learner]["regret"]) == pytest.approx(stored[key]["mean"])


@pytest.mark.parametrize("commit", ["b8d71c7", "b16a074"])
def test_the_runs_of_a_script_are_pooled_as_seeds(cli, commit):
    stored = DATA / f"run-{commit}" / "script"
    assert cli("report", stored, "--out", "out").code == 0
    for seed in "01":
        expected = results(stored / f"seed-{seed}")["policies"]["mine"]["regret_at_most"]["mean"]
        assert scores(Path("out"))["mine", seed, "regret"] == pytest.approx(expected)


def test_a_grid_of_format_1():
    jobs = load_jobs(DATA / "grid-format-1.yaml", {})
    assert (len(jobs), {job.config.mode for job in jobs}) == (15, {"sampled"})
    assert jobs[-1].folder.as_posix() == "runs/TwoHop-v0-service_times-1-1-6e90aefa/ppo/seed-2"


def test_solve_still_prints_format_1(cli):
    arguments = ["--source", "2,6,7,11,13", "--relay", "1,4,9,10,15", "--service-times", "1,2", "--horizon", "19"]
    assert json.loads(cli("solve", *arguments, "--json").out) == json.loads((DATA / "solve-format-1.json").read_text())


@pytest.mark.parametrize("commit", ["1972fb4", "e60a2a9", "b8d71c7", "b16a074", "fc3819e"])
def test_a_finished_benchmark_is_pooled_as_its_release_pooled_it(cli, commit):
    stored = DATA / f"benchmark-{commit}" / "finished"
    assert cli("report", stored, "--out", "out").code == 0
    assert scores(Path("out")) == pytest.approx(scores(stored))


def test_a_scenario_of_format_4():
    expected = Scenario(sources=3, weights=(1, 2, 0), erasure=(0, 0.1, 0.4, 0.2), capacity=(2, 2, 3, None), horizon=20)
    assert Scenario.from_json((DATA / "scenario-format-4.json").read_text()) == expected


def test_results_of_format_5_and_curves_of_format_1():
    folder = DATA / "results-format-5"
    found = aoi_agents.load_results(folder)
    for name, frame in {"runs": found.runs, "curves": found.curves}.items():
        stored = pd.read_csv(folder / f"{name}.csv")
        columns = ["learner", "regret", "steps_are_stated", "tested" if name == "runs" else "is_tested"]
        pd.testing.assert_frame_equal(frame[columns], stored[columns])


@pytest.mark.parametrize(
    ("place", "learner", "algorithm"),
    [
        ("run-b16a074/sources", "maskable-ppo", MaskablePPO),
        ("run-fc3819e/relay", "ppo", PPO),
        ("run-fc3819e/slotted", "maskable-ppo", MaskablePPO),
    ],
)
def test_the_librarys_own_file_of_a_model_scores_as_its_run_did(place, learner, algorithm):
    stored = results(DATA / place)
    task = Task.from_json(json.dumps(stored["scenario"]))
    score = evaluate(algorithm.load(DATA / place / "model.zip"), task, stored["episodes"], stored["seed"])
    assert score.mean_cost == pytest.approx(stored["policies"][learner]["mean_cost"], rel=1e-9)


def test_a_slotted_network_of_format_1():
    kinds = [{"rate": 0.5, "capacity": 3, "erasure": 0.2}, {"rate": 0.2, "weight": 2}]
    expected = SlottedNetwork(kinds=kinds, sources=4, channels=2, harvest="bernoulli", horizon=12)
    assert Task.from_json((DATA / "slotted-format-1.json").read_text()) == expected
    assert pickle.loads((DATA / "objects-fc3819e.pickle").read_bytes())["network"] == expected


def test_trials_of_0_5_0_keep_their_rows():
    found = aoi_agents.load_results(DATA / "run-fc3819e").runs.set_index("learner").mean_age
    for name in ("module", "sampled", "normalised"):
        assert found[name] == pytest.approx(results(DATA / "run-fc3819e" / name)["policies"][name]["mean_age"])


@pytest.mark.parametrize("commit", ["b16a074", "fc3819e"])
def test_objects_that_a_user_pickled(commit):
    stored = pickle.loads((DATA / f"objects-{commit}.pickle").read_bytes())
    small = Scenario(capacity=2, horizon=3, deadline=True)
    models = [energy.Bursty(), energy.Trace.from_arrays([200, 41000, 87000, 52000], step="3h", time_unit="10min")]
    assert stored["scenarios"] == [
        small,
        Scenario(energy=models, horizon=16, control="per-node"),
        Scenario(sources=2, capacity=2, horizon=3, cost={"kind": "violation", "limit": 1.5}),
    ]
    assert (evaluate(stored["agent"], small, 4) - stored["score"]).mean == 0
    assert stored["estimate"].margin == 0.5


def test_a_run_of_format_6_has_the_name_that_its_benchmark_gave_it():
    (row,) = aoi_agents.load_results(DATA / "run-format-6").runs.itertuples()
    assert row.learner == "our-rule"
    assert row.regret == pytest.approx(results(DATA / "run-format-6")["policies"]["mine"]["regret"]["mean"])


@pytest.mark.parametrize("folder", ["run-format-7", "run-b16a074/script", "run-b8d71c7/script"])
def test_the_stored_runs_of_a_script_for_each_seed_share_a_row(folder):
    runs = aoi_agents.load_results(DATA / folder).runs
    assert (list(runs.learner), list(runs.seed)) == (["mine", "mine"], [0, 1])


def test_a_run_on_a_column_that_mostly_rises_is_scored_as_it_was_trained(cli):
    folder = DATA / "run-fc3819e" / "rising-trace"
    scores = json.loads(cli("evaluate", "--policy", folder, "greedy", "--json").out)
    assert scores["policies"]["greedy"]["mean_age"] == results(folder)["policies"]["greedy"]["mean_age"]


def test_a_benchmark_of_a_slotted_network_with_policies_and_other_tests():
    folder = DATA / "benchmark-format-2"
    stored, found = pd.read_csv(folder / "out" / "scores.csv"), aoi_agents.load_results(folder).scores
    one, other = (each.set_index(["task", "policy"]).mean_cost.to_dict() for each in (stored, found))
    assert one == pytest.approx(other)
    assert load_scoring(folder / "grid.yaml", {}).tasks.keys() == set(stored.task)
    (run,) = (folder / "out").glob("runs/*/ppo/seed-0")
    network = Task.from_json(json.dumps(json.loads((run / "run.json").read_text())["scenario"]))
    assert evaluate(aoi_agents.load(run), network, 8).mean_cost == pytest.approx(one["few", "ppo"])


@pytest.mark.parametrize(
    "stored", ["aoi_gym.tasks.slotted.network:SlottedNetwork", "aoi_agents.families.relay.oracle:Oracle"]
)
def test_a_stored_path_resolves_before_anything_of_ours_is_imported(stored):
    module, name = stored.split(":")
    code = f"import pickle; print(pickle.loads(b'c{module}\\n{name}\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == name


def test_a_benchmark_of_sources_whose_file_is_gone(cli):
    folder = DATA / "benchmark-format-7"
    stored, found = pd.read_csv(folder / "scores.csv"), aoi_agents.load_results(folder).scores
    assert found.mean_cost.tolist() == pytest.approx(stored.mean_cost.tolist())
    assert found["scenario.kinds.error"].tolist() == stored["scenario.kinds.error"].tolist()
    for run in folder.glob("runs/*/ppo/seed-0"):
        scores = json.loads(cli("evaluate", "--policy", run, "myopic", "--json").out)["policies"]
        for name in ("ppo", "myopic"):
            assert scores[name]["mean_cost"] == pytest.approx(results(run)["policies"][name]["mean_cost"])
