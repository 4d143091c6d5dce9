import contextlib
import copy
import errno
import itertools
import os
import pickle
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from aoi_agents import BestEffort, load
from aoi_agents.config.loading import GRID_KEYS, find_config, load_config, shipped_configs
from aoi_agents.study.grid import load_jobs, load_scoring
from aoi_agents.train.interrupts import Interrupted, Interrupts
from aoi_agents.train.sb3.trainer import Trainer
from aoi_agents.train.sb3.training_env import TrainingEnv
from aoi_agents.train.selection import ModelSelection
from aoi_agents.train.tensors import read_tensors, section, write_tensors
from aoi_gym import AoIVectorEnv, DataWarning, InputError, evaluate
from aoi_gym.core.files.yaml import read_yaml
from aoi_gym.relay import ids
from tests.runs import tiny_config

ALGORITHMS = ["ppo", "maskable-ppo", "a2c", "dqn"]


def train(config, folder, stop_at=None, offer=None):
    interrupts = Interrupts()

    def on_progress(steps, curve):
        if stop_at and steps >= stop_at:
            interrupts.received = signal.SIGTERM

    folder.mkdir(exist_ok=True)
    selection = ModelSelection(config.build_scenario(), config, config.test, folder / "logs", on_progress, offer)
    with contextlib.closing(selection):
        trainer = Trainer(selection, folder / "checkpoint", interrupts)
        trainer.train()
    return SimpleNamespace(agent=trainer.agent, model=trainer.model, curve=selection.curve)


def last_state(folder):
    """Weights, optimiser, envs and generators at the last step."""
    arrays, facts = read_tensors(folder / "checkpoint", "")
    return {name: array.tolist() for name, array in arrays.items() if not name.startswith("best/")}, facts["counters"]


def quick(algorithm, **changes):
    if algorithm == "dqn":
        changes |= {"hyperparameters.learning_starts": 200, "hyperparameters.buffer_size": 1500}
        changes |= {"hyperparameters.target_update_interval": 300, "hyperparameters.batch_size": 32}
    return tiny_config(algorithm, **changes)


def test_ppo_learns_to_beat_best_effort(tmp_path):
    config = load_config(find_config("ppo"), {"total_steps": 600_000, "scenario.horizon": 200})
    scenario, agent = config.build_scenario(), train(config, tmp_path).agent
    assert (evaluate(agent, scenario, 200) - evaluate(BestEffort(scenario), scenario, 200)).ci95[1] < 0


def test_the_seed_alone_decides_the_weights(tmp_path):
    variants = {"a": {}, "b": {"validation.every": 10**6, "checkpoint_every": 1, "mode": "sampled"}, "c": {"seed": 1}}
    for name, changes in variants.items():
        train(tiny_config(**changes), tmp_path / name)
    assert last_state(tmp_path / "a") == last_state(tmp_path / "b") != last_state(tmp_path / "c")


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [*((name, "AoI/TwoHop-v0") for name in ALGORITHMS), ("ppo", "AoI/TwoAgent-v0")]
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, algorithm, env_id):
    config = quick(algorithm, env=env_id)
    rows = 2 if config.build_scenario().is_per_node else 1
    whole = train(config, tmp_path / "whole")
    for stop_at in (500, 2200):
        with pytest.raises(Interrupted):
            train(config, tmp_path / "broken", stop_at)
        assert stop_at <= last_state(tmp_path / "broken")[1]["num_timesteps"] / rows < config.total_steps
    resumed = train(config, tmp_path / "broken")
    assert last_state(tmp_path / "broken") == last_state(tmp_path / "whole")
    assert resumed.curve[-1].steps == config.total_steps
    assert [point[::2] for point in resumed.curve] == [point[::2] for point in whole.curve]


class Late:
    """The future of a work in another process, which ends no sooner than it must. Every third one fails."""

    def __init__(self, work, others):
        self.work, self.fails = pickle.dumps(work), len(others) % 3 == 2
        others.append(self)

    def done(self):
        return False

    def cancel(self):
        return False

    def exception(self):
        return OSError() if self.fails else None

    def result(self):
        return pickle.loads(self.work)()


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("ppo", {"mode": "sampled", "env": "AoI/TwoAgent-v0"}),
        ("ppo", {"strict_budget": True, "total_steps": 4000, "env": "AoI/TwoHopSolar-v0"}),
        ("dqn", {}),
    ],
)
def test_validations_made_elsewhere_change_no_checkpoint(tmp_path, monkeypatch, algorithm, changes):
    def written(name, offer):
        def keep(path, arrays, facts, version):
            timeless = facts | {"seconds": None, "curve": [point[::2] for point in facts["curve"]]}
            checkpoints.append((copy.deepcopy(timeless), {key: each.tolist() for key, each in arrays.items()}))
            write_tensors(path, arrays, facts, version)

        checkpoints = []
        monkeypatch.setattr("aoi_agents.train.sb3.trainer.write_tensors", keep)
        with pytest.raises(Interrupted):
            train(config, tmp_path / name, 3000, offer)
        train(config, tmp_path / name, None, offer)
        return checkpoints

    config, futures = quick(algorithm, **changes, **{"validation.every": 256}), []
    assert written("there", lambda work: Late(work, futures)) == written("here", None)
    assert len(futures) >= 5


def ids_and_algorithms():
    """Each id once, with the algorithms in turn; and MaskablePPO with each way of reading a mask."""
    in_turn = zip(ids.IDS, itertools.cycle(ALGORITHMS))
    return dict.fromkeys([*in_turn, *((f"AoI/{name}-v0", "maskable-ppo") for name in ("TwoAgent", "TwoSource"))])


@pytest.mark.parametrize(("env_id", "algorithm"), list(ids_and_algorithms()))
def test_each_id_trains_and_its_network_acts_as_the_library_would(tmp_path, algorithm, env_id):
    config = quick(algorithm, env=env_id, total_steps=1024, **{"validation.every": 1024})
    trainer, scenario = train(config, tmp_path), config.build_scenario()
    assert last_state(tmp_path)[1]["_n_updates"] > 0
    space = scenario.observation_space
    obs = (np.random.default_rng(0).integers(0, 4, (200, *space.shape)) / 3 * space.high).astype(np.float32)
    masks = {"action_masks": scenario.masks(obs)} if algorithm == "maskable-ppo" else {}
    np.testing.assert_array_equal(
        trainer.agent.predict(obs)[0], trainer.model.predict(obs, deterministic=True, **masks)[0]
    )


def test_intervals_count_transitions_and_the_best_weights_are_kept(tmp_path):
    for num_envs in (2, 8):
        config = tiny_config(num_envs=num_envs, **{"validation.every": 1024})
        trainer = train(config, tmp_path / str(num_envs))
        assert [point.steps for point in trainer.curve] == [0, 1024, 2048, 3072, 4096]
        kept = evaluate(trainer.agent, config.build_scenario(), 8, config.seed, validation=True)
        assert kept.mean_age == min(point.mean_age for point in trainer.curve)


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    with pytest.raises(Interrupted):
        train(tiny_config(), tmp_path, stop_at=1000)
    before = last_state(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*checkpoint"):
        train(tiny_config(), tmp_path)
    assert last_state(tmp_path) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["checkpoint", "logs"]


def test_a_damaged_or_foreign_checkpoint_is_named(tmp_path):
    with pytest.raises(Interrupted):
        train(tiny_config(), tmp_path, stop_at=1000)
    with pytest.raises(InputError, match="does not fit this run's config"):
        train(tiny_config(**{"network.layers": [9]}), tmp_path)
    whole = (tmp_path / "checkpoint").read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:-1] + bytes([whole[-1] ^ 1])):
        (tmp_path / "checkpoint").write_bytes(damaged)
        with pytest.raises(InputError, match=r"checkpoint: the file is.*damaged.*delete it"):
            train(tiny_config(), tmp_path)


def test_every_shipped_config_loads():
    for path in shipped_configs().glob("*.yaml"):
        if read_yaml(path).keys() & GRID_KEYS:
            assert load_jobs(path, {}) or load_scoring(path, {}).tasks
        else:
            assert load_config(path).build_scenario()


def logged(folder, tag):
    events = EventAccumulator(str(folder / "logs"))
    events.Reload()
    return [event.value for event in events.Scalars(tag)]


@pytest.mark.parametrize(("total_steps", "shares"), [(100, [1]), (512, [1]), (1024, [1, 0.5]), (640, [1, 0.2])])
def test_every_update_has_the_learning_rate_of_its_rollouts_start(tmp_path, total_steps, shares):
    train(tiny_config(total_steps=total_steps), tmp_path)
    assert logged(tmp_path, "train/learning_rate") == pytest.approx([0.02 * share for share in shares])


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_the_episode_return_is_logged_in_the_envs_own_rewards(tmp_path, algorithm):
    train(quick(algorithm, total_steps=1024), tmp_path)
    returns = logged(tmp_path, "rollout/ep_rew_mean")
    assert -(10**2) / 2 <= min(returns) <= max(returns) < -10 * 0.25  # between never sending and an age of D
    assert set(logged(tmp_path, "rollout/ep_len_mean")) == {100}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "a2c"])
@pytest.mark.parametrize("checkpoint_every", [1, 10**6])
def test_divergence_is_named_and_never_saved(tmp_path, algorithm, checkpoint_every):
    changes = {"hyperparameters.learning_rate": 1e30, "validation.every": 10**6, "checkpoint_every": checkpoint_every}
    with pytest.raises(InputError, match=r"diverged.*learning_rate"):
        train(tiny_config(algorithm, **changes), tmp_path)
    for path in tmp_path.glob("checkpoint"):
        assert all(np.isfinite(array).all() for array in section("policy", read_tensors(path, "")[0]).values())


def test_a_run_that_never_updates_warns():
    with pytest.warns(DataWarning, match="untrained"):
        tiny_config("dqn").check_trainable()


@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "a2c"])
def test_the_untrained_policy_transmits_as_often_as_the_config_says(tmp_path, algorithm):
    changes = {"hyperparameters.initial_transmit_probability": 0.05, "hyperparameters.learning_rate": 1e-12}
    agent = train(tiny_config(algorithm, total_steps=512, **changes), tmp_path).agent
    assert agent.transmit_probability(np.array([[2, 3, 1.5, 0]], np.float32)) == pytest.approx([0.05], abs=0.005)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_bare_env_trains_the_same_weights_as_the_full_one(tmp_path, monkeypatch, algorithm):
    config = quick(algorithm, total_steps=1024)
    train(config, tmp_path / "bare")
    monkeypatch.setattr("aoi_agents.train.sb3.trainer.BareTrainingEnv", TrainingEnv)
    train(config, tmp_path / "full")
    assert last_state(tmp_path / "bare") == last_state(tmp_path / "full")


def test_keep_last_ends_with_the_last_weights_also_after_a_stop(tmp_path):
    config = tiny_config(**{"validation.keep": "last", "validation.every": 512})
    with pytest.raises(Interrupted):
        train(config, tmp_path, stop_at=2000)
    policy = train(config, tmp_path).model.policy
    last = section("policy", read_tensors(tmp_path / "checkpoint", "")[0])
    np.testing.assert_equal({name: each.numpy() for name, each in policy.state_dict().items()}, last)


def test_with_an_action_for_each_source_each_has_its_probability_of_sending(cli):
    Path("c.yaml").write_text(
        "{env: AoI/ManyChannel-v0, scenario: {sources: 8, channels: 1, horizon: 8}, total_steps: 64, num_envs: 4,"
        "test: {episodes: 4}, hyperparameters: {n_steps: 16, batch_size: 64, initial_transmit_probability: 0.25,"
        "learning_rate: 1e-9}}"
    )
    assert cli("train", "--config", "c.yaml", "--out", "run").code == 0
    obs, _ = AoIVectorEnv("AoI/ManyChannel-v0", 2, sources=8, channels=1, horizon=8).reset(seed=0)
    assert load("run").transmit_probability(obs) == pytest.approx(np.full((2, 8), 0.25), abs=0.02)
