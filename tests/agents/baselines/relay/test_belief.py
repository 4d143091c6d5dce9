import numpy as np
import pytest

from aoi_agents import Belief, Optimal, Threshold, TwoSmallest
from aoi_gym import AoIVectorEnv, Scenario, UnavailableError, episode_seeds, evaluate, theory
from aoi_gym.energy import Bursty, Poisson
from tests.reference import within

HIDDEN = "AoI/TwoHopHidden-v0"


@pytest.mark.parametrize("capacity", [2, None])
def test_the_filter_is_calibrated_and_sharp_against_the_true_switches(capacity):
    energy = [Bursty(mean_on=2, mean_off=3, off_rate=0.2), Poisson(), Bursty(mean_on=4, mean_off=4)]
    scenario = Scenario(service_times=(0.1, 0, 0.1), energy=energy, capacity=(capacity, 2, 3), horizon=20)
    agent, envs = Belief(scenario), AoIVectorEnv(scenario.revealed(), 1500)
    obs, beliefs, truths = envs.reset(seed=0)[0], [], []
    for step in range(scenario.steps - 1):
        actions = agent.act(obs[:, :-2], step)
        beliefs.append(agent.chances_on.copy())
        truths.append(envs.scenario.view(obs).switches)
        obs = envs.step(actions)[0]
    for belief, truth in zip(np.transpose(beliefs), np.transpose(truths), strict=True):
        for low in (0, 0.2, 0.4, 0.6, 0.8):
            among = (low <= belief) & (belief < low + 0.2)
            assert truth[among].mean() == pytest.approx(belief[among].mean(), abs=0.025)
        assert np.square(belief - truth).mean() < 0.85 * truth.var()


def test_the_belief_agent_scores_its_reference_and_leaves_a_narrow_range():
    score, twin = evaluate(Belief(HIDDEN), HIDDEN, 2000), Scenario.from_id(HIDDEN, reveal=True)
    floor = evaluate(Optimal(twin), twin, 2000)
    assert within(score, 2.471, 0.011 / 1.96)
    assert 0 < (score - floor).mean < 0.03 * floor.mean_age


def test_predict_keeps_a_belief_per_env():
    scenario = Scenario.from_id(HIDDEN, horizon=10, deadline=False)
    agent, envs = Belief(scenario), AoIVectorEnv(scenario, 20)
    obs, info = envs.reset(seed=episode_seeds(20))
    while not info:
        obs, *_, info = envs.step(agent.predict(obs)[0])
    assert info["mean_age"].tolist() == evaluate(agent, scenario, 20).ages.tolist()


def test_the_two_smallest_agent_beats_the_threshold_and_is_near_the_optimum_where_that_is_known():
    scenario = Scenario(service_times=(0.05, 0.1, 0.1), horizon=30)
    own, best, rule = (evaluate(kind(scenario), scenario) for kind in (TwoSmallest, Optimal, Threshold))
    assert ((own - rule).ci95[1] < 0, (own - best).mean < 0.005 * best.mean_age) == (True, True)


@pytest.mark.parametrize("kind", [Belief, TwoSmallest])
def test_each_says_what_it_is_for(kind):
    with pytest.raises(UnavailableError, match="agent is for"):
        kind("AoI/TwoHop-v0")


@pytest.mark.parametrize("horizon", [0.5, 1, 2])
def test_an_episode_so_short_that_the_optimum_sends_before_one_flight_time_has_passed(horizon):
    hidden = Scenario(energy=Bursty(), horizon=horizon)
    revealed = hidden.revealed()
    floor = evaluate(Optimal(revealed), revealed, 2000)
    assert floor.mean_age == pytest.approx(theory.online_optimum(revealed).mean_age, abs=2e-3)
    assert (evaluate(Belief(hidden), hidden, 2000) - floor).ci95[1] >= 0
