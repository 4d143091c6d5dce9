import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import aoi_agents
from aoi_agents.results import folder as run_folder
from aoi_agents.train import training
from aoi_agents.train.active import ActiveRun, Watchers
from aoi_agents.train.tensors import read_tensors
from aoi_gym import DataWarning, InputError, Scenario, evaluate, theory
from tests.reference import within
from tests.runs import TINY_FLAGS, results, tiny_config

STORED = Path(__file__).parents[2] / "data" / "run-format-1"


def scalars(folder, tag):
    events = EventAccumulator(str(folder / "tensorboard"))
    events.Reload()
    return [(event.step, event.value) for event in events.Scalars(tag)]


def test_a_run_folder_describes_itself(finished_run):
    stored, record = results(finished_run), json.loads((finished_run / "run.json").read_text())
    assert (stored["format"], record["format"]) == (7, 7)
    assert set(stored["policies"]) == {"ppo", "best-effort", "greedy", "threshold", "random", "oracle", "optimal"}
    assert (stored["lower_bound"], stored["policies"]["ppo"]["mode"], stored["alarms"]) == (0.75, "argmax", [])
    assert record["versions"]["torch"].split("+")[0] == torch.__version__.split("+")[0]
    assert run_folder.Run(finished_run).config == tiny_config()
    steps = [
        [step for step, _ in scalars(finished_run, f"validation/{tag}")]
        for tag in ("mean_age", "best_effort", "lower_bound")
    ]
    assert steps[0] == steps[1] == steps[2] == [0, 512, 1024, 1536, 2560, 4096]


def test_loading_unpickles_nothing_and_equals_the_standard_model(finished_run, monkeypatch):
    scenario = tiny_config().build_scenario()
    standard = evaluate(PPO.load(finished_run / "model.zip"), scenario, 40).mean_age
    assert standard < scenario.horizon / 2  # the score of never transmitting, on which any two models would agree
    for module, name in [(pickle, "loads"), (pickle, "load"), (pickle, "Unpickler"), (torch, "load"), (np, "load")]:
        monkeypatch.setattr(module, name, None)
    monkeypatch.setattr("cloudpickle.loads", None)
    agent = aoi_agents.load(finished_run)
    assert evaluate(agent, scenario, 40).mean_age == standard == results(finished_run)["policies"]["ppo"]["mean_age"]


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_loaded_run_has_an_exact_score(finished_run, deterministic):
    scenario, agent = tiny_config().build_scenario(), aoi_agents.load(finished_run)
    exact = theory.expected_age(agent, scenario, deterministic=deterministic)
    assert within(evaluate(PPO.load(finished_run / "model.zip"), scenario, 4000, deterministic=deterministic), exact)


def test_observations_of_equal_shape_but_other_meaning_are_refused(finished_run):
    with pytest.raises(InputError, match="time_left"):
        evaluate(aoi_agents.load(finished_run), Scenario(service_times=(1,), deadline=True))


def test_a_stored_run_of_format_1_opens_whole(tmp_path):
    run, stored = run_folder.Run(STORED), results(STORED)
    scenario = Scenario.from_json(json.dumps(stored["scenario"]))
    assert scenario == run.config.build_scenario()
    assert stored["policies"]["ppo"]["mean_age"] < stored["policies"]["greedy"]["mean_age"]
    for model in (aoi_agents.load(STORED), PPO.load(STORED / "model.zip")):
        score = evaluate(model, scenario, stored["episodes"], stored["seed"])
        assert score.mean_age == pytest.approx(stored["policies"]["ppo"]["mean_age"], rel=1e-9)
    shutil.copytree(STORED, tmp_path / "copy", ignore=shutil.ignore_patterns("results.json", "weights.*"))
    training.resume(run_folder.Run(tmp_path / "copy"))  # from its checkpoint
    assert results(tmp_path / "copy")["training"].items() >= stored["training"].items()
    for name, entry in results(tmp_path / "copy")["policies"].items():
        assert entry["mean_age"] == pytest.approx(stored["policies"][name]["mean_age"], rel=1e-9)


@pytest.mark.parametrize("file", ["run.json", "results.json", "config.yaml"])
def test_a_newer_format_is_refused(tmp_path, file):
    path = shutil.copytree(STORED, tmp_path / "copy") / file
    path.write_text(path.read_text().replace('"format": 1', '"format": 99').replace("format: 1", "format: 99"))
    with pytest.raises(InputError, match=f"{file} has format 99.*Upgrade"):
        aoi_agents.load(path.parent)


def test_a_run_is_never_overwritten(finished_run):
    before = {path: path.read_bytes() for path in finished_run.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match="never overwritten"):
        training.start(tiny_config(), finished_run)
    training.resume(run_folder.Run(finished_run))
    assert before == {path: path.read_bytes() for path in finished_run.rglob("*") if path.is_file()}


def test_somebodys_folder_is_left_as_it_was(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        training.start(tiny_config(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_run_killed_before_its_first_checkpoint_starts_over(finished_run, tmp_path):
    with ActiveRun(tmp_path, tiny_config(), tiny_config().build_scenario(), "refuse", Watchers()):
        pass
    with pytest.raises(InputError, match="--resume"):
        aoi_agents.load(tmp_path)
    training.resume(run_folder.Run(tmp_path))
    assert results(tmp_path)["policies"] == results(finished_run)["policies"]


@pytest.mark.slow
def test_killing_and_resuming_equals_an_unbroken_run(tmp_path):
    folder, changes = tmp_path / "broken", {"total_steps": 40_960, "checkpoint_every": 8192, "validation.every": 4096}
    command = [sys.executable, "-c", "from aoi_agents.cli import main; main()", "train"]
    first = [
        "--config",
        "ppo.yaml",
        "--out",
        folder,
        *TINY_FLAGS,
        *(f"{key}={value}" for key, value in changes.items()),
    ]
    for arguments, number, wait_for in [
        (first, signal.SIGINT, "4,096 steps"),
        (["--resume", folder], signal.SIGKILL, "20,480 steps"),
        (["--resume", folder], signal.SIGTERM, "24,576 steps"),
    ]:
        with subprocess.Popen(command + arguments, stderr=subprocess.PIPE, text=True) as process:
            assert any(wait_for in line for line in process.stderr)
            with pytest.raises(InputError, match="in use by another process"):
                training.resume(run_folder.Run(folder))
            process.send_signal(number)
            rest = process.stderr.read()
        if number != signal.SIGKILL:
            assert (process.returncode, f"aoi-gym train --resume {folder}" in rest) == (128 + number, True)
    assert read_tensors(folder / run_folder.CHECKPOINT, "")[1]["counters"]["num_timesteps"] >= 24_576
    time.sleep(1)  # TensorBoard orders its files by the second in their names
    training.resume(run_folder.Run(folder))
    training.start(tiny_config(**changes), tmp_path / "whole")
    broken, whole = (read_tensors(each / run_folder.CHECKPOINT, "")[1] for each in (folder, tmp_path / "whole"))
    assert broken["sha256"] == whole["sha256"]  # weights, optimiser, envs
    assert results(folder)["policies"] == results(tmp_path / "whole")["policies"]
    for tag in ("validation/mean_age", "train/learning_rate", "rollout/ep_rew_mean"):
        assert scalars(folder, tag) == scalars(tmp_path / "whole", tag)


def test_a_changed_trace_is_noticed(tmp_path, cli):
    trace = tmp_path / "sun.csv"
    trace.write_text("power\n" + "1\n3\n" * 30)
    energy = {"kind": "trace", "path": "sun.csv", "column": 1, "step": "1h", "time_unit": "1h"}
    with pytest.raises(InputError, match="too short to keep"):
        training.start(tiny_config(**{"scenario.energy": energy, "scenario.horizon": 20}), tmp_path / "run")
    training.start(tiny_config(**{"scenario.energy": energy}), tmp_path / "run")
    assert "changed" not in cli("evaluate", "--policy", "run").err
    trace.write_text("power\n" + "3\n1\n" * 30)
    assert "sun.csv has changed" in cli("evaluate", "--policy", "run").err
    with pytest.warns(DataWarning, match="has changed"):
        aoi_agents.load(tmp_path / "run")
    trace.unlink()
    assert aoi_agents.load(tmp_path / "run").predict([1, 1, 1, 0])[0] in (0, 1)


def edited_copy(source, folder, old, new, without=()):
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns(*without))
    text = (folder / "config.yaml").read_text()
    assert old in text
    (folder / "config.yaml").write_text(text.replace(old, new))
    return folder


@pytest.mark.parametrize(
    ("old", "new", "without", "message"),
    [
        ("capacity: 3", "capacity: 4", ["results.json"], "capacity has changed"),
        ("TwoHop-v0", "TwoHopSlow-v0", [], "service_times, dt has changed"),
        ("gamma: 0.9", "gamma: 0.5", ["results.json"], r"edited after the run began \(in hyperparameters\)"),
        ("episodes: 40", "episodes: 41", [], "was tested on 40 episodes"),
    ],
)
def test_an_edited_run_is_not_resumed(finished_run, tmp_path, old, new, without, message):
    folder = edited_copy(finished_run, tmp_path / "copy", old, new, without)
    with pytest.raises(InputError, match=message):
        training.resume(run_folder.Run(folder))


def test_an_edited_run_is_not_scored_in_silence(finished_run, tmp_path, cli):
    with pytest.raises(InputError, match=r"\(in network\)"):
        aoi_agents.load(edited_copy(finished_run, tmp_path / "a", "relu", "tanh"))
    outcome = cli("evaluate", "--policy", edited_copy(STORED, tmp_path / "b", "capacity: 3", "capacity: 2"))
    assert "capacity has changed since" in outcome.out


def test_the_resume_command_is_quoted():
    assert run_folder.resume_command("my runs/a") == "aoi-gym train --resume 'my runs/a'"
