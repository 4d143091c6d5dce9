"""Learners of the user's, from a script and from a config."""

import csv
import json
import multiprocessing
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import aoi_agents
from aoi_agents import Trial
from aoi_agents.config.schedule import is_due
from aoi_gym import InputError, Scenario, episode_seeds, evaluate
from aoi_gym.core.seeds import Stream, stream_of
from tests.runs import results

SMALL = {"horizon": 10, "capacity": 3}
SCENARIO = Scenario(**SMALL)
CONFIG = {
    "scenario": SMALL,
    "total_steps": 1024,
    "num_envs": 4,
    "validation": {"episodes": 8},
    "test": {"episodes": 40},
}


@pytest.fixture
def trial(tmp_path):
    def make(**keys):
        return Trial(**{key: CONFIG[key] for key in CONFIG if key != "num_envs"} | {"out": tmp_path / "run"} | keys)

    return make


def rule(limit):
    return lambda obs: SCENARIO.view(obs).age > limit


def curve(folder):
    with (folder / "curve.csv").open() as file:
        return {int(row["steps"]): float(row["mean_age"]) for row in csv.DictReader(file)}


@pytest.mark.figures
@pytest.mark.parametrize("as_module", [False, True])
def test_the_score_is_the_best_validated_policys_as_it_was_then(trial, tmp_path, capsys, as_module):
    layer = torch.nn.Linear(4, 2).requires_grad_(False)
    layer.load_state_dict({"weight": torch.tensor([[0, 0, 0, 0], [0, 0, 1.0, 0]]), "bias": torch.zeros(2)})
    policy = aoi_agents.Argmax(layer) if as_module else lambda obs: SCENARIO.view(obs).age > -layer.bias[1].item()
    with trial(name="=mine", total_steps=300) as running:
        envs = running.make_vec(100)
        envs.reset()
        for limit in (4.05, 0.95, 3.05, 5.05):
            layer.bias[1] = -limit
            running.report(policy)
            envs.step(np.zeros(100, int))
    stored = results(tmp_path / "run")
    assert stored["policies"]["=mine"]["mean_age"] == evaluate(rule(0.95), SCENARIO, 40).mean_age
    assert curve(tmp_path / "run")[0] == evaluate(rule(4.05), SCENARIO, 8, validation=True).mean_age
    assert list(curve(tmp_path / "run")) == [0, 100, 200, 300, 400]
    assert [stored["training"][key] for key in ("best_at_steps", "steps", "steps_past_budget")] == [100, 400, 100]
    assert (running.results, "100 past its budget of 300" in capsys.readouterr().out) == (stored, True)
    assert {"report.html", "tensorboard", "table.md", "episodes.csv"} <= {p.name for p in (tmp_path / "run").iterdir()}


def test_a_models_wrappers_are_kept_as_they_were_too(trial, tmp_path):
    with trial() as running:
        envs = VecFrameStack(VecNormalize(running.make_sb3(4)), 2)
        model, scores = PPO("MlpPolicy", envs, n_steps=32, learning_rate=0.02, gamma=0.9, seed=0), {}
        while running.steps < running.total_steps:
            model.learn(128, reset_num_timesteps=False)
            running.report(model)
            scores[running.steps] = evaluate(model, envs, 40).mean_age
    stored = results(tmp_path / "run")
    assert stored["policies"]["mine"]["mean_age"] == scores[stored["training"]["best_at_steps"]]
    assert (stored["training"]["steps"], len(set(scores.values())) > 1) == (1024, True)


def test_envs_are_counted_and_seeded_apart_from_other_runs_and_from_the_test(trial, tmp_path):
    def seeds_of(seed):
        with pytest.raises(ZeroDivisionError), trial(seed=seed, out=tmp_path / str(seed)) as running:  # noqa: PT012
            one, many = running.make(), running.make_vec(3)
            found = []
            for wanted in (None, seed, episode_seeds(1)[0]):
                one.reset(seed=wanted)
                many.reset(seed=None if wanted is None else wanted + 1)
                found += [*one.batch.snapshot()["seeds"].tolist(), *many.batch.snapshot()["seeds"].tolist()]
            one.step(0)
            many.step([0, 0, 0])
            running.report(rule(1), env=gym.wrappers.TransformObservation(one, lambda obs: obs, None))
            assert running.steps == 4
            with pytest.raises(InputError, match="other processes"):
                multiprocessing.get_context("spawn").Process(target=print, args=[one]).start()
            raise ZeroDivisionError
        return found

    first, again, other = seeds_of(0), seeds_of(0), seeds_of(1)  # an unfinished run starts again
    assert (first == again, len({*first, *other}), {*map(stream_of, first)}) == (True, 24, {Stream.TRAINING})


def test_misuse_is_named(trial, finished_run):
    with pytest.raises(InputError, match="inside its block"):
        trial().make()
    with pytest.raises(InputError, match=r"never called trial\.report"), trial():
        pass
    with pytest.raises(InputError, match="differ in capacity"), trial() as running:
        running.report(rule(1), env=gym.make("AoI/TwoHop-v0", horizon=10))
    with pytest.raises(InputError, match="never overwritten"), trial(out=finished_run):
        pass
    with pytest.raises(InputError, match="belongs to a built-in"):
        trial(name="oracle")
    assert Trial(SCENARIO).scenario == Trial("AoI/TwoHop-v0", **SMALL).scenario == SCENARIO


def test_validations_are_spaced_on_a_log_scale_and_never_pass_a_milestone():
    validated = [0]
    for steps in range(16_384, 6_016_384, 16_384):
        validated += [steps] * is_due(steps, validated[-1], 16_384, 6_000_000, None)
    assert {98_304, 999_424, 6_012_928} <= set(validated)
    assert (np.diff(np.log(validated[1:])).max() < np.log(1.7), len(validated)) == (True, 14)


LEARNER = """
from pathlib import Path
Path("imported").touch()

def learn(trial):
    print("noise")
    envs = trial.make_vec()
    envs.reset()
    while trial.steps < trial.total_steps:
        trial.report(lambda obs: trial.scenario.view(obs).age > trial.hyperparameters["limit"])
        envs.step(envs.action_space.sample())
        assert not Path("broken").exists(), "out of luck"
"""


def write_config(**keys):
    Path("mine").mkdir(exist_ok=True)
    Path("mine/steady.py").write_text(LEARNER)
    own = {"algorithm": "steady.py:learn", "hyperparameters": {"limit": 0.95}}
    Path("mine/c.yaml").write_text(json.dumps(CONFIG | own | keys))
    return "mine/c.yaml"


def test_a_function_in_a_config_fails_with_its_traceback_and_runs_only_if_trusted(cli):
    Path("broken").touch()
    failed = cli("train", "--config", write_config(), "--out", "run")
    assert (failed.code, 'steady.py", line 12' in failed.err, "out of luck" in Path("run/error.txt").read_text()) == (
        1,
        True,
        True,
    )
    for name in ("broken", "imported"):
        Path(name).unlink()
    refused = cli("train", "--resume", "run")
    assert (refused.code, "--trust" in refused.err, Path("imported").exists()) == (2, True, False)
    done = cli("train", "--resume", "run", "--trust")
    assert (done.code, "noise" in done.out, Path("run/error.txt").exists()) == (0, False, False)
    assert results(Path("run"))["policies"]["steady"]["mean_age"] == evaluate(rule(0.95), SCENARIO, 40).mean_age

    Path("imported").unlink()
    assert cli("train", "--resume", "run").out == done.out
    shown = json.loads(cli("evaluate", "--policy", "run", "--json").out)["policies"]
    assert shown["steady"] == results(Path("run"))["policies"]["steady"]
    assert "policy is not stored" in cli("evaluate", "--policy", "run", "--seed", 1).err
    with pytest.raises(InputError, match="no plain weights"):
        aoi_agents.load("run")
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("kind", "hyperparameters"),
    [
        (
            "RecurrentPPO",
            {"n_steps": 64, "n_epochs": 1, "final_learning_rate": 0, "policy_kwargs": {"lstm_hidden_size": 4}},
        ),
        ("QRDQN", {"learning_starts": 64, "buffer_size": 500, "policy_kwargs": {"n_quantiles": 3}}),
        ("TRPO", {"n_steps": 64, "n_critic_updates": 1, "initial_transmit_probability": 0.2}),
    ],
)
def test_any_class_in_the_librarys_style(cli, kind, hyperparameters):
    import sb3_contrib

    config = write_config(algorithm=f"sb3_contrib:{kind}", hyperparameters=hyperparameters, network={"layers": [8]})
    assert cli("train", "--config", config, "--out", "run").code == 0
    stored = results(Path("run"))
    saved = evaluate(getattr(sb3_contrib, kind).load("run/model.zip"), SCENARIO, 40)
    assert (stored["policies"][kind]["mean_age"], stored["training"]["steps"]) == (saved.mean_age, 1024)
    assert min(curve(Path("run"))) == 0
    again = cli("evaluate", "--policy", "run", "--trust", "--json", "--mode", "argmax")
    assert json.loads(again.out)["policies"][kind] == stored["policies"][kind]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm": "sb3_contrib:TRPO", "hyperparameters": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"algorithm": "sb3_contrib:TRP"}, "Did you mean 'TRPO'"),
        ({"algorithm": "absent_package:learn"}, "cannot import absent_package"),
        ({"algorithm": "absent.py:learn"}, "no such file"),
        ({"algorithm": "pathlib:Path"}, "has no learn"),
        ({"algorithm": "mine.py"}, "file.py:function"),
    ],
)
def test_a_learner_that_cannot_be_found_is_refused_before_anything_is_written(cli, keys, message):
    outcome = cli("train", "--config", write_config(**keys))
    assert (outcome.code, message in outcome.err, Path("runs").exists()) == (2, True, False)


def test_a_class_without_an_actor_cannot_be_told_how_often_to_transmit(cli):
    config = write_config(algorithm="sb3_contrib:QRDQN", hyperparameters={"initial_transmit_probability": 0.2})
    outcome = cli("train", "--config", config, "--out", "run")
    assert outcome.code != 0
    assert "needs an actor-critic policy" in outcome.err


def test_keep_last_tests_the_last_policy_although_an_earlier_one_was_better(trial):
    with trial(total_steps=200, validation={"episodes": 8, "keep": "last"}) as running:
        (envs := running.make_vec(100)).reset()
        for limit in (0.95, 3.05):
            envs.step(np.zeros(100, int))
            running.report(rule(limit))
    best, last = (evaluate(rule(limit), SCENARIO, 8, validation=True).mean_age for limit in (0.95, 3.05))
    training = running.results["training"]
    assert [training[key] for key in ("tested", "best_validation_cost", "last_validation_cost")] == ["last", best, last]
    assert running.results["policies"]["mine"]["mean_age"] == evaluate(rule(3.05), SCENARIO, 40).mean_age


@pytest.mark.figures
def test_a_learner_without_env_steps_is_scored_as_it_is_in_the_end(trial, capsys):
    limit = np.array(4.05)
    with trial() as running:
        running.report(lambda obs: SCENARIO.view(obs).age > limit)
        limit -= 3
    assert running.results["policies"]["mine"]["mean_age"] == evaluate(rule(1.05), SCENARIO, 40).mean_age
    printed = capsys.readouterr().out
    assert ("mine took no step in the trial's envs" in printed, "stopped early" in printed) == (True, False)


def test_stated_steps_pace_the_validations_and_are_marked(trial, tmp_path, capsys):
    with trial(total_steps=40, validation={"episodes": 8, "every": 20}) as running:
        while running.steps < running.total_steps:
            running.report(rule(0.95 if running.steps == 10 else 3.05), steps=running.steps + 10)
    assert list(curve(tmp_path / "run")) == [10, 20, 40]
    assert [running.results["training"][key] for key in ("steps", "steps_are_stated", "best_at_steps")] == [
        40,
        True,
        20,
    ]
    assert "The steps of mine are as stated" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (["step", 5], "has taken 1"),
        ([5, "step"], "has taken 1"),
        ([5, 4], "was 5 before"),
        ([-1], "steps should be"),
        ([0.5], "steps should be"),
    ],
)
def test_stated_steps_cannot_hide_counted_ones_or_fall(trial, moves, message):
    def learn():
        with trial() as running:
            (env := running.make()).reset()
            for move in moves:
                env.step(0) if move == "step" else running.report(rule(1), steps=move)

    with pytest.raises(InputError, match=message):
        learn()


def test_a_trial_and_a_score_show_as_tables(trial):
    score = evaluate(rule(0.95), SCENARIO, 40)
    with trial(name="<b>") as running:
        running.report(rule(0.95))
        assert ("unfinished" in str(running), running._repr_html_()) == (True, None)
    for shown in (score, running):
        assert all(f"{score.mean_age:.4f}" in text and "Mean age" in text for text in (str(shown), shown._repr_html_()))
    assert "<b>" not in running._repr_html_()
    with trial(test=False, out=None) as tuning:
        tuning.report(rule(0.95))
    assert f"{tuning.best_validation_age:.4f} ±" in str(tuning)
