import numpy as np
import pytest

from aoi_agents import BestEffort, Greedy, Oracle, Random, Threshold
from aoi_gym import AoIVectorEnv, Scenario, UnavailableError, evaluate, theory
from aoi_gym.relay.ids import IDS
from aoi_gym.relay.solvers.offline import hindsight
from tests import reference
from tests.reference import GYMNASIUM_IDS


@pytest.mark.parametrize("capacities", [(1,), (2,), (None,), (1, 3, None)])
def test_equals_exhaustive_search_over_action_sequences(capacities):
    rng = np.random.default_rng(0)
    for case in range(40):
        scenario = reference.random_scenario(rng, most_steps=11, capacities=capacities)
        oracle, steps = evaluate(Oracle(scenario), scenario, 1, seed=case), scenario.grid.steps
        envs = AoIVectorEnv(scenario, 2**steps)
        envs.reset(seed=oracle.episode_seeds * 2**steps)
        for step in range(steps):
            info = envs.step(np.arange(2**steps) >> step & 1)[4]
        assert oracle.mean_age == pytest.approx(info["mean_age"].min(), rel=1e-12), scenario


def test_its_two_methods_agree_on_long_episodes(monkeypatch):
    rng = np.random.default_rng(1)
    scenarios = [reference.random_scenario(rng, most_steps=300, capacities=(None,)) for _ in range(150)]
    rounded = [evaluate(Oracle(scenario), scenario, 3).ages for scenario in scenarios]
    monkeypatch.setattr(hindsight, "_affordable", lambda steps, packets, capacity: not len(steps))
    swept = [evaluate(Oracle(scenario), scenario, 3).ages for scenario in scenarios]
    np.testing.assert_allclose(rounded, swept, rtol=1e-12)


def assert_ordered(scenario, episodes):
    offline = theory.offline_optimum(scenario, episodes).ages
    oracle = offline if scenario.is_lossy else evaluate(Oracle(scenario), scenario, episodes).ages  # it has none
    assert (offline <= oracle * (1 + 1e-9)).all()
    slot = scenario.slot
    for policy in (
        BestEffort(scenario),
        Greedy(scenario),
        Random(scenario, 0.2),
        Threshold(scenario, 0.8 * slot, slot),
    ):
        assert (oracle <= evaluate(policy, scenario, episodes).ages * (1 + 1e-9)).all()


def test_offline_optimum_then_oracle_then_every_policy_on_random_scenarios():
    rng = np.random.default_rng(2)
    for _ in range(80):
        assert_ordered(reference.random_scenario(rng), 10)


@pytest.mark.parametrize("env_id", [each for each in GYMNASIUM_IDS if not {"sources", "cost"} & IDS[each].keys()])
def test_the_same_order_on_every_id(env_id):
    assert_ordered(Scenario.from_id(env_id), 20)


def test_a_search_too_large_says_so(monkeypatch):
    monkeypatch.setattr(hindsight, "MAX_LABELS", 100)
    with pytest.raises(UnavailableError, match="partial schedules"):
        evaluate(Oracle(Scenario(capacity=2)), Scenario(capacity=2), 1)
