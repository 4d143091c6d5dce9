"""`OwnLoop`: the score is what happened in the user's own loop."""

import contextlib
import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import Trial, load_results
from aoi_gym import (
    AoIEnv,
    DataWarning,
    InputError,
    OwnLoop,
    Scenario,
    SlottedNetwork,
    UnavailableError,
    episode_seeds,
    evaluate,
    theory,
)
from tests.plain_loop import plain_ages

SCENARIO = Scenario(horizon=8, capacity=3)


def patient(obs, wait=1.05):
    return obs[..., 2] > wait


def looping(act, **reset):
    def play(envs):
        obs, info = envs.reset(**reset)
        while "mean_age" not in info:
            obs, *_, info = envs.step(act(obs))

    return OwnLoop(play)


def test_a_policy_that_reads_its_rewards_scores_as_in_single_envs():
    def play(envs):
        envs.reset(seed=3)
        rewards, done = np.zeros(envs.num_envs), False
        while not done:
            _, rewards, terminated, truncated, _ = envs.step(rewards < -0.1)
            done = (terminated | truncated).all()

    expected = []
    for seed in episode_seeds(6):
        env, reward, info = AoIEnv(SCENARIO), 0.0, {}
        env.reset(seed=seed)
        while not info:
            _, reward, _, _, info = env.step(int(reward < -0.1))
        expected.append(info["mean_age"])
    score = evaluate(OwnLoop(play), SCENARIO, 6)
    assert score.ages.tolist() == expected
    assert score.notes == ()
    assert "your own loop" in score.reading


@pytest.mark.parametrize("fields", [{}, {"cost": {"kind": "power", "exponent": 2}}, {"control": "per-node"}])
def test_it_scores_as_the_same_function_does(fields):
    scenario = SCENARIO.model_copy(update=fields)
    own, ours = (evaluate(each, scenario, 5) for each in (looping(patient, seed=[1] * 5), patient))
    np.testing.assert_array_equal([own.ages, own.costs], [ours.ages, ours.costs])
    assert ("cannot check" in own.reading) == ("control" in fields)


def test_episodes_that_do_not_fit_together_come_in_batches(monkeypatch):
    sizes = []
    counted = OwnLoop(lambda envs: sizes.append(envs.num_envs) or looping(patient).play(envs))
    whole = evaluate(counted, SCENARIO, 2500).ages
    monkeypatch.setattr("aoi_gym.relay.simulator._BATCH_PACKETS", 60)
    np.testing.assert_array_equal(evaluate(counted, SCENARIO, 7).ages, whole[:7])
    evaluate(counted, SCENARIO, 2, batched=False)
    assert sizes == [2500, 3, 3, 1, 1, 1]


def test_it_may_wrap_its_envs_plan_on_copies_and_reset_before_and_after():
    def play(envs):
        envs = gym.wrappers.vector.TransformObservation(gym.wrappers.vector.RecordEpisodeStatistics(envs), np.sqrt)
        envs.reset(seed=5)
        obs, _ = envs.reset()
        for _ in range(SCENARIO.steps):
            twin = copy.deepcopy(envs.unwrapped)
            twin.step(np.ones(len(obs), int))
            obs, *_ = envs.step(patient(obs, 1.05**0.5))
        envs.reset()
        envs.close()

    expected = plain_ages(lambda: lambda obs: int(patient(obs)), lambda: AoIEnv(SCENARIO), episode_seeds(3))
    np.testing.assert_array_equal(evaluate(OwnLoop(play), SCENARIO, 3).ages, expected)


@pytest.mark.parametrize("copy_of", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
@pytest.mark.parametrize(
    "task",
    [
        Scenario(horizon=2, erasure=0.3, initial_energy=30),
        SlottedNetwork(kinds=[{"rate": 0.5, "erasure": 0.5}], harvest="bernoulli", horizon=20),
    ],
)
def test_a_copy_of_its_envs_has_their_present_and_another_future(task, copy_of):
    def play(envs):
        envs.reset()
        sends = np.ones(envs.action_space.shape, int)
        for _ in range(task.steps):
            twin = copy_of(envs)
            np.testing.assert_array_equal(twin.batch.observe(), envs.batch.observe())
            is_foreseen.append(np.array_equal(twin.step(sends)[0], envs.step(sends)[0]))

    is_foreseen = []
    evaluate(OwnLoop(play), task, 50)
    assert np.mean(is_foreseen) < 0.2


def test_its_noise_repeats():
    def play(envs):
        looping(lambda obs: envs.action_space.sample() * (np.random.random(len(obs)) < 0.3)).play(envs)

    assert evaluate(OwnLoop(play), SCENARIO, 9).ages.tolist() == evaluate(OwnLoop(play), SCENARIO, 9).ages.tolist()


def stepped(envs, steps):
    envs.reset()
    for _ in range(steps):
        envs.step(np.ones(envs.num_envs, int))
    return envs


def hides_its_second_try(envs):
    stepped(envs, SCENARIO.steps)
    with contextlib.suppress(InputError):
        stepped(envs, SCENARIO.steps)


@pytest.mark.parametrize(
    ("play", "message"),
    [
        (lambda envs: None, "stopped after 0 of their 80 steps"),
        (lambda envs: stepped(envs, 79), "stopped after 79 of their 80 steps"),
        (lambda envs: stepped(envs, 81), "past the end"),
        (hides_its_second_try, "past the end"),
        (lambda envs: stepped(stepped(envs, 3), 80), "were reset after 3"),
        (lambda envs: stepped(envs, 3).reset(options={"reset_mask": np.array([True, False])}), "were reset"),
        (lambda envs: setattr(stepped(envs, 3), "np_random", np.random.default_rng(0)), "another future"),
    ],
)
def test_a_loop_that_does_not_play_each_episode_once_is_refused(play, message):
    with pytest.raises(InputError, match=message):
        evaluate(OwnLoop(play), SCENARIO, 2)


def test_what_cannot_take_a_loop_says_so():
    loop = looping(patient)
    with pytest.raises(InputError, match="wrap the envs inside the loop"):
        evaluate(loop, gym.wrappers.NormalizeObservation(AoIEnv(SCENARIO)))
    with pytest.raises(InputError, match="pass it alone"):
        evaluate({"source": loop, "relay": loop}, "AoI/TwoAgent-v0")
    with pytest.raises(UnavailableError, match="takes no OwnLoop"):
        theory.expected_age(loop, SCENARIO)
    with pytest.raises(InputError, match="takes a function"):
        OwnLoop(3)
    with pytest.warns(DataWarning, match="had no effect"):
        evaluate(loop, SCENARIO, 2, deterministic=True)


def test_its_regret_is_split_as_that_of_the_function():
    own, ours = (theory.regret(each, SCENARIO, 20) for each in (looping(patient), patient))
    np.testing.assert_array_equal(own.split, ours.split)


@pytest.mark.figures
@pytest.mark.parametrize(
    ("keep", "is_strict", "tested_wait"), [("best", False, 1.05), ("last", False, 3.05), ("last", True, 2.05)]
)
def test_a_trial_tests_it_as_it_was_when_it_was_chosen(tmp_path, keep, is_strict, tested_wait):
    waits = []
    loop = looping(lambda obs: patient(obs, waits[-1]))
    keys = {
        "validation": {"episodes": 20, "every": 1, "keep": keep},
        "test": {"episodes": 10},
        "strict_budget": is_strict,
    }
    with Trial(SCENARIO, total_steps=2, out=tmp_path, **keys) as trial:
        (env := trial.make()).reset()
        for wait in (1.05, 2.05, 3.05):
            env.step(0)
            waits.append(wait)
            trial.report(loop)
    own, training = trial.results["policies"]["mine"], trial.results["training"]
    assert own["mean_age"] == evaluate(lambda obs: patient(obs, tested_wait), SCENARIO, 10).mean_age
    assert (training["steps"], training["tested"], training["best_at_steps"]) == (3, keep, 1)
    assert f"is its {keep} checkpoint" in (tmp_path / "report.html").read_text()
    assert load_results(tmp_path).runs["mean_age"].tolist() == [own["mean_age"]]


def test_the_command_line_takes_one(cli):
    Path("mine.py").write_text(
        "import aoi_gym\n"
        "@aoi_gym.OwnLoop\n"
        "def loop(envs):\n"
        "    obs, info = envs.reset()\n"
        "    while not info:\n"
        "        obs, *_, info = envs.step(obs[:, 2] > 1.05)\n"
    )
    task = "AoI/TwoHopDeadline-v0"
    outcome = cli("evaluate", "--env", task, "--policy", "mine.py:loop", "--episodes", "20", "--json")
    assert json.loads(outcome.out)["policies"]["loop"]["mean_age"] == evaluate(patient, task, 20).mean_age
