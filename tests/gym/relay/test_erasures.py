import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import BestEffort
from aoi_gym import AoIEnv, InputError, Scenario, episode_arrivals, evaluate, theory
from aoi_gym.core.batch import Batch
from aoi_gym.relay.replay import replay
from tests import reference

RICH = {"initial_energy": 500, "horizon": 100}


def fates(scenario, seed, every):
    """Return whether each update got through, for a policy that sends at every so many steps."""
    episode = replay(scenario, seed, np.arange(1, scenario.steps + 1) % every == 0)
    return np.isin(np.union1d(episode.landings, episode.losses), episode.landings)


def test_all_policies_meet_the_same_independent_losses_and_the_same_arrivals():
    scenario = Scenario(erasure=(0.1, 0.3), **RICH)
    often = np.array([fates(scenario, seed, 4) for seed in range(40)])
    np.testing.assert_array_equal(fates(scenario, 0, 9), often[0, :110])
    assert often.mean() == pytest.approx(0.63, abs=4 * 0.483 / often.size**0.5)
    for pairs in (often[:, 1:] & often[:, :-1], often[1:] & often[:-1]):  # neighbours in time, and in seeds
        assert pairs.mean() == pytest.approx(0.63**2, abs=0.03)
    np.testing.assert_array_equal(episode_arrivals(scenario, 3)[1], episode_arrivals(Scenario(**RICH), 3)[1])


def test_without_feedback_the_score_is_the_mean_of_a_simulation_that_really_loses_updates():
    scenario = Scenario(service_times=(0.1, 0.07, 0.2), erasure=0.15, feedback=False, capacity=2, horizon=12.04)
    rng = np.random.default_rng(0)
    actions = rng.random(scenario.steps) < 0.2
    env = AoIEnv(scenario)
    env.reset(seed=1)
    expected = [env.step(action)[4] for action in actions][-1]["mean_age"]
    starts = np.array(reference.simulate(scenario, episode_arrivals(scenario, 1), actions)[2], float)
    starts = starts[starts + scenario.delay < scenario.horizon]
    arrive = (rng.random((100_000, len(starts), 3)) >= 0.15).all(axis=2)
    stamps = np.maximum.accumulate(arrive * starts, axis=1)
    ages = scenario.horizon / 2 - stamps @ np.diff(starts + scenario.delay, append=scenario.horizon) / scenario.horizon
    assert (len(starts) > 4, ages.mean()) == (True, pytest.approx(expected, abs=4 * ages.std() / len(ages) ** 0.5))


@pytest.mark.parametrize("feedback", [True, False])
def test_a_fixed_beat_with_energy_to_spare_scores_the_bound_without_feedback(feedback):
    scenario = Scenario(erasure=0.2, feedback=feedback, initial_energy=600, horizon=500)
    bounds = [theory.lower_bound(scenario.model_copy(update={"feedback": each})) for each in (True, False)]
    assert bounds == pytest.approx([0.25 + 1 / 1.28, 0.25 + 1.36 / 1.28])
    assert evaluate(BestEffort(scenario), scenario, 200).mean_age == pytest.approx(bounds[1], abs=0.015)


@pytest.mark.parametrize("fields", [{"erasure": 0}, {"erasure": (0, 0)}, {"feedback": False}])
def test_no_erasure_gives_the_lossless_numbers_and_pools_with_them(fields, recwarn):
    old, new = Scenario(capacity=2, horizon=20), Scenario(capacity=2, horizon=20, **fields)
    assert (evaluate(BestEffort(new), old, 9) - evaluate(BestEffort(old), new, 9)).ci95 == (0, 0)
    for solver in (theory.online_optimum, theory.long_run_optimum):
        assert solver(new).mean_age == solver(old).mean_age
    assert (old.fingerprint.differences(new.fingerprint), len(recwarn)) == ([], 0)
    assert old.fingerprint.differences(old.model_copy(update={"erasure": 0.1}).fingerprint) == ["erasure"]


def test_stored_forms():
    scenario = Scenario(erasure=(0.1, 0.2), feedback=False)
    assert (Scenario.from_json(scenario.to_json()), json.loads(scenario.to_json())["format"]) == (scenario, 4)
    older = Scenario()
    del vars(older)["erasure"], vars(older)["feedback"]
    assert pickle.loads(pickle.dumps(older)) == Scenario()


@pytest.mark.parametrize("feedback", [True, False])
def test_a_batch_goes_on_from_a_snapshot(feedback):
    one, other = (Batch(Scenario(erasure=0.3, feedback=feedback, **RICH), 8) for _ in range(2))
    one.start_all(range(8))
    for _ in range(50):
        one.step(np.ones(8, int))
    other.restore(one.snapshot())
    assert [one.step(np.ones(8, int))[1].tolist() for _ in range(50)] == [
        other.step(np.ones(8, int))[1].tolist() for _ in range(50)
    ]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"erasure": 1}, "erasure: should be less than 1"),
        ({"erasure": -0.1}, "erasure: should be greater than or equal to 0"),
        ({"erasure": [0.1, float("nan")]}, r"erasure\[1\]"),
        ({"erasure": [0.1]}, "erasure lists 1 values, but the scenario has 2"),
        ({"erasure": 0.1, "control": "per-node"}, "not modelled under control='per-node'"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_frames_show_a_loss_and_name_the_expected_age():
    def frames(mode, **fields):
        env = gym.make("AoI/TwoHop-v0", render_mode=mode, erasure=0.999, **fields)
        env.reset(seed=0)
        return [env.step(step == 5) and env.render() for step in range(9)]

    assert [frame.split()[-1] for frame in frames("ansi")[4:]] == ["idle", "0.15", "0.05", "lost", "lost"]
    assert all("expected age=" in frame and "lost" not in frame for frame in frames("ansi", feedback=False))
    red = [(frame == (0xB3, 0x26, 0x1E)).all(axis=2).any() for frame in frames("rgb_array")]
    assert red == [False] * 7 + [True] * 2
