"""A user's learner can have what the built-in ones get."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_agents import Trial
from aoi_agents.config.settings import Inputs
from aoi_agents.train.sb3.algorithms import build_policy
from aoi_gym import InputError, SlottedNetwork
from tests.gym.slotted.own.models import Harq
from tests.runs import tiny_config

TASKS = [
    ("AoI/TwoHop-v0", {"horizon": 2}),
    ("AoI/TwoHopDeadline-v0", {"horizon": 2}),
    ("AoI/ManyFading-v0", {"horizon": 20, "sources": 3}),
    ("AoI/RandomAccess-v0", {"horizon": 20, "sources": 3, "own_rewards": True}),
    (SlottedNetwork(kinds=[Harq()], sources=2, horizon=20), {}),
]


def waiting(trial):
    return lambda obs: np.zeros((len(obs), *trial.scenario.actions.shape), int)


def brief(task, **keys):
    return Trial(task, test=False, validation={"episodes": 2}, **keys)


@pytest.mark.parametrize(("task", "keys"), TASKS)
def test_a_shaped_vector_env_is_that_of_stable_baselines3(task, keys):
    with brief(task, **keys) as one, brief(task, **keys) as other:
        ours, theirs = one.make_vec(4, shaped=True, autoreset_mode="SameStep"), other.make_sb3(4, shaped=True)
        ours.reset(), theirs.reset(), ours.action_space.seed(0)
        ends = []
        for step in range(1, 46):
            actions = ours.action_space.sample()
            obs, rewards, terminated, truncated, _ = ours.step(actions)
            rows, expected, dones, _ = theirs.step(actions.reshape(theirs.num_envs, *theirs.action_space.shape))
            np.testing.assert_array_equal(obs.reshape(rows.shape), rows)
            np.testing.assert_allclose(rewards.ravel(), expected, atol=1e-5)
            np.testing.assert_array_equal((terminated | truncated).repeat(theirs.rows_per_env), dones)
            ends += [step] * int((terminated | truncated).sum())
        assert ends == list(range(5, 46, 5))
        one.report(waiting(one)), other.report(waiting(other))


def test_a_shaped_env_takes_gymnasiums_normaliser_and_its_default_autoreset():
    with brief("AoI/TwoHop-v0", horizon=2) as trial:
        envs = gym.wrappers.vector.NormalizeObservation(trial.make_vec(2, shaped=True))
        envs.reset()
        steps = [envs.step(np.zeros(2, int)) for _ in range(35)]
        assert [at for at, each in enumerate(steps, 1) if each[3][0]] == [10, 31]
        assert steps[10][1][0] == 0
        assert trial.report(waiting(trial), env=envs) == pytest.approx(1)


@pytest.mark.parametrize(("task", "keys"), TASKS)
def test_the_features_are_those_of_the_built_in_network(task, keys):
    trial = brief(task, **keys)
    obs = np.array([[trial.scenario.observation_space.sample() for _ in range(3)] for _ in range(2)]).clip(max=9)
    network = build_policy(tiny_config(), Inputs.of(trial.scenario))
    expected = network.features_extractor(torch.from_numpy(obs).flatten(0, 1)).unflatten(0, (2, 3))
    torch.testing.assert_close(trial.features(torch.from_numpy(obs)), expected)
    np.testing.assert_allclose(trial.features(obs[1, 2].tolist()), expected[1, 2], atol=1e-6)
    with pytest.raises(InputError, match="has the shape"):
        trial.features(obs[..., 1:])


def test_a_trial_takes_a_folder_with_files_that_it_would_not_overwrite(tmp_path):
    (tmp_path / "tensorboard").mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    with brief("AoI/TwoHop-v0", horizon=1, out=tmp_path) as trial:
        trial.report(waiting(trial))
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["config.yaml", "results.json", "table.csv", "report.html", "figures"])
def test_a_trial_overwrites_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="never overwritten"), brief("AoI/TwoHop-v0", out=tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.figures
def test_a_scripts_page_and_config_state_only_what_it_was_given(cli):
    with Trial("AoI/TwoHopDeadline-v0", horizon=2, out="run", test={"episodes": 30}, num_envs=3) as trial:
        trial.report(waiting(trial), steps=1)
    text = "".join(Path("run", name).read_text() for name in ("report.html", "config.yaml", "run.json"))
    assert [word for word in ("tanh", "centre", "stagger", "num_envs: 3") if word in text] == ["num_envs: 3"]
    assert "AoI/TwoHopDeadline-v0 (horizon=2):" in str(trial)
