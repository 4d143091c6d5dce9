"""Under `train` or a benchmark, a learner finds what it would find in a plain script."""

import json
import multiprocessing
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from aoi_agents import SB3VecEnv, load
from aoi_agents.study.grid import load_jobs
from aoi_agents.study.saved_models import load_model
from aoi_agents.study.work import do_job
from aoi_agents.train.logs import open_log
from aoi_gym import evaluate

LEARNER = """
import gc, json, multiprocessing, pathlib, psutil, torch
def learn(trial):
    found = {
        "start method": multiprocessing.get_start_method(allow_none=True),
        "children": len(multiprocessing.active_children()) + len(psutil.Process().children()),
        "checks": torch.distributions.Distribution._validate_args,
        "has a seed for CUDA": any(torch.cuda._lazy_seed_tracker.get_calls()),
        "collects garbage": gc.get_threshold()[0] < 10_000,
    }
    pathlib.Path(__file__).with_name("found.json").write_text(json.dumps(found))
    trial.report(lambda obs: obs[:, 2] > 1)
"""
AS_IN_A_SCRIPT = {
    "start method": None,
    "children": 0,
    "checks": True,
    "has a seed for CUDA": True,
    "collects garbage": True,
}
SMALL = {"scenario": {"capacity": 3, "horizon": 10}, "test": {"episodes": 40}, "validation": {"episodes": 8}}


@pytest.fixture
def project(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNER)
    (tmp_path / "mine.yaml").write_text(json.dumps({"algorithm": "mine.py:learn", "total_steps": 10**6} | SMALL))
    (tmp_path / "grid.yaml").write_text("configs: [mine.yaml]")
    return tmp_path


@pytest.mark.slow
def test_under_train(project):
    script = "from aoi_agents.cli import main; main(['train', '--config', 'mine.yaml'])"
    subprocess.run([sys.executable, "-c", script], cwd=project, capture_output=True, check=True)
    assert json.loads((project / "found.json").read_text()) == AS_IN_A_SCRIPT


def test_on_a_worker_whose_start_method_was_set(project):
    multiprocessing.set_start_method("spawn", force=True)
    (job,) = load_jobs(project / "grid.yaml", {})
    assert do_job(job, project / "run") is None
    found = json.loads((project / "found.json").read_text())
    assert found | {"children": 0} == AS_IN_A_SCRIPT  # the tests' process has children of its own


def test_scoring_leaves_the_users_seed_for_cuda():
    torch.manual_seed(5)
    queued = torch.cuda._lazy_seed_tracker.get_calls()
    evaluate(lambda obs: obs[:, 2] > 1, episodes=2, horizon=3)
    assert torch.cuda._lazy_seed_tracker.get_calls() == queued


def test_a_class_whose_policy_takes_no_features_trains(cli):
    Path("ars.yaml").write_text(json.dumps({"algorithm": "sb3_contrib:ARS", "total_steps": 200} | SMALL))
    assert cli("train", "--config", "ars.yaml").code == 0


def test_a_buffer_that_would_not_fit_is_refused_at_once(cli):
    changes = ["scenario.sources=1000", "scenario.horizon=10", "hyperparameters.buffer_size=20000000"]
    outcome = cli("train", "--config", "dqn.yaml", "--env", "AoI/TwoHopSmallBattery-v0", "--set", *changes)
    assert outcome.code == 2
    assert "would take 320 GB" in outcome.err


def test_a_loaded_agent_plays_the_weights_that_it_is_given_later(finished_run):
    agent, obs = load(finished_run), np.array([[2, 2, 1.5, 0]], np.float32)
    agent.predict(obs)
    agent.policy.load_from_vector(np.random.default_rng(0).normal(0, 0.2, agent.policy.parameters_to_vector().shape))
    expected = agent.policy.get_distribution(torch.tensor(obs)).distribution.probs[0, 1].item()
    assert agent.transmit_probability(obs)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("algorithm", "base"), [(DQN, DQNPolicy), (MaskablePPO, MaskableActorCriticPolicy)])
def test_a_saved_model_with_a_policy_class_of_the_users_opens(tmp_path, algorithm, base):
    class Mine(base):
        pass

    algorithm(Mine, SB3VecEnv("AoI/TwoHopSmallBattery-v0")).save(tmp_path / "model.zip")
    assert type(load_model(tmp_path / "model.zip")) is algorithm


def test_tensorboards_server_drops_what_was_logged_past_the_first_checkpoint(tmp_path):
    for session, (resumed_at, steps) in enumerate([(0, [1, 2, 3, 4]), (2, [3, 4, 5])]):
        with open_log(tmp_path / "log", resumed_at, "mean age") as log:
            for step in steps:
                log.add_scalar("age", 1.0, step)
        (written,) = (tmp_path / "log").glob("events*")
        written.rename(written.with_name(f"{session}.tfevents"))  # they are read in the order of their names
    events = EventAccumulator(str(tmp_path / "log"))
    events.Reload()
    assert [event.step for event in events.Tensors("age")] == [1, 2, 3, 4, 5]
