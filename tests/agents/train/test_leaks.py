"""Test windows that a model has met are refused, or reported where the user has asked for them."""

import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import aoi_agents
from aoi_agents.train import training
from aoi_gym import DataWarning, InputError, Scenario, evaluate
from aoi_gym.core.seeds import Stream
from aoi_gym.energy.traces.leaks import exposures_of, leaks
from tests.runs import tiny_config


def trace(folder, hours, name="sun.csv", **keys):
    (folder / name).write_text("power\n" + "1\n3\n" * (hours // 2))
    return {"kind": "trace", "path": str(folder / name), "column": 1, "step": "1h", "time_unit": "1h"} | keys


def test_the_shares_equal_those_of_drawn_windows():
    trained, tested = (Scenario.from_id("AoI/TwoHopSolar-v0", horizon=horizon) for horizon in (576, 600))

    def covered(scenario, stream):
        rng, times = np.random.default_rng(0), np.zeros(52_560, dtype=bool)
        for _ in range(6000):
            start = scenario.energy.windows(scenario.horizon).start(rng, stream)
            times[round(start) : round(start + scenario.horizon)] = True
        return times

    test = covered(tested, Stream.TEST)
    shares = [covered(trained, stream)[test].mean() for stream in (Stream.TRAINING, Stream.VALIDATION)]
    message = "trained on {:.0%} of the time that it is tested on, and validated on {:.0%}".format(*shares)
    with pytest.raises(InputError, match=message):
        leaks(exposures_of(trained), tested)
    assert leaks(exposures_of(trained), trained) == []


def test_a_run_is_refused_at_another_horizon_however_it_is_opened(tmp_path, cli):
    energy = trace(tmp_path, 400)
    training.start(tiny_config(**{"scenario.energy": energy, "total_steps": 512}), tmp_path / "run")
    for model in (aoi_agents.load(tmp_path / "run"), PPO.load(tmp_path / "run" / "model.zip")):
        notes = evaluate(model, Scenario(energy=energy, horizon=10), 2).notes
        assert [note for note in notes if "no update through" not in note] == []
        with pytest.raises(InputError, match=r"trained on \d+% of the time.*horizon 10"):
            evaluate(model, Scenario(energy=energy, horizon=14), 2)
        # Another file is held out as a whole, split or not.
        notes = evaluate(model, Scenario(energy=trace(tmp_path, 12, "other.csv"), horizon=10), 2).notes
        assert [note for note in notes if "no update through" not in note] == []
    with pytest.raises(InputError, match="was trained on"):
        evaluate(aoi_agents.load(tmp_path / "run"), Scenario(energy=trace(tmp_path, 400, "copy.csv"), horizon=14), 2)


def test_the_table_needs_split_false_and_then_carries_a_warning(tmp_path, cli):
    training.start(tiny_config(**{"scenario.energy": trace(tmp_path, 400), "total_steps": 512}), tmp_path / "run")
    command = ["evaluate", "--policy", "run", "--json", "--set", "scenario.horizon=14"]
    assert "set split: false" in cli(*command).err
    notes = json.loads(cli(*command, "scenario.energy.split=false").out)["notes"]
    assert "Warning for ppo" in notes[0]


@pytest.mark.parametrize("change", [{"horizon": 14}, {"horizon": 200}, {"energy": {"time_unit": "90min"}}])
def test_another_task_that_would_leak_is_refused_before_training(tmp_path, change):
    keys = {"energy": trace(tmp_path, 400), "horizon": 10, "test_on": {"other": change}, "out": tmp_path / "run"}
    with pytest.raises(InputError, match=r"test_on\.other.*trained on \d+%"), aoi_agents.Trial(**keys):
        pass
    assert not (tmp_path / "run").exists()


@pytest.mark.figures
def test_a_stored_run_with_such_a_task_still_gets_its_report(tmp_path, cli, monkeypatch):
    keys = {"scenario.energy": trace(tmp_path, 400), "total_steps": 512, "test_on": {"long": {"horizon": 14}}}
    with pytest.raises(InputError, match=r"test_on\.long"):
        training.start(tiny_config(**keys), tmp_path / "run")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("aoi_gym.energy.traces.leaks._NOTICEABLE", 2.0)
        training.start(tiny_config(**keys), tmp_path / "run")
    (tmp_path / "run" / "report.html").unlink()
    assert cli("train", "--resume", tmp_path / "run").code == 0
    assert (tmp_path / "run" / "report.html").exists()


def test_a_users_model_is_known_by_the_envs_that_it_holds(tmp_path):
    energy = trace(tmp_path, 400)
    for envs in (aoi_agents.SB3VecEnv(energy=energy, horizon=10), gym.make("AoI/TwoHop-v0", energy=energy, horizon=10)):
        with pytest.raises(InputError, match="was trained on"):
            evaluate(PPO("MlpPolicy", envs), Scenario(energy=energy, horizon=14), 2)


@pytest.mark.parametrize(("hours", "split", "cause"), [(20, True, "shorter than four"), (400, False, "split: false")])
def test_a_trace_that_is_not_split_warns_unless_the_policy_cannot_have_learned(tmp_path, hours, split, cause):
    scenario = Scenario(energy=trace(tmp_path, hours, split=split), horizon=10)
    with pytest.warns(DataWarning, match=cause):
        evaluate(lambda obs: np.ones(len(obs)), scenario, 2)
    assert evaluate(aoi_agents.Greedy(scenario), scenario, 2).notes == ()
